"""A live estimate of plants' power and ramp rate from their sensors.

Each of n sensors stands for an nth of the area, so it is low-passed for that area and the n are averaged. Ramps
are taken sensor by sensor before the average, so a sensor that drops out makes no ramp.
"""

from collections.abc import Sequence

import numpy as np

from .._arrays import NEVER, Floats, Ints, Records, compiled
from ..planning.plant import RATED_GHI
from ..planning.smoothing import low_pass_memory
from .horizon import Horizon

_RING = 64
_WINDOW_S, _PATIENCE_S, _BRIDGED_TICKS = 60, 30, 5

_SENSOR = np.dtype([("tick", "i8"), ("valid", "i8"), ("filtered", "f8"), ("power", "f4", _RING)])
_MOMENT = np.dtype(
    [("tick", "i8"), ("reports", "i4"), ("powers", "i4"), ("rates", "i4"), ("power", "f8"), ("rate", "f8")]
)
#: Power as a share of the rating, and its ramp as a share a minute; NaN where no sensor gives one.
ESTIMATE = np.dtype([("plant", "i8"), ("tick", "i8"), ("sensors", "i8"), ("power", "f8"), ("rate", "f8")])
_PLANT = np.dtype([("clock", "i8"), ("expected", "i8"), ("latest", ESTIMATE), ("moments", _MOMENT, _RING)])
_RULE = np.dtype([("first", "i8"), ("sensors", "i8"), ("window", "i8"), ("patience", "i8"), ("minutes", "f8")])


class PlantTracker:
    """A moment is estimated as soon as the sensors that usually report have done so, or after half a minute."""

    def __init__(self, sensors: Sequence[int], area_ha: Sequence[float], horizons: Sequence[Horizon]) -> None:
        self._plant_of = np.repeat(np.arange(len(sensors)), sensors)
        self._rules, memory = np.zeros(len(sensors), _RULE), list[float]()
        for plant, (count, area, horizon) in enumerate(zip(sensors, area_ha, horizons, strict=True)):
            tick_s = horizon.seconds(1)
            window = max(round(_WINDOW_S / tick_s), 1)
            self._rules[plant] = len(memory), count, window, max(_PATIENCE_S // tick_s, 1), window * tick_s / 60
            memory += [low_pass_memory(area / reporting, tick_s) for reporting in range(1, count + 1)]
        self._memory = np.array(memory)
        self.sensors, self.plants = np.zeros(len(memory), _SENSOR), np.zeros(len(sensors), _PLANT)
        self.sensors["tick"] = self.sensors["valid"] = self.plants["clock"] = self.plants["latest"]["tick"] = NEVER
        self.plants["expected"] = sensors

    def window_s(self, plant: int) -> float:
        return round(float(self._rules["minutes"][plant]) * 60, 3)

    def update(self, sensor: Ints, tick: Ints, ghi: Floats) -> Records:
        """The estimates that these readings complete, in order."""
        found = np.empty(len(sensor) + _RING * min(len(sensor), len(self.plants)), ESTIMATE)
        state = self.sensors, self.plants, self._rules, self._plant_of, self._memory
        return found[: _estimate_output(*state, found, sensor, tick, np.clip(ghi / RATED_GHI, 0, None))]


@compiled
def _estimate_output(
    sensors: Records,
    plants: Records,
    rules: Records,
    plant_of: Ints,
    memory: Floats,
    found: Records,
    sensor: Ints,
    tick: Ints,
    light: Floats,
) -> int:
    count = 0
    for i, row in enumerate(sensor):
        number, now = plant_of[row], tick[i]
        plant, rule = plants[number], rules[number]
        reporting = min(max(plant["expected"], 1), rule["sensors"])
        power, change = _filter(sensors[row], now, light[i], memory[rule["first"] + reporting - 1], rule["window"])
        if now <= plant["clock"] - rule["patience"]:
            continue
        for overdue in range(plant["clock"] - rule["patience"] + 1, min(plant["clock"], now - rule["patience"]) + 1):
            count += _close(plant, number, overdue, found[count])
        plant["clock"], moment = max(plant["clock"], now), plant["moments"][now % _RING]
        if moment["tick"] != now:
            moment["tick"], moment["reports"], moment["powers"], moment["rates"] = now, 0, 0, 0
            moment["power"] = moment["rate"] = 0.0
        moment["reports"] += 1
        if not np.isnan(power):
            moment["powers"], moment["power"] = moment["powers"] + 1, moment["power"] + power
        if not np.isnan(change):
            moment["rates"], moment["rate"] = moment["rates"] + 1, moment["rate"] + change / rule["minutes"]
        if now <= plant["latest"]["tick"]:
            plant["expected"] = max(plant["expected"], moment["reports"])
        elif moment["reports"] >= min(plant["expected"], rule["sensors"]):
            for earlier in range(max(plant["latest"]["tick"], now - rule["patience"]) + 1, now + 1):
                count += _close(plant, number, earlier, found[count])
    return count


@compiled
def _filter(own: np.void, now: int, light: float, memory: float, window: int) -> tuple[float, float]:
    """The power that a sensor stands for, and its change over the window."""
    for skipped in range(1, min(now - own["tick"], _RING)):
        own["power"][(now - skipped) % _RING] = np.nan
    own["tick"], own["power"][now % _RING] = now, np.nan
    if np.isnan(light):
        return np.nan, np.nan
    if now - own["valid"] > _BRIDGED_TICKS:
        own["power"][:] = np.nan
        own["filtered"] = light
    own["filtered"] += (1 - memory ** min(now - own["valid"], _BRIDGED_TICKS)) * (light - own["filtered"])
    # The inverters cap what cloud enhancement would add.
    own["valid"], own["power"][now % _RING] = now, min(own["filtered"], 1.0)
    return own["power"][now % _RING], own["power"][now % _RING] - own["power"][(now - window) % _RING]


@compiled
def _close(plant: np.void, number: int, tick: int, estimate: np.void) -> int:
    moment, latest = plant["moments"][tick % _RING], plant["latest"]
    if moment["tick"] != tick or tick <= latest["tick"]:
        return 0
    # A few sensors that were filtered as many would overstate the plant's ramp.
    is_whole = 2 * moment["rates"] >= plant["expected"]
    plant["expected"] = moment["reports"]
    for each in (latest, estimate):
        each["plant"], each["tick"], each["sensors"] = number, tick, moment["powers"]
        each["power"], each["rate"] = (
            moment["power"] / moment["powers"],
            moment["rate"] / moment["rates"] if is_whole else np.nan,
        )
    return 1
