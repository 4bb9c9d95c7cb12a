"""Ramp events: runs of consecutive high or severe ramps in one direction, at one sensor and window."""

import numpy as np

from .._arrays import Bools, Codes, Floats, Ints, Records, State, compiled
from .scoring import HIGH, Scores

#: One run. `start`, `end` and `peak` are the slots of its first, last and largest ramps. `delta` (W/m²), `z`, `level`
#: and `ghi` (W/m², at the later reading) describe the largest. `pending` is 1 until the run has been returned.
RUN = np.dtype(
    [
        ("sensor", "i8"),
        ("window", "i8"),
        ("start", "i8"),
        ("end", "i8"),
        ("peak", "i8"),
        ("delta", "f8"),
        ("z", "f8"),
        ("level", "i8"),
        ("ghi", "f8"),
        ("pending", "i8"),
    ]
)


class EventTracker:
    """Tracks the runs of many sensors, and returns each at the first reading that does not continue it.

    Args:
        sensors: The number of sensors.
        windows: The number of ramp windows.
    """

    def __init__(self, sensors: int, windows: int) -> None:
        self._runs = np.zeros((sensors, windows), RUN)
        self.state: State = {"event_runs": self._runs}

    def update(
        self, sensor: Ints, slot: Ints, ghi: Floats, delta: Floats, scores: Scores, usual_gap: Ints | None = None
    ) -> Records:
        """Add scored ramps.

        Args:
            sensor: Each reading's sensor number.
            slot: Each reading's slot. Each sensor's slots must increase.
            ghi: Global horizontal irradiance, W/m².
            delta: Signed ramps, W/m², with a row for each reading and a column for each window.
            scores: Their Z scores and classes.
            usual_gap: How many slots before each reading the run may have ended and still go on; by default 1.

        Returns:
            The runs that these readings ended, as `RUN` records.
        """
        ended = np.empty(delta.size, RUN)
        before = slot - (1 if usual_gap is None else usual_gap)
        count = _track_runs(self._runs, ended, HIGH, sensor, slot, before, ghi, delta, scores.z, scores.level)
        return ended[:count]

    def flush(self, sensors: Bools) -> Records:
        """Return the open runs of the sensors in this mask. A run that then continues is returned again."""
        sensor, window = np.nonzero(sensors[:, None] & (self._runs["pending"] == 1))
        self._runs["pending"][sensor, window] = 0
        runs: Records = self._runs[sensor, window]
        runs["sensor"], runs["window"] = sensor, window
        return runs


@compiled
def _track_runs(
    state: Records,
    ended: Records,
    min_level: int,
    sensor: Ints,
    slot: Ints,
    slot_before: Ints,
    ghi: Floats,
    delta: Floats,
    z: Floats,
    level: Codes,
) -> int:
    count = 0
    for i in range(len(sensor)):
        for window in range(delta.shape[1]):
            run = state[sensor[i], window]
            ramp = delta[i, window]
            is_high = level[i, window] >= min_level
            continues = is_high and slot_before[i] == run["end"] and ramp * run["delta"] > 0
            if run["pending"] and not continues:
                run["pending"] = 0
                ended[count] = run
                ended[count]["sensor"], ended[count]["window"] = sensor[i], window
                count += 1
            if not is_high:
                continue
            if not continues:
                run["start"] = slot[i]
            if not continues or abs(ramp) > abs(run["delta"]):
                run["peak"], run["delta"], run["ghi"] = slot[i], ramp, ghi[i]
                run["z"], run["level"] = z[i, window], level[i, window]
            run["end"], run["pending"] = slot[i], 1
    return count
