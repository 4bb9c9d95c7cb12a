"""Giving readings their slots, for loggers that do not keep to the site's step. The rules are ours."""

from dataclasses import dataclass

import numpy as np

from .._arrays import NEVER, Bools, Floats, Ints, Records, State, compiled
from .station import nearest_slot, to_ms

#: A value that is sent on change holds for this long at most. Near a clear noon, hours can pass with no change.
HOLDS_FOR_MS = 3 * 3_600_000
# Two stamps are a step apart if they are within this share of it, and a stamp may be this far past its slot's edge.
_JITTER_STEPS = 0.25
# Compiled functions may use only their own module's constants.
_NEVER = NEVER

# The newest reading, the time since the one before it, and the usual time between readings.
_NEWEST = np.dtype([("time_ms", "i8"), ("slot", "i8"), ("ghi", "f8"), ("gap_ms", "i8"), ("interval_ms", "f8")])


@dataclass(frozen=True)
class Slotted:
    """A batch's slots.

    Attributes:
        time_ms: Each reading's time in Unix milliseconds, moved to its slot if that is not the nearest one.
        is_newer: Whether it is later than its sensor's newest.
        held_slots: For a sensor that sends on change, how many slots just before the reading's have the former value.
        held_ghi: That value, W/m².
    """

    time_ms: Ints
    is_newer: Bools
    held_slots: Ints
    held_ghi: Floats


class SlotTracker:
    """A reading belongs to the nearest slot, with one exception.

    Stamps that jitter around the edge between two slots would put two readings in one and none in the next. So a
    reading that comes one step after the last gets the next slot, as long as its stamp is close to that slot.
    """

    def __init__(self, step_s: float, on_change: Bools) -> None:
        self._step_ms, self._on_change = to_ms(step_s), on_change
        self._newest = np.zeros(len(on_change), _NEWEST)
        self._newest["time_ms"] = self._newest["slot"] = NEVER
        self._newest["interval_ms"] = np.nan
        self.state: State = {"slots": self._newest}

    def update(self, sensor: Ints, time_ms: Ints, ghi: Floats, ignored: Bools) -> Slotted:
        """Add readings in their order of arrival. Those that are `ignored` keep their time and change nothing."""
        count = len(sensor)
        slotted = Slotted(time_ms.copy(), np.zeros(count, bool), np.zeros(count, np.int64), np.empty(count))
        columns = slotted.time_ms, slotted.is_newer, slotted.held_slots, slotted.held_ghi
        _give_slots(self._newest, self._on_change, self._step_ms, sensor, ghi, ignored, *columns)
        return slotted

    def interval_s(self, sensors: slice) -> Floats:
        """The usual time between each sensor's readings; NaN if it has none."""
        return np.where(self._on_change[sensors], np.nan, self._newest["interval_ms"][sensors] / 1000)


def with_held_values(slotted: Slotted, ghi: Floats, step_ms: int, rows: slice) -> tuple[Ints, Bools, Ints, Floats]:
    """Some readings, with one more for each slot in which a value was held.

    Returns:
        For each result: the reading that it is or comes before, whether it is that reading itself, its time in Unix
        milliseconds, and its value in W/m².
    """
    counts = slotted.held_slots[rows] + 1
    source = np.repeat(np.arange(len(ghi))[rows], counts)
    slots_before = np.repeat(np.cumsum(counts) - 1, counts) - np.arange(len(source))
    is_reading, time_ms = slots_before == 0, slotted.time_ms[source]
    held_ms = (nearest_slot(time_ms, step_ms) - slots_before) * step_ms
    values = np.where(is_reading, ghi[source], slotted.held_ghi[source])
    return source, is_reading, np.where(is_reading, time_ms, held_ms), values


def slotted_times(step_s: float, time_ms: Ints) -> Ints:
    """One sensor's times in Unix milliseconds, in any order, each moved to its slot if that is not the nearest one.

    Example:
        >>> slotted_times(60, np.array([29_000, 90_000, 149_000])).tolist()
        [29000, 60000, 149000]
    """
    if not (time_ms % to_ms(step_s)).any():
        return time_ms
    order, moved_ms = np.argsort(time_ms, kind="stable"), np.empty_like(time_ms)
    moved_ms[order] = _slot_one_sensor(step_s, time_ms[order], np.zeros(len(order)), on_change=False).time_ms
    return moved_ms


def hold_values(step_s: float, time_ms: Ints, ghi: Floats) -> tuple[Ints, Floats]:
    """One sensor's changes in order of time, with a reading added for each slot in which a value was held.

    Example:
        >>> time_ms, ghi = hold_values(1, np.array([0, 3000]), np.array([900.0, 300.0]))
        >>> time_ms.tolist(), ghi.tolist()
        ([0, 1000, 2000, 3000], [900.0, 900.0, 900.0, 300.0])
    """
    order = np.argsort(time_ms, kind="stable")
    slotted = _slot_one_sensor(step_s, time_ms[order], ghi[order], on_change=True)
    _, _, time_ms, ghi = with_held_values(slotted, ghi[order], to_ms(step_s), slice(None))
    return time_ms, ghi


def _slot_one_sensor(step_s: float, time_ms: Ints, ghi: Floats, on_change: bool) -> Slotted:
    count = len(time_ms)
    tracker = SlotTracker(step_s, np.array([on_change]))
    return tracker.update(np.zeros(count, np.int64), time_ms, ghi, np.zeros(count, bool))


@compiled
def _give_slots(
    states: Records,
    on_change: Bools,
    step_ms: int,
    sensor: Ints,
    ghi: Floats,
    ignored: Bools,
    time_ms: Ints,
    is_newer: Bools,
    held_slots: Ints,
    held_ghi: Floats,
) -> None:
    for i, row in enumerate(sensor):
        newest, time = states[row], time_ms[i]
        gap_ms = time - newest["time_ms"]
        if ignored[i] or gap_ms < 0:
            continue
        nearest = slot = (time + step_ms // 2) // step_ms
        if on_change[row]:
            if gap_ms <= HOLDS_FOR_MS:
                held_slots[i], held_ghi[i] = max(slot - newest["slot"] - 1, 0), newest["ghi"]
        elif gap_ms == 0:
            slot = newest["slot"]
        elif abs(gap_ms - step_ms) <= _JITTER_STEPS * step_ms:
            is_close = abs(time - (newest["slot"] + 1) * step_ms) <= (0.5 + _JITTER_STEPS) * step_ms
            slot = newest["slot"] + 1 if is_close else nearest
        if slot != nearest:
            time_ms[i] = slot * step_ms
        if gap_ms:
            if abs(gap_ms - newest["gap_ms"]) <= _JITTER_STEPS * gap_ms:
                usual_ms = newest["interval_ms"]
                is_same = abs(gap_ms - usual_ms) <= _JITTER_STEPS * gap_ms
                newest["interval_ms"] = usual_ms + (gap_ms - usual_ms) / 16 if is_same else gap_ms
            is_newer[i], newest["gap_ms"] = True, gap_ms
            newest["time_ms"], newest["slot"], newest["ghi"] = time, slot, ghi[i]
