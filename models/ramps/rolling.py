"""Rolling ramps: G(t) - G(t - w), where both ends are valid and in daylight."""

from collections.abc import Sequence

import numpy as np

from .._arrays import NEVER, Floats, Ints, State, compiled
from ..solar.sun import Sun


class RampTracker:
    """Ramps over several windows for many sensors, in constant time a reading."""

    def __init__(self, sensors: int, window_steps: Sequence[int]) -> None:
        self._window_steps = np.array(window_steps, dtype=np.int64)
        self._slot = np.full(sensors, NEVER)
        self._recent = np.zeros((max(window_steps) + 1, sensors))
        self.state: State = {"ramp_slot": self._slot, "ramp_recent": self._recent.T}

    def update(self, sensor: Ints, ghi: Floats, sun: Sun) -> Floats:
        """Ramps in W/m², a row a reading and a column a window; NaN where there is none.

        Each sensor's slots must increase.
        """
        in_daylight = np.where(sun.daylight, ghi, np.nan)
        return _ramps(self._slot, self._recent, self._window_steps, sensor, sun.slot, in_daylight)


@compiled
def _ramps(newest: Ints, recent: Floats, window_steps: Ints, sensor: Ints, slot: Ints, ghi: Floats) -> Floats:
    delta = np.empty((len(sensor), len(window_steps)))
    size = len(recent)
    for i, own in enumerate(sensor):
        head = slot[i] % size
        # Negative indices wrap, which is just what a ring needs.
        for skipped in range(1, min(slot[i] - newest[own], size)):
            recent[head - skipped, own] = np.nan
        recent[head, own], newest[own] = ghi[i], slot[i]
        for window in range(len(window_steps)):
            delta[i, window] = ghi[i] - recent[head - window_steps[window], own]
    return delta
