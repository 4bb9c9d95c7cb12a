"""Finds a sensor that repeats one value for longer than any sky would: frozen, or at its ceiling.

The rules are ours.
"""

import numpy as np

from .._arrays import Floats, Ints, Records, State, compiled
from ..solar.station import to_ms
from ..solar.sun import Sun
from .faults import TRANSITION, Cause, FaultTransition, as_transitions

_CAUSES: tuple[Cause, ...] = ("frozen", "frozen_at_highest", "ceiling")
_FROZEN, _FROZEN_AT_HIGHEST, _CEILING = range(3)

# Repeats count only while clear-sky irradiance is above this, W/m².
_MIN_CLEAR_SKY = 100.0
# Lower values (W/m²) are left to the "dark" rule in plausibility.py, which allows for noise and for thunderstorms.
_MIN_VALUE = 5.0
_MIN_READINGS = 4
# Rounding hides change in dim light, so a value under this many times the sensor's resolution may repeat for longer.
_FINE_STEPS = 200
_FINE_MS, _COARSE_MS = 20 * 60_000, 45 * 60_000
# Around a clear noon, irradiance really is constant. So a repeat is a fault only if the sun alone would have changed
# the value by this many times the resolution.
_SUN_STEPS = 3
# The resolution is estimated as the smallest change seen in daylight. It is capped at this (W/m²), because the first
# few changes may all be due to clouds.
_COARSEST = 10.0

# A ceiling is at least this high (W/m²), and at most this many times clear sky while the sensor reads it.
_MIN_CEILING, _MAX_ENHANCEMENT = 200.0, 1.6
# A limit that someone has set is usually a multiple of this, W/m².
_ROUND = 50.0
# Under this share of a peak, the light has really left it. Noise does not go so far.
_AWAY = 0.95
# Short stays at one value show a ceiling if there are this many, and clear sky over them has this relative standard
# deviation.
_MIN_VISITS, _MIN_SUN_SPREAD = 3, 0.02
# From one reading to the next, a clear sky changes by up to this share, plus this many W/m² a second.
_NOISE, _SUN_RATE = 0.02, 0.08

# `readings` counts the repeats of `value` in daylight, and `lowest_sun` and `highest_sun` are the range of clear-sky
# irradiance over them.
_STATE = np.dtype(
    [
        ("value", "f8"),
        ("resolution", "f8"),
        ("since_ms", "i8"),
        ("readings", "i8"),
        ("lowest_sun", "f8"),
        ("highest_sun", "f8"),
        ("stuck", "?"),
        ("at_highest", "?"),  # Whether it stuck at the highest value of that day and the one before.
    ]
)
# The day's highest value so far, and the readings that repeated it.
_PEAK = np.dtype(
    [
        ("day", "i8"),
        ("value", "f8"),
        ("day_before", "f8"),  # The highest value of the last day that had readings.
        ("since_ms", "i8"),
        ("until_ms", "i8"),
        ("readings", "i8"),
        ("visits", "i8"),  # How often the value was reached from well below.
        ("first_sun", "f8"),  # Clear-sky irradiance at the first reading.
        ("sun_sum", "f8"),
        ("sun_squares", "f8"),
        ("smooth", "?"),  # Whether it was first reached with no jump.
        ("away", "?"),  # Whether a reading has been well below it since the last visit.
        ("saturated", "?"),
    ]
)


class StuckTracker:
    """Checks many sensors for a repeated value.

    Args:
        sensors: The number of sensors.
        step_s: Seconds between readings.
    """

    def __init__(self, sensors: int, step_s: float) -> None:
        self._step_ms = to_ms(step_s)
        self._state = np.zeros(sensors, _STATE)
        self._state["value"], self._state["resolution"] = np.nan, np.inf
        self._peaks = np.zeros(sensors, _PEAK)
        self.state: State = {"stuck": self._state, "stuck_peaks": self._peaks}

    def update(self, sensor: Ints, ghi: Floats, sun: Sun) -> list[FaultTransition]:
        """Add readings in W/m², and return the faults that began or ended. Each sensor's slots must increase."""
        transitions = np.empty(len(_CAUSES) * len(sensor), TRANSITION)
        count = _check_repeats(
            self._state, self._peaks, transitions, self._step_ms, sensor, sun.slot, sun.day, ghi, sun.clear_sky
        )
        return as_transitions(transitions[:count], _CAUSES)


@compiled
def _check_repeats(
    states: Records,
    peaks: Records,
    transitions: Records,
    step_ms: int,
    sensor: Ints,
    slot: Ints,
    day: Ints,
    ghi: Floats,
    clear_sky: Floats,
) -> int:
    count = 0
    for i, row in enumerate(sensor):
        state, peak, value, time_ms = states[row], peaks[row], ghi[i], slot[i] * step_ms
        if np.isnan(value):
            continue
        sun_up = clear_sky[i] > _MIN_CLEAR_SKY
        if peak["saturated"] and (not sun_up or day[i] != peak["day"] or value > peak["value"]):
            peak["saturated"] = False
            count = _record(transitions, count, i, _CEILING, False, peak["until_ms"], peak["value"])
        if day[i] != peak["day"]:
            peak["day"], peak["day_before"], peak["value"] = day[i], peak["value"], 0.0
        believable = sun_up and _MIN_CEILING <= value <= _MAX_ENHANCEMENT * clear_sky[i]
        if believable and value >= peak["value"]:
            _add_to_peak(peak, value, state["value"], clear_sky[i], time_ms, step_ms)
        elif value < _AWAY * peak["value"]:
            peak["away"] = True
        at_peak = believable and value == peak["value"] and peak["visits"] > 0

        saturated = False
        if value != state["value"]:
            if state["stuck"]:
                saturated = state["at_highest"] and _leaves_with_the_sun(state, peak, value, clear_sky[i], step_ms)
                cause = _FROZEN_AT_HIGHEST if state["at_highest"] else _FROZEN
                count = _record(transitions, count, i, cause, False, time_ms, value)
            if state["readings"]:
                state["resolution"] = min(state["resolution"], abs(value - state["value"]))
            state["value"], state["since_ms"], state["readings"], state["stuck"] = value, time_ms, 0, False
        if sun_up and value >= _MIN_VALUE:
            too_long = _add_repeat(state, clear_sky[i], step_ms)
            if at_peak and not state["stuck"]:
                saturated = peak["saturated"] or _is_ceiling(peak, too_long, _resolution(state), step_ms)
            if too_long and not (saturated or state["stuck"]):
                if peak["saturated"] and value == peak["value"]:
                    # The sun has sunk and the value has not, so it was frozen after all.
                    peak["saturated"] = False
                    count = _record(transitions, count, i, _CEILING, False, peak["until_ms"], value)
                state["stuck"], state["at_highest"] = True, at_peak and value >= peak["day_before"]
                cause = _FROZEN_AT_HIGHEST if state["at_highest"] else _FROZEN
                count = _record(transitions, count, i, cause, True, state["since_ms"], value)
        if saturated and not peak["saturated"]:
            peak["saturated"] = True
            count = _record(transitions, count, i, _CEILING, True, peak["since_ms"], peak["value"])
    return count


@compiled
def _add_repeat(state: np.void, clear_sky: float, step_ms: int) -> bool:
    """Count a reading of the state's value, and say whether it has repeated for longer than any sky would."""
    if not state["readings"]:
        state["lowest_sun"] = state["highest_sun"] = clear_sky
    state["readings"] += 1
    state["lowest_sun"] = min(state["lowest_sun"], clear_sky)
    state["highest_sun"] = max(state["highest_sun"], clear_sky)
    if state["readings"] < _MIN_READINGS:
        return False
    value, resolution = state["value"], _resolution(state)
    lasted = state["readings"] * step_ms > (_FINE_MS if value >= _FINE_STEPS * resolution else _COARSE_MS)
    return bool(lasted and value * (1 - state["lowest_sun"] / state["highest_sun"]) >= _SUN_STEPS * resolution)


@compiled
def _resolution(state: np.void) -> float:
    return float(min(state["resolution"], _COARSEST)) if np.isfinite(state["resolution"]) else 1.0


@compiled
def _add_to_peak(peak: np.void, value: float, previous: float, clear_sky: float, time_ms: int, step_ms: int) -> None:
    if value > peak["value"]:
        peak["value"], peak["since_ms"], peak["first_sun"] = value, time_ms, clear_sky
        peak["readings"], peak["sun_sum"], peak["sun_squares"] = 0, 0.0, 0.0
        peak["smooth"] = _is_smooth(previous, value, step_ms)
        # A value that was frozen before the day began has not been reached at all.
        peak["visits"] = value != previous
    elif peak["away"]:
        peak["visits"] += 1
    peak["away"], peak["until_ms"] = False, time_ms
    # A lone reading can have the value by chance.
    if value == previous:
        peak["readings"] += 1
        peak["sun_sum"] += clear_sky
        peak["sun_squares"] += clear_sky**2


@compiled
def _is_ceiling(peak: np.void, too_long: bool, resolution: float, step_ms: int) -> bool:
    """Whether the day's highest value is a limit. A sensor freezes at any value, and seldom at the same one twice."""
    value, readings = peak["value"], peak["readings"]
    if too_long:
        is_set_limit = peak["smooth"] and value % _ROUND == 0 and value > peak["day_before"]
        return bool(is_set_limit or peak["visits"] > 1 or value == peak["day_before"])
    # Under broken cloud no single stay is long.
    if peak["visits"] < _MIN_VISITS or readings < _MIN_READINGS or readings * step_ms <= _FINE_MS:
        return False
    sun_spread = np.sqrt(max(readings * peak["sun_squares"] / peak["sun_sum"] ** 2 - 1, 0.0))
    return bool(sun_spread >= max(_MIN_SUN_SPREAD, _SUN_STEPS * resolution / value))


@compiled
def _leaves_with_the_sun(state: np.void, peak: np.void, value: float, clear_sky: float, step_ms: int) -> bool:
    """Whether a value was held while the sun rose and sank again, and then went down with no jump."""
    sun_passed = _AWAY * state["highest_sun"] > max(peak["first_sun"], clear_sky)
    return bool(sun_passed and state["value"] == peak["value"] and _is_smooth(value, state["value"], step_ms))


@compiled
def _is_smooth(lower: float, higher: float, step_ms: int) -> bool:
    """Whether two readings in a row differ by no more than they would under a clear sky."""
    return 0 < higher - lower <= _NOISE * higher + _SUN_RATE * step_ms / 1000


@compiled
def _record(transitions: Records, count: int, row: int, cause: int, on: bool, time_ms: int, figure: float) -> int:
    """Append a transition to the `count` that there are, and return their new number."""
    transition = transitions[count]
    transition["row"], transition["cause"], transition["on"] = row, cause, on
    transition["time_ms"], transition["figure"] = time_ms, figure
    return count + 1
