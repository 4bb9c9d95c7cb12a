"""Rolling ramps: G(t) - G(t - w), where both ends are valid and in daylight."""

from collections.abc import Sequence

import numpy as np

from ._arrays import NEVER, Floats, Ints, Records, compiled
from .sun import Sun


class RampTracker:
    """Ramps over several windows for many sensors, in constant time a reading."""

    def __init__(self, sensors: int, window_steps: Sequence[int]) -> None:
        self._window_steps = np.array(window_steps, dtype=np.int64)
        self.state: Records = np.zeros(sensors, [("slot", "i8"), ("recent", "f8", (max(window_steps) + 1,))])
        self.state["slot"] = NEVER

    def update(self, sensor: Ints, ghi: Floats, sun: Sun) -> Floats:
        """Ramps in W/m², a row a reading and a column a window; NaN where there is none.

        Each sensor's slots must increase.
        """
        return _ramps(self.state, self._window_steps, sensor, sun.slot, np.where(sun.daylight, ghi, np.nan))


@compiled
def _ramps(state: Records, window_steps: Ints, sensor: Ints, slot: Ints, ghi: Floats) -> Floats:
    delta = np.empty((len(sensor), len(window_steps)))
    for i in range(len(sensor)):
        own = state[sensor[i]]
        recent = own["recent"]
        size = len(recent)
        head = slot[i] % size
        # Negative indices wrap, which is just what a ring needs.
        for skipped in range(1, min(slot[i] - own["slot"], size)):
            recent[head - skipped] = np.nan
        recent[head] = ghi[i]
        own["slot"] = slot[i]
        for window in range(len(window_steps)):
            delta[i, window] = ghi[i] - recent[head - window_steps[window]]
    return delta
