"""Ramp events: runs of consecutive high or severe ramps in one direction, at one sensor and window."""

import numpy as np

from .._arrays import Bools, Codes, Floats, Ints, Records, State, compiled
from .scoring import HIGH, Scores

#: A run's first, last and largest ramps by slot, and the size, score, class and final GHI of the largest.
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
    """Follows runs for many sensors, and gives each out at the first reading that does not continue it."""

    def __init__(self, sensors: int, windows: int) -> None:
        self._runs = np.zeros((sensors, windows), RUN)
        self.state: State = {"event_runs": self._runs}

    def update(self, sensor: Ints, slot: Ints, ghi: Floats, delta: Floats, scores: Scores) -> Records:
        """Add scored ramps, in increasing slots for each sensor. Returns the runs that they ended."""
        ended = np.empty(delta.size, RUN)
        count = _track_runs(self._runs, ended, HIGH, sensor, slot, ghi, delta, scores.z, scores.level)
        return ended[:count]

    def flush(self, sensors: Bools) -> Records:
        """Give out those sensors' runs as they stand. One that goes on after all is given out again."""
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
            counts = level[i, window] >= min_level
            continues = counts and slot[i] == run["end"] + 1 and ramp * run["delta"] > 0
            if run["pending"] and not continues:
                run["pending"] = 0
                ended[count] = run
                ended[count]["sensor"], ended[count]["window"] = sensor[i], window
                count += 1
            if not counts:
                continue
            if not continues:
                run["start"] = slot[i]
            if not continues or abs(ramp) > abs(run["delta"]):
                run["peak"], run["delta"], run["ghi"] = slot[i], ramp, ghi[i]
                run["z"], run["level"] = z[i, window], level[i, window]
            run["end"], run["pending"] = slot[i], 1
    return count
