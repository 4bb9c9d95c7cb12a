"""Telling new readings from repeats and late ones."""

import numpy as np

from ..data.readings import Outcome
from ..models._arrays import NEVER, Bools, Codes, Ints, Records, compiled

#: A repeat from further back than this counts as late. History keeps one copy either way.
REMEMBERED_SLOTS = 4096
# Two bits a slot. A value outranks a null, so it is stored when it follows one.
_NOTHING, _NULL, _VALUE = range(3)
_NEW, _NEW_NULL, _LATE, _REPEAT = range(4)
_OUTCOMES = np.array([Outcome.SCORED, Outcome.MISSING, Outcome.LATE, Outcome.DUPLICATE], np.int8)


class Sequencer:
    def __init__(self, sensors: int) -> None:
        self.state: Records = np.zeros(sensors, [("slot", "i8"), ("seen", "u1", (REMEMBERED_SLOTS // 4,))])
        self.state["slot"] = NEVER

    def update(self, sensor: Ints, slot: Ints, missing: Bools) -> Codes:
        """Each reading's `Outcome`."""
        return _OUTCOMES[_sequence(self.state, sensor, slot, missing)]


@compiled
def _sequence(state: Records, sensor: Ints, slot: Ints, missing: Bools) -> Ints:
    verdict = np.empty(len(sensor), np.int64)
    for i in range(len(sensor)):
        own = state[sensor[i]]
        seen, ahead = own["seen"], slot[i] - own["slot"]
        mark = _NULL if missing[i] else _VALUE
        if ahead > 0:
            for skipped in range(1, min(ahead, REMEMBERED_SLOTS)):
                _set(seen, slot[i] - skipped, _NOTHING)
            own["slot"] = slot[i]
            verdict[i] = _NEW_NULL if missing[i] else _NEW
        elif ahead <= -REMEMBERED_SLOTS:
            verdict[i] = _LATE
            continue
        elif _get(seen, slot[i]) >= mark:
            verdict[i] = _REPEAT
            continue
        else:
            verdict[i] = _LATE
        _set(seen, slot[i], mark)
    return verdict


@compiled
def _get(seen: Records, slot: int) -> int:
    return int(seen[slot % REMEMBERED_SLOTS // 4] >> slot % 4 * 2 & 3)


@compiled
def _set(seen: Records, slot: int, mark: int) -> None:
    byte, shift = slot % REMEMBERED_SLOTS // 4, slot % 4 * 2
    seen[byte] = seen[byte] & ~(3 << shift) | mark << shift
