"""A sensor that repeats one value for longer than any sky would."""

import numpy as np

from .._arrays import Floats, Ints, Records, State, compiled
from ..solar.station import to_ms
from ..solar.sun import Sun
from .faults import TRANSITION, FaultTransition, as_transitions

_MIN_CLEAR_SKY = 100.0
# A sensor that reads next to nothing has a rule of its own, which allows for noise and for thunderstorms.
_MIN_VALUE = 5.0
_MIN_READINGS = 4
# Rounding hides change in dim light, so a value of few steps of the sensor's resolution may stand for longer.
_FINE_STEPS = 200
_FINE_MS, _COARSE_MS = 20 * 60_000, 45 * 60_000
# Around a clear noon the sun itself stands still. It must have moved the value by this many steps of resolution.
_SUN_STEPS = 3
# The resolution is the smallest change seen in daylight; after only a few, that can be a cloud's.
_COARSEST = 10.0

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
    def __init__(self, sensors: int, step_s: float) -> None:
        self._step_ms = to_ms(step_s)
        self._state = np.zeros(sensors, _STATE)
        self._state["value"], self._state["resolution"] = np.nan, np.inf
        self.state: State = {"stuck": self._state}

    def update(self, sensor: Ints, ghi: Floats, sun: Sun) -> list[FaultTransition]:
        """Each sensor's slots must increase."""
        transitions = np.empty(len(sensor), TRANSITION)
        count = _check_repeats(self._state, transitions, self._step_ms, sensor, sun.slot, ghi, sun.clear_sky)
        return as_transitions(transitions[:count], ["frozen"])


@compiled
def _check_repeats(
    state: Records, transitions: Records, step_ms: int, sensor: Ints, slot: Ints, ghi: Floats, clear_sky: Floats
) -> int:
    count = 0
    for i, row in enumerate(sensor):
        own, value, time_ms = state[row], ghi[i], slot[i] * step_ms
        if np.isnan(value):
            continue
        stuck = own["stuck"]
        if value != own["value"]:
            if own["readings"]:
                own["resolution"] = min(own["resolution"], abs(value - own["value"]))
            own["value"], own["since_ms"], own["readings"], stuck = value, time_ms, 0, False
        if clear_sky[i] > _MIN_CLEAR_SKY and value >= _MIN_VALUE:
            if not own["readings"]:
                own["lowest_sun"] = own["highest_sun"] = clear_sky[i]
            own["readings"] += 1
            own["lowest_sun"] = min(own["lowest_sun"], clear_sky[i])
            own["highest_sun"] = max(own["highest_sun"], clear_sky[i])
            resolution = min(own["resolution"], _COARSEST) if np.isfinite(own["resolution"]) else 1.0
            lasted = own["readings"] * step_ms > (_FINE_MS if value >= _FINE_STEPS * resolution else _COARSE_MS)
            sun_moved = value * (1 - own["lowest_sun"] / own["highest_sun"]) >= _SUN_STEPS * resolution
            stuck |= lasted and sun_moved and own["readings"] >= _MIN_READINGS
        if stuck != own["stuck"]:
            own["stuck"], transition = stuck, transitions[count]
            transition["row"], transition["cause"], transition["on"] = i, 0, stuck
            transition["time_ms"], transition["figure"] = own["since_ms"], value
            count += 1
    return count
