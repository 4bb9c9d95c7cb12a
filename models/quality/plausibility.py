"""Light that the sun cannot account for: a wrong unit, a dead sensor, or a day at the wrong time.

Readings are judged by the quarter of an hour, so that no cloud edge or single bad value decides anything.
"""

import math

import numpy as np

from .._arrays import NEVER, Floats, Ints, Records, State, compiled
from ..solar.station import DAY_MS, to_ms
from ..solar.sun import Sun
from .faults import TRANSITION, Cause, FaultTransition, as_transitions

_CAUSES: tuple[Cause, ...] = ("dark", "kilowatts", "lux", "too_bright", "too_faint", "misaligned")
_DARK, _KILOWATTS, _LUX, _TOO_BRIGHT, _TOO_FAINT, _MISALIGNED = range(6)
_COUNT = len(_CAUSES)
_QUARTER_MS = 900_000
_HOUR_MS = 3_600_000
_DAY_MS = DAY_MS
_NEVER = NEVER

# Clear-sky GHI, W/m², from which a ratio to it means something; and from which even a storm lets light through.
_SUN_UP, _SUN_HIGH = 100.0, 200.0
_NO_LIGHT = 3.0
_OFFSET = 30.0
_CIVIL_NIGHT = math.sin(math.radians(-6))
_MAX_ENHANCEMENT = 1.6
# Daylight has about 115 lux to the W/m², so lux pass this many times the extraterrestrial even under thick cloud.
_LUX_RATIO = 6.0
_QUARTERS, _DARK_QUARTERS, _DAY_QUARTERS = 2, 4, 3
_MIN_JUDGED_MS = 3 * _HOUR_MS
# A day this clear would have shown a misalignment or an excess. Otherwise it takes several with none.
_TELLING_DCI, _CLEAN_DAYS = 0.6, 3

_QUARTER = np.dtype(
    [
        ("start_ms", "i8"),
        ("readings", "i8"),
        ("ghi", "f8"),
        ("lowest", "f8"),
        ("highest", "f8"),
        ("clear_sky", "f8"),
        ("cos_zenith", "f8"),  # This and the next at their highest.
        ("extraterrestrial", "f8"),
        ("earlier_mean", "f8"),
    ]
)
_DAY = np.dtype(
    [
        ("day", "i8"),
        ("sunrise_ms", "i8"),
        ("sunset_ms", "i8"),
        ("at_noon", "f8"),
        ("sunny_ms", "i8"),
        ("ghi", "f8"),
        ("clear_sky", "f8"),
        ("peak", "f8"),  # The highest ratio of a quarter to clear sky.
        ("excess", "i8"),  # Quarters with more light than their sun can give, and the brightest.
        ("excess_ghi", "f8"),
        ("judged", "?"),
        ("faint_days", "i8"),
        ("clean_days", "i8"),
    ]
)
# For each cause: whether it is on, the run of quarters that speak for changing that, when the run began, and the
# last evidence of the fault. A fault ends with its last evidence, so that a night does not carry it into a sound day.
_VERDICT = np.dtype([("on", "?"), ("run", "i8"), ("since_ms", "i8"), ("until_ms", "i8"), ("figure", "f8")])


class PlausibilityTracker:
    def __init__(self, sensors: int, step_s: float) -> None:
        self._step_ms = to_ms(step_s)
        self._quarters, self._days = np.zeros(sensors, _QUARTER), np.zeros(sensors, _DAY)
        self._verdicts = np.zeros((sensors, _COUNT), _VERDICT)
        self._days["day"] = NEVER
        self.state: State = {"light_quarters": self._quarters, "light_days": self._days, "light": self._verdicts}

    def update(self, sensor: Ints, ghi: Floats, sun: Sun) -> list[FaultTransition]:
        """Each sensor's slots must increase. Values above the physical limit belong here too."""
        transitions = np.empty(_COUNT * len(sensor), TRANSITION)
        count = _check_plausibility(
            self._quarters,
            self._days,
            self._verdicts,
            transitions,
            self._step_ms,
            sensor,
            ghi,
            sun.slot,
            sun.day,
            sun.sunrise_ms,
            sun.sunset_ms,
            sun.at_noon,
            sun.cos_zenith,
            sun.normal,
            sun.clear_sky,
        )
        return as_transitions(transitions[:count], _CAUSES)


@compiled
def _check_plausibility(
    quarters: Records,
    days: Records,
    verdicts: Records,
    transitions: Records,
    step_ms: int,
    sensor: Ints,
    ghi: Floats,
    slot: Ints,
    day: Ints,
    sunrise_ms: Ints,
    sunset_ms: Ints,
    at_noon: Floats,
    cos_zenith: Floats,
    normal: Floats,
    clear_sky: Floats,
) -> int:
    count, was_on = 0, np.empty(_COUNT, np.bool_)
    # A long interval's mean includes a higher sun than the one at its middle. The earth turns 2π a day.
    reach = 2 * math.pi * step_ms / 4 / _DAY_MS
    for i, row in enumerate(sensor):
        if not np.isfinite(ghi[i]):
            continue
        quarter, today, time_ms = quarters[row], days[row], slot[i] * step_ms
        if time_ms // _QUARTER_MS != quarter["start_ms"] // _QUARTER_MS or today["day"] == _NEVER:
            own = verdicts[row]
            for cause in range(_COUNT):
                was_on[cause] = own[cause]["on"]
            if quarter["readings"]:
                _judge_quarter(quarter, today, own, step_ms)
            if today["day"] != _NEVER and (day[i] != today["day"] or time_ms >= today["sunset_ms"] - _HOUR_MS):
                _judge_day(today, own, step_ms, day[i] != today["day"])
            if day[i] != today["day"]:
                _begin_day(today, day[i], sunrise_ms[i], sunset_ms[i], at_noon[i])
            for cause in range(_COUNT):
                if own[cause]["on"] != was_on[cause]:
                    transition = transitions[count]
                    transition["row"], transition["cause"], transition["on"] = i, cause, own[cause]["on"]
                    transition["time_ms"], transition["figure"] = own[cause]["since_ms"], own[cause]["figure"]
                    count += 1
            quarter["start_ms"], quarter["readings"], quarter["ghi"], quarter["clear_sky"] = time_ms, 0, 0.0, 0.0
            quarter["lowest"], quarter["highest"], quarter["cos_zenith"] = np.inf, -np.inf, -1.0
        quarter["readings"] += 1
        quarter["ghi"] += ghi[i]
        quarter["clear_sky"] += clear_sky[i]
        quarter["lowest"], quarter["highest"] = min(quarter["lowest"], ghi[i]), max(quarter["highest"], ghi[i])
        quarter["cos_zenith"] = max(quarter["cos_zenith"], cos_zenith[i] + reach)
        quarter["extraterrestrial"] = normal[i] * max(quarter["cos_zenith"], 0.0)
    return count


@compiled
def _judge_quarter(quarter: np.void, today: np.void, own: Records, step_ms: int) -> None:
    mean, clear_sky = quarter["ghi"] / quarter["readings"], quarter["clear_sky"] / quarter["readings"]
    start_ms, lowest, highest = quarter["start_ms"], quarter["lowest"], quarter["highest"]
    change, quarter["earlier_mean"] = max(highest - lowest, abs(mean - quarter["earlier_mean"])), mean
    if quarter["readings"] * step_ms < _QUARTER_MS / 3:
        return
    # A frozen value outlasts the sun, but that is another fault. A short burst of nonsense leaves `lowest` alone.
    possible = quarter["extraterrestrial"] + _OFFSET
    excess = mean > possible and lowest > _OFFSET / 2 and change > 1
    # No shift in time makes light brighter than the noon sun above the atmosphere.
    too_bright = excess and mean > today["at_noon"] + _OFFSET and quarter["cos_zenith"] > _CIVIL_NIGHT
    lux = too_bright and mean > _LUX_RATIO * possible
    if too_bright or clear_sky > _SUN_UP:
        _weigh(own[_LUX], mean > possible if own[_LUX]["on"] else lux, _QUARTERS, start_ms, mean)
    if not own[_TOO_BRIGHT]["on"]:
        _weigh(own[_TOO_BRIGHT], too_bright and not lux and not own[_LUX]["on"], _QUARTERS, start_ms, mean)
    if excess:
        today["excess"] += 1
        today["excess_ghi"] = max(today["excess_ghi"], mean)

    inflated = own[_LUX]["on"] or own[_TOO_BRIGHT]["on"]
    # An inflated unit also shows first at dawn, so a morning's excess waits for the noon.
    afternoon = 2 * start_ms > today["sunrise_ms"] + today["sunset_ms"]
    night = excess and quarter["cos_zenith"] < _CIVIL_NIGHT
    if today["excess"] >= _QUARTERS and (night or afternoon) and not (inflated or too_bright):
        _set(own[_MISALIGNED], True, min(start_ms, today["sunrise_ms"]) if afternoon else start_ms, today["excess_ghi"])
    if inflated:
        _set(own[_MISALIGNED], False, start_ms, np.nan)
    if own[_LUX]["on"]:
        _set(own[_TOO_BRIGHT], False, start_ms, np.nan)
        today["excess"] = 0

    if clear_sky > _SUN_UP:
        today["sunny_ms"] += quarter["readings"] * step_ms
        today["ghi"] += mean
        today["clear_sky"] += clear_sky
        today["peak"] = max(today["peak"], mean / clear_sky)
        if mean / clear_sky > _MAX_ENHANCEMENT * _faint_ratio(step_ms):
            _set(own[_TOO_FAINT], False, own[_TOO_FAINT]["until_ms"], mean)
    if clear_sky > _SUN_HIGH:
        # A day at the wrong time has its night in the sun.
        unlit = highest < _NO_LIGHT and not own[_MISALIGNED]["on"]
        kilowatts = unlit and lowest > 0 and 1000 * mean < _MAX_ENHANCEMENT * clear_sky
        _weigh(own[_KILOWATTS], unlit if own[_KILOWATTS]["on"] else kilowatts, _QUARTERS, start_ms, mean)
        dark = unlit and not own[_KILOWATTS]["on"] and (own[_DARK]["on"] or lowest <= 0 or change == 0)
        _weigh(own[_DARK], dark, 1 if own[_DARK]["on"] else _DARK_QUARTERS, start_ms, mean)


@compiled
def _judge_day(today: np.void, own: Records, step_ms: int, ended: bool) -> None:
    sunny = today["sunny_ms"] >= max(_MIN_JUDGED_MS, _DAY_QUARTERS * step_ms)
    if sunny and not today["judged"]:
        today["judged"] = True
        explained = own[_KILOWATTS]["on"] or own[_DARK]["on"] or own[_MISALIGNED]["on"]
        faint = today["peak"] < _faint_ratio(step_ms) and not explained
        today["faint_days"] = today["faint_days"] + 1 if faint else 0
        if faint:
            own[_TOO_FAINT]["until_ms"] = today["sunset_ms"] - _HOUR_MS
        # The longer the step, the more kJ/m² look like dull weather, and the longer that can last.
        needed = 1 if step_ms <= 60_000 or step_ms > 300_000 else 3 if step_ms <= 120_000 else 7
        if today["faint_days"] >= needed:
            _set(own[_TOO_FAINT], True, today["sunrise_ms"] - (needed - 1) * _DAY_MS, today["peak"])
    if ended and today["excess"]:
        today["clean_days"] = 0
    elif ended and today["sunny_ms"]:
        today["clean_days"] += 1
        if today["ghi"] > _TELLING_DCI * today["clear_sky"] or today["clean_days"] >= _CLEAN_DAYS:
            last_sunset_ms = today["sunset_ms"] - today["clean_days"] * _DAY_MS
            _set(own[_MISALIGNED], False, last_sunset_ms, np.nan)
            _set(own[_TOO_BRIGHT], False, last_sunset_ms, np.nan)


@compiled
def _faint_ratio(step_ms: int) -> float:
    """The ratio to clear sky that kJ/m² a step stay under. Past five minutes no ratio tells them from cloud."""
    return max(1.3 * step_ms / 1e6, 0.02) if step_ms <= 300_000 else 0.02


@compiled
def _begin_day(today: np.void, day: int, sunrise_ms: int, sunset_ms: int, at_noon: float) -> None:
    today["day"], today["sunrise_ms"], today["sunset_ms"], today["at_noon"] = day, sunrise_ms, sunset_ms, at_noon
    today["ghi"] = today["clear_sky"] = today["peak"] = today["excess_ghi"] = 0.0
    today["sunny_ms"] = today["excess"] = 0
    today["judged"] = False


@compiled
def _weigh(verdict: np.void, on: bool, quarters: int, start_ms: int, figure: float) -> None:
    """Change the verdict once that many quarters in a row have gone against it."""
    if on:
        verdict["until_ms"] = start_ms + _QUARTER_MS
    if on == verdict["on"]:
        verdict["run"] = 0
        return
    verdict["run"] += 1
    since_ms = verdict["since_ms"] = start_ms if verdict["run"] == 1 else verdict["since_ms"]
    if verdict["run"] >= quarters:
        _set(verdict, on, since_ms if on else verdict["until_ms"], figure)


@compiled
def _set(verdict: np.void, on: bool, since_ms: int, figure: float) -> None:
    if on != verdict["on"]:
        verdict["on"], verdict["run"], verdict["since_ms"], verdict["figure"] = on, 0, since_ms, figure
