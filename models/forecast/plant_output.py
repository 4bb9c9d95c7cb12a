"""A live estimate of plants' power and ramp rate from their sensors.

Each of n sensors represents an nth of the area, so it is low-pass filtered for that area and the n are averaged. Ramps
are taken sensor by sensor before the average, so a sensor that drops out makes no ramp. The filter is equation 5 of
Dilger and de Oliveira (2024); sharing the area among sensors is ours.
"""

from collections.abc import Sequence

import numpy as np

from .._arrays import NEVER, Bools, Floats, Ints, Records, compiled
from ..planning.plant import RATED_GHI
from ..planning.smoothing import low_pass_memory
from .horizon import Horizon

# The length of the ring buffers, ticks.
_RING = 64
_WINDOW_S = 60
# How long an estimate waits for a late sensor.
_MAX_WAIT_S = 30
# A longer gap in a sensor's values restarts its filter.
_BRIDGED_TICKS = 5

# A sensor's newest `tick`, its newest `valid` tick, its filter's output, and its recent power as a share of the rating.
_SENSOR = np.dtype([("tick", "i8"), ("valid", "i8"), ("filtered", "f8"), ("power", "f4", _RING)])
# A plant's sums for one tick. `reports` counts readings; `powers` and `rates` count the terms in `power` and `rate`.
_TICK_SUMS = np.dtype(
    [("tick", "i8"), ("reports", "i4"), ("powers", "i4"), ("rates", "i4"), ("power", "f8"), ("rate", "f8")]
)
#: `power` is a share of the rating, and `rate` is its change in a minute. Each is NaN where the sensors give none.
ESTIMATE = np.dtype([("plant", "i8"), ("tick", "i8"), ("sensors", "i8"), ("power", "f8"), ("rate", "f8")])
# `clock` is the newest tick from any of the plant's sensors, and `expected` is how many of them reported last time.
_PLANT = np.dtype([("clock", "i8"), ("expected", "i8"), ("latest", ESTIMATE), ("moments", _TICK_SUMS, _RING)])
# A plant's `first` sensor and their number, its ramp window in ticks and in `minutes`, and its `max_wait` in ticks.
_RULE = np.dtype([("first", "i8"), ("sensors", "i8"), ("window", "i8"), ("max_wait", "i8"), ("minutes", "f8")])


class PlantTracker:
    """Estimates each plant's output for a tick once its usual sensors have reported, or after half a minute.

    Args:
        sensors: The number of sensors at each plant. Sensors are numbered through, plant by plant.
        area_ha: Each plant's area, hectares.
        horizons: Each plant's horizon, which gives the length of its tick.
    """

    def __init__(self, sensors: Sequence[int], area_ha: Sequence[float], horizons: Sequence[Horizon]) -> None:
        self._plant_of = np.repeat(np.arange(len(sensors)), sensors)
        self._rules, memory = np.zeros(len(sensors), _RULE), list[float]()
        for plant, (count, area, horizon) in enumerate(zip(sensors, area_ha, horizons, strict=True)):
            tick_s = horizon.seconds(1)
            window = max(round(_WINDOW_S / tick_s), 1)
            rule = self._rules[plant]
            rule["first"], rule["sensors"], rule["max_wait"] = len(memory), count, max(_MAX_WAIT_S // tick_s, 1)
            rule["window"], rule["minutes"] = window, window * tick_s / 60
            # One filter coefficient for each number of sensors that may be reporting.
            memory += [low_pass_memory(area / reporting, tick_s) for reporting in range(1, count + 1)]
        self._memory = np.array(memory)
        self.sensors, self.plants = np.zeros(len(memory), _SENSOR), np.zeros(len(sensors), _PLANT)
        self.sensors["tick"] = self.sensors["valid"] = self.plants["clock"] = self.plants["latest"]["tick"] = NEVER
        self.plants["expected"] = sensors

    def window_s(self, plant: int) -> float:
        """The window over which that plant's ramp is measured, seconds."""
        return round(float(self._rules["minutes"][plant]) * 60, 3)

    def update(self, sensor: Ints, tick: Ints, ghi: Floats, restart: Bools) -> Records:
        """Add readings.

        Args:
            sensor: Each reading's sensor number.
            tick: Its time, in ticks since 1970.
            ghi: Its global horizontal irradiance, W/m²; NaN where missing.
            restart: Whether the change that led to it is none of the plant's, so that no ramp may span it.

        Returns:
            The `ESTIMATE` records that these readings complete, in order.
        """
        estimates = np.empty(len(sensor) + _RING * min(len(sensor), len(self.plants)), ESTIMATE)
        state = self.sensors, self.plants, self._rules, self._plant_of, self._memory
        raw_power = np.clip(ghi / RATED_GHI, 0, None)
        return estimates[: _estimate_output(*state, estimates, sensor, tick, raw_power, restart)]


@compiled
def _estimate_output(
    sensors: Records,
    plants: Records,
    rules: Records,
    plant_of: Ints,
    memory: Floats,
    estimates: Records,
    sensor: Ints,
    tick: Ints,
    raw_power: Floats,
    restart: Bools,
) -> int:
    count = 0
    for i, row in enumerate(sensor):
        number, now = plant_of[row], tick[i]
        plant, rule = plants[number], rules[number]
        reporting = min(max(plant["expected"], 1), rule["sensors"])
        if restart[i]:
            sensors[row]["valid"] = NEVER
        power, change = _filter(sensors[row], now, raw_power[i], memory[rule["first"] + reporting - 1], rule["window"])
        if now <= plant["clock"] - rule["max_wait"]:
            continue
        for overdue in range(plant["clock"] - rule["max_wait"] + 1, min(plant["clock"], now - rule["max_wait"]) + 1):
            if _write_estimate(plant, number, overdue, estimates[count]):
                count += 1
        plant["clock"], sums = max(plant["clock"], now), plant["moments"][now % _RING]
        if sums["tick"] != now:
            sums["tick"], sums["reports"], sums["powers"], sums["rates"] = now, 0, 0, 0
            sums["power"] = sums["rate"] = 0.0
        sums["reports"] += 1
        if not np.isnan(power):
            sums["powers"], sums["power"] = sums["powers"] + 1, sums["power"] + power
        if not np.isnan(change):
            sums["rates"], sums["rate"] = sums["rates"] + 1, sums["rate"] + change / rule["minutes"]
        if now <= plant["latest"]["tick"]:
            plant["expected"] = max(plant["expected"], sums["reports"])
        elif sums["reports"] >= min(plant["expected"], rule["sensors"]):
            for earlier in range(max(plant["latest"]["tick"], now - rule["max_wait"]) + 1, now + 1):
                if _write_estimate(plant, number, earlier, estimates[count]):
                    count += 1
    return count


@compiled
def _filter(state: np.void, now: int, raw_power: float, memory: float, window: int) -> tuple[float, float]:
    """Filter one reading. Returns the sensor's power and its change over the window, as shares of the rating."""
    for skipped in range(1, min(now - state["tick"], _RING)):
        state["power"][(now - skipped) % _RING] = np.nan
    state["tick"], state["power"][now % _RING] = now, np.nan
    if np.isnan(raw_power):
        return np.nan, np.nan
    if now - state["valid"] > _BRIDGED_TICKS:
        state["power"][:] = np.nan
        state["filtered"] = raw_power
    state["filtered"] += (1 - memory ** min(now - state["valid"], _BRIDGED_TICKS)) * (raw_power - state["filtered"])
    # The inverters cap what cloud enhancement would add.
    state["valid"], state["power"][now % _RING] = now, min(state["filtered"], 1.0)
    return state["power"][now % _RING], state["power"][now % _RING] - state["power"][(now - window) % _RING]


@compiled
def _write_estimate(plant: np.void, number: int, tick: int, estimate: np.void) -> bool:
    """Write a tick's estimate, unless it has no readings or was already passed. Returns whether one was written."""
    sums, latest = plant["moments"][tick % _RING], plant["latest"]
    if sums["tick"] != tick or tick <= latest["tick"]:
        return False
    # Each sensor was filtered for a small part of the area, so under half of them would overstate the plant's ramp.
    has_enough_rates = 2 * sums["rates"] >= plant["expected"]
    plant["expected"] = sums["reports"]
    for each in (latest, estimate):
        each["plant"], each["tick"], each["sensors"] = number, tick, sums["powers"]
        each["power"] = sums["power"] / sums["powers"]
        each["rate"] = sums["rate"] / sums["rates"] if has_enough_rates else np.nan
    return True
