"""Finds a sensor that repeats one value for longer than any sky would. The rule is ours."""

import numpy as np

from .._arrays import Floats, Ints, Records, State, compiled
from ..solar.station import to_ms
from ..solar.sun import Sun
from .faults import TRANSITION, Cause, FaultTransition, as_transitions

_CAUSES: tuple[Cause, ...] = ("frozen",)
_FROZEN = 0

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
        self.state: State = {"stuck": self._state}

    def update(self, sensor: Ints, ghi: Floats, sun: Sun) -> list[FaultTransition]:
        """Add readings in W/m², and return the faults that began or ended. Each sensor's slots must increase."""
        transitions = np.empty(len(sensor), TRANSITION)
        count = _check_repeats(self._state, transitions, self._step_ms, sensor, sun.slot, ghi, sun.clear_sky)
        return as_transitions(transitions[:count], _CAUSES)


@compiled
def _check_repeats(
    states: Records, transitions: Records, step_ms: int, sensor: Ints, slot: Ints, ghi: Floats, clear_sky: Floats
) -> int:
    count = 0
    for i, row in enumerate(sensor):
        state, value, time_ms = states[row], ghi[i], slot[i] * step_ms
        if np.isnan(value):
            continue
        stuck = state["stuck"]
        if value != state["value"]:
            if state["readings"]:
                state["resolution"] = min(state["resolution"], abs(value - state["value"]))
            state["value"], state["since_ms"], state["readings"], stuck = value, time_ms, 0, False
        if clear_sky[i] > _MIN_CLEAR_SKY and value >= _MIN_VALUE:
            if not state["readings"]:
                state["lowest_sun"] = state["highest_sun"] = clear_sky[i]
            state["readings"] += 1
            state["lowest_sun"] = min(state["lowest_sun"], clear_sky[i])
            state["highest_sun"] = max(state["highest_sun"], clear_sky[i])
            resolution = min(state["resolution"], _COARSEST) if np.isfinite(state["resolution"]) else 1.0
            lasted = state["readings"] * step_ms > (_FINE_MS if value >= _FINE_STEPS * resolution else _COARSE_MS)
            sun_moved = value * (1 - state["lowest_sun"] / state["highest_sun"]) >= _SUN_STEPS * resolution
            stuck |= lasted and sun_moved and state["readings"] >= _MIN_READINGS
        if stuck != state["stuck"]:
            state["stuck"], transition = stuck, transitions[count]
            transition["row"], transition["cause"], transition["on"] = i, _FROZEN, stuck
            transition["time_ms"], transition["figure"] = state["since_ms"], value
            count += 1
    return count
