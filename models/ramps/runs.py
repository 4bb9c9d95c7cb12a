"""Ramp events: runs of consecutive high or severe ramps in one direction, at one sensor and window."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Bools, Codes, Floats, Ints, Records, State, compiled
from .scoring import HIGH, Scores

#: One run. `start`, `end` and `peak` are the slots of its first, last and largest ramps. `delta` (W/m²), `z`, `level`
#: and `ghi` (W/m², at the later reading) describe the largest. `pending` is 1 until the run has been returned.
#: `local` and `shadow` are 1 if all of its ramps have that mark.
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
        ("local", "i4"),
        ("shadow", "i4"),
    ]
)
# This many of a sensor's last local runs can be revised.
_LOCAL_RUNS = 8


@dataclass(frozen=True)
class RampMarks:
    """What is known of a batch's ramps besides their size.

    Attributes:
        local: For each reading, whether close sensors saw a steady sky.
        shadow: For each reading and window, whether a learnt shadow explains the ramp.
        recall_rows: The readings, in order, which showed that earlier ramps of their sensor were not local after all.
        recall_from: For each of those, the slot of the first such ramp.
    """

    local: Bools
    shadow: Bools
    recall_rows: Ints
    recall_from: Ints


class EventTracker:
    """Tracks the runs of many sensors, and returns each at the first reading that does not continue it.

    Args:
        sensors: The number of sensors.
        windows: The number of ramp windows.
        has_local: Whether any ramp can be marked as local.
    """

    def __init__(self, sensors: int, windows: int, has_local: bool = False) -> None:
        self._runs = np.zeros((sensors, windows), RUN)
        self._local_runs = np.zeros((sensors if has_local else 0, _LOCAL_RUNS), RUN)
        self.state: State = {"event_runs": self._runs} | ({"local_runs": self._local_runs} if has_local else {})

    def update(
        self,
        sensor: Ints,
        slot: Ints,
        ghi: Floats,
        delta: Floats,
        scores: Scores,
        usual_gap: Ints | None = None,
        marks: RampMarks | None = None,
    ) -> Records:
        """Add scored ramps.

        Args:
            sensor: Each reading's sensor number.
            slot: Each reading's slot. Each sensor's slots must increase.
            ghi: Global horizontal irradiance, W/m².
            delta: Signed ramps, W/m², with a row for each reading and a column for each window.
            scores: Their Z scores and classes.
            usual_gap: How many slots before each reading the run may have ended and still go on; by default 1.
            marks: Which ramps are a shadow's; by default none.

        Returns:
            The runs that these readings ended, as `RUN` records. A recalled run is returned again.
        """
        if marks is None:
            no_rows = np.empty(0, np.int64)
            marks = RampMarks(np.zeros(len(sensor), bool), np.zeros(delta.shape, bool), no_rows, no_rows)
        ended = np.empty(delta.size + _LOCAL_RUNS * len(marks.recall_rows), RUN)
        before = slot - (1 if usual_gap is None else usual_gap)
        ramps = delta, scores.z, scores.level, marks.local, marks.shadow, marks.recall_rows, marks.recall_from
        count = _track_runs(self._runs, self._local_runs, ended, HIGH, sensor, slot, before, ghi, *ramps)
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
    local_runs: Records,
    ended: Records,
    min_level: int,
    sensor: Ints,
    slot: Ints,
    slot_before: Ints,
    ghi: Floats,
    delta: Floats,
    z: Floats,
    level: Codes,
    local: Bools,
    shadow: Bools,
    recall_rows: Ints,
    recall_from: Ints,
) -> int:
    count = recalled = 0
    for i in range(len(sensor)):
        if recalled < len(recall_rows) and recall_rows[recalled] == i:
            count = _recall(state[sensor[i]], local_runs[sensor[i]], ended, count, sensor[i], recall_from[recalled])
            recalled += 1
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
                if run["local"] and len(local_runs):
                    _remember(local_runs[sensor[i]], run, window)
                run["start"], run["local"], run["shadow"] = slot[i], 1, 1
            run["local"] &= local[i]
            run["shadow"] &= shadow[i, window]
            if not continues or abs(ramp) > abs(run["delta"]):
                run["peak"], run["delta"], run["ghi"] = slot[i], ramp, ghi[i]
                run["z"], run["level"] = z[i, window], level[i, window]
            run["end"], run["pending"] = slot[i], 1
    return count


@compiled
def _remember(local_runs: Records, run: np.void, window: int) -> None:
    """Keep a local run whose place a new one takes."""
    for index in range(len(local_runs) - 1):
        local_runs[index] = local_runs[index + 1]
    local_runs[-1] = run
    local_runs[-1]["window"] = window


@compiled
def _recall(newest: Records, local_runs: Records, ended: Records, count: int, sensor: int, from_slot: int) -> int:
    """Unmark a sensor's runs since that slot, so that each is returned again."""
    for run in local_runs:
        if run["local"] and run["end"] >= from_slot:
            run["local"] = 0
            ended[count] = run
            ended[count]["sensor"] = sensor
            count += 1
    for run in newest:
        if run["local"] and run["end"] >= from_slot:
            run["local"], run["pending"] = 0, 1
    return count
