"""The features of a coming ramp at a sensor and around it, and later what came of each forecast.

A sensor's forecast is made by its own reading, so it waits for no other. It sees its neighbours up to the tick before,
so the order of one moment's readings does not change the features.
"""

import math

import numpy as np

from .._arrays import NEVER, Floats, Ints, Records, compiled

#: Ticks of GHI that each sensor keeps; a power of two.
RING = 1024
#: More than the forecasts that can await their outcome at once.
PENDING = 8
NEIGHBOURS = 24
OWN_FEATURES, _NEAR_FEATURES, _UPWIND_FEATURES = 13, 5, 9
FEATURES = OWN_FEATURES + _NEAR_FEATURES + _UPWIND_FEATURES
#: What a `STEP` is: a forecast to make, a tick with none, or an outcome.
FORECAST, IDLE, OUTCOME = range(3)
#: A ramp is an onset if this many windows before it had none.
CALM_WINDOWS = 6
_UNPLACED_M = 300.0
_SAME_TRACK_M = 120.0

SENSOR = np.dtype(
    [
        ("tick", "i8"),
        ("period", "i8"),
        ("busy", "f8"),  # The recent share of windows with a ramp.
        ("wavelet", "f8", 3),
        ("made", "i8", PENDING),
        ("limits", "f8", (PENDING, 2)),
        ("ghi", "f4", RING),
    ]
)
#: Where a sensor stands, with NaN if that is not known, and its nearest neighbours' rows, with -1 for none.
PLACE = np.dtype([("site", "i8"), ("east_m", "f8"), ("north_m", "f8"), ("neighbours", "i4", NEIGHBOURS)])
#: A site's `Horizon`, its thresholds in W/m², and how often its cloud motion is due, or 0.
RULE = np.dtype(
    [(name, "i8") for name in ("window", "lead", "end", "motion_every", "motion_phase")]
    + [(name, "f8") for name in ("tick_s", "up", "down")]
)
#: The last cloud motion that had an answer, in metres a tick; until when it holds; and the period of the last try.
WIND = np.dtype([("east", "f8"), ("north", "f8"), ("quality", "f8"), ("until", "i8"), ("period", "i8")])
#: `ramp` is the tick of an outcome's first ramp, or that at which one seen at `source` should arrive.
STEP = np.dtype(
    [(name, "i8") for name in ("what", "sensor", "tick", "pending", "ramp", "onset", "source")]
    + [("delta", "f8"), ("features", "f4", FEATURES)]
)


def new_sensors(count: int) -> Records:
    sensors = np.zeros(count, SENSOR)
    sensors["tick"] = sensors["period"] = sensors["made"] = NEVER
    return sensors


def recent_ghi(sensors: Records, rows: Ints, before: int, length: int) -> Floats:
    """A row a sensor, of the ticks just before that one."""
    ticks, newest = np.arange(before - length, before), sensors["tick"][rows, None]
    held = (ticks <= newest) & (ticks > newest - RING)
    return np.where(held, sensors["ghi"][rows[:, None], ticks % RING].astype(np.float64), np.nan)


@compiled
def compute_steps(
    sensors: Records,
    places: Records,
    rules: Records,
    winds: Records,
    steps: Records,
    start: int,
    sensor: Ints,
    tick: Ints,
    ghi: Floats,
    clear_sky: Floats,
    power: Floats,
) -> tuple[int, int]:
    """Take readings from `start` on, until a site's cloud motion is due or `steps` is full.

    Returns the first reading not taken, and the number of steps. `ghi` is NaN at night.
    """
    count = 0
    for i in range(start, len(sensor)):
        own, now, site = sensors[sensor[i]], tick[i], places[sensor[i]]["site"]
        rule = rules[site]
        every = rule["motion_every"]
        if count + PENDING + 1 > len(steps) or (
            every and (now + rule["motion_phase"]) // every > winds[site]["period"]
        ):
            return i, count
        is_due = now // rule["window"] > own["period"]
        for skipped in range(1, min(now - own["tick"], RING)):
            own["ghi"][(now - skipped) & RING - 1] = np.nan
        own["ghi"][now & RING - 1], own["tick"] = ghi[i], now
        for level in range(3):
            if not np.isnan(power[i, level]):
                own["wavelet"][level] += (power[i, level] - own["wavelet"][level]) / (60 * rule["window"])
        if not is_due:
            continue
        own["period"] = now // rule["window"]
        for later in range(PENDING):
            pending = (own["period"] + later) % PENDING
            if own["made"][pending] != NEVER and own["made"][pending] + rule["end"] <= now:
                count += _judge(own, rule, pending, sensor[i], steps[count])
        step = steps[count]
        step["what"], step["sensor"], step["tick"], step["ramp"] = IDLE, sensor[i], now, NEVER
        count += 1
        if not np.isnan(ghi[i]):
            pending = own["period"] % PENDING
            step["what"], step["pending"], own["made"][pending] = FORECAST, pending, now
            own["limits"][pending, 0], own["limits"][pending, 1] = rule["up"], rule["down"]
            step["features"][:] = 0.0
            _own_features(own, rule, max(clear_sky[i], 20.0), step["features"])
            _near_features(sensors, places, rule, sensor[i], step["features"][OWN_FEATURES:])
            if now <= winds[site]["until"]:
                _upwind_features(sensors, places, rule, winds[site], sensor[i], step)
    return len(sensor), count


@compiled
def _at(sensor: np.void, tick: int) -> float:
    return float(sensor["ghi"][tick & RING - 1]) if sensor["tick"] - RING < tick <= sensor["tick"] else np.nan


@compiled
def _ramp(sensor: np.void, tick: int, window: int, up: float, down: float) -> float:
    """As a multiple of its direction's threshold."""
    delta = _at(sensor, tick) - _at(sensor, tick - window)
    return delta / up if delta > 0 else -delta / down


@compiled
def _largest(sensor: np.void, rule: np.void, first: int, last: int) -> float:
    largest = 0.0
    for tick in range(first, last + 1):
        size = _ramp(sensor, tick, rule["window"], rule["up"], rule["down"])
        largest = size if size > largest else largest
    return largest


@compiled
def _log(multiple: float) -> float:
    """Signs are of about unit size, and zero near a third of the threshold."""
    return math.log(min(multiple, 30.0) + 0.05) + 1


@compiled
def _judge(own: np.void, rule: np.void, pending: int, row: int, step: np.void) -> int:
    """A forecast has no outcome if most of its span is missing. Returns 1 if it has one."""
    made, up, down = own["made"][pending], own["limits"][pending, 0], own["limits"][pending, 1]
    own["made"][pending], first, known = NEVER, NEVER, 0
    for tick in range(made + rule["end"], made + rule["lead"], -1):
        size = _ramp(own, tick, rule["window"], up, down)
        known += not np.isnan(size)
        first = tick if size > 1 else first
    step["what"], step["sensor"], step["tick"], step["pending"], step["ramp"] = OUTCOME, row, made, pending, first
    step["onset"] = first != NEVER
    for tick in range(first - CALM_WINDOWS * rule["window"] if step["onset"] else first, first):
        step["onset"] &= not _ramp(own, tick, rule["window"], up, down) > 1
    return int(2 * known > rule["end"] - rule["lead"])


@compiled
def _own_features(own: np.void, rule: np.void, clear_sky: float, features: Floats) -> None:
    now, window, threshold = own["tick"], rule["window"], (rule["up"] + rule["down"]) / 2
    ghi = high = low = _at(own, now)
    for tick in range(now - 60 * window, now):
        then = _at(own, tick)
        high, low = then if then > high else high, then if then < low else low
    latest, sudden = _largest(own, rule, now - window + 1, now), abs(ghi - _at(own, now - max(window // 3, 1)))
    own["busy"] += ((latest > 1) - own["busy"]) / 30
    features[0], features[1] = _log(latest), 0 if np.isnan(sudden) else _log(sudden / threshold)
    features[2] = _log(_largest(own, rule, now - 3 * window + 1, now))
    features[3] = _log(_largest(own, rule, now - 30 * window + 1, now))
    features[4] = 2 * math.sqrt(own["busy"])
    for level in range(3):
        features[5 + level] = _log(math.sqrt(own["wavelet"][level]) * clear_sky / threshold) + 0.7
    index = min(ghi / clear_sky, 1.5)
    features[8], features[9] = 2 * (index - 0.8), min(max(2 - 4 * index, 0), 1)
    features[10] = _log(clear_sky / threshold) - 2
    features[11], features[12] = _log((high - ghi) / threshold), _log((ghi - low) / threshold)


@compiled
def _near_features(sensors: Records, places: Records, rule: np.void, row: int, features: Floats) -> None:
    """The neighbours' ramps and their difference from this sensor, close by and further off."""
    now, here, threshold = sensors[row]["tick"], places[row], (rule["up"] + rule["down"]) / 2
    sums, worst, ghi = np.zeros((2, 3)), 0.0, _at(sensors[row], now)
    for other in here["neighbours"]:
        if other < 0:
            break
        last = min(now - 1, sensors[other]["tick"])
        contrast = abs(_at(sensors[other], last) - ghi) / threshold
        if now - last > 3 * rule["window"] or np.isnan(contrast):
            continue
        ramp = _largest(sensors[other], rule, last - 3 * rule["window"] + 1, last)
        apart_m = math.hypot(places[other]["east_m"] - here["east_m"], places[other]["north_m"] - here["north_m"])
        apart_m, worst = _UNPLACED_M if np.isnan(apart_m) else apart_m, max(worst, ramp)
        for reach, speed_m_s in enumerate((15.0, 60.0)):
            weight = math.exp(-apart_m / (speed_m_s * rule["window"] * rule["tick_s"])) + 1e-12
            sums[reach, 0] += weight
            sums[reach, 1] += weight * ramp
            sums[reach, 2] += weight * contrast
    if sums[0, 0]:
        for reach in range(2):
            features[2 * reach] = _log(sums[reach, 1] / sums[reach, 0])
            features[2 * reach + 1] = _log(sums[reach, 2] / sums[reach, 0])
        features[4] = _log(worst)


@compiled
def _upwind_features(sensors: Records, places: Records, rule: np.void, wind: np.void, row: int, step: np.void) -> None:
    """What upwind sensors saw of the sky that will be here within the horizon, and the first ramp to arrive."""
    now, here, threshold = sensors[row]["tick"], places[row], (rule["up"] + rule["down"]) / 2
    speed, span, ghi = math.hypot(wind["east"], wind["north"]), rule["end"] - rule["lead"], _at(sensors[row], now)
    sums, scale, closest_m = np.zeros((2, 3)), rule["window"] * rule["tick_s"], np.inf
    for other in here["neighbours"]:
        if other < 0:
            break
        east_m, north_m = here["east_m"] - places[other]["east_m"], here["north_m"] - places[other]["north_m"]
        along_m = (east_m * wind["east"] + north_m * wind["north"]) / speed
        across_m, lag = abs(east_m * wind["north"] - north_m * wind["east"]) / speed, along_m / speed
        upwind, newest = sensors[other], min(now - 1, sensors[other]["tick"])
        if not 0.3 * rule["window"] < lag < RING / 2 or now - newest > 3 * rule["window"]:
            continue
        slack = 0.2 * rule["window"] + 0.1 * lag
        first = min(int(now + rule["lead"] + 1 - lag - slack), newest - rule["window"] // 2)
        last = max(min(int(now + rule["end"] - lag + slack), newest), first)
        ramp, contrast = _largest(upwind, rule, first, last), -1.0
        for tick in range(max(first, last - 3 * rule["window"]), last + 1):
            apart = abs(_at(upwind, tick) - ghi) / threshold
            contrast = apart if apart > contrast else contrast
        if contrast < 0:
            continue
        seen = min(max((lag - rule["lead"] - 2) / span, 0.1), 1.0)
        for track, (wide_m_s, long_m_s) in enumerate(((5.0, 60.0), (20.0, 150.0))):
            weight = seen * math.exp(-(across_m / wide_m_s + along_m / long_m_s) / scale)
            sums[track, 0] += weight
            sums[track, 1] += weight * _log(ramp)
            sums[track, 2] += weight * _log(contrast)
        # A pattern changes as it goes, so the witness that counts is the nearest one on this sensor's track.
        if across_m < _SAME_TRACK_M and across_m + along_m / 10 < closest_m:
            for tick in range(now - round(lag) + 1, newest + 1):
                if _ramp(upwind, tick, rule["window"], rule["up"], rule["down"]) > 1:
                    step["ramp"], step["source"], closest_m = tick + round(lag), other, across_m + along_m / 10
                    step["delta"] = _at(upwind, tick) - _at(upwind, tick - rule["window"])
                    break
    features, covered = step["features"], sums[1, 0] / (sums[1, 0] + 0.5)
    own = features[OWN_FEATURES + _NEAR_FEATURES :]
    for track in range(2):
        own[2 * track] = sums[track, 1] / (sums[track, 0] + 0.1 * (track + 1))
        own[2 * track + 1] = sums[track, 2] / (sums[track, 0] + 0.1 * (track + 1))
    own[4], own[5], own[6] = 1.0, covered, own[2] * wind["quality"]
    # The better the view upwind, the less the sensor's own past should count.
    own[7], own[8] = covered * features[2], covered * features[3]
