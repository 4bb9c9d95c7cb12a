"""Tells a shadow on one sensor from a cloud, by the sensors close to it. The rules are ours.

A ramp is local while two close sensors vouch for a steady sky. It is held for as long as a cloud's edge could take to
reach them, and is recalled if one of them then moves. A cloud therefore alerts with the second sensor that it reaches.
"""

from collections.abc import Sequence

import numpy as np

from .._arrays import NEVER, Bools, Codes, Floats, Ints, Records, State, compiled
from ..solar.station import to_ms

# Compiled functions may use only their own module's constants.
_NEVER = NEVER

# A cloud's edge is wider than this, so it cannot shade one sensor and leave the next in full sun for long.
_CLOSE_M = 20.0
_MAX_NEIGHBOURS, _WITNESSES = 8, 2
# A slow edge, at 2 m/s, crosses that distance in this time.
_CROSSING_MS = 10_000
# A sensor has moved if it has a moderate ramp, or one of this many W/m².
_MOVED = 40.0
# A witness is no further behind than this or two steps, has changed its value this recently, and is within this share
# of one end of the ramp.
_MAX_LAG_MS, _MAX_REPEAT_MS, _AGREEMENT = 60_000, 20 * 60_000, 0.2

_STATE = np.dtype(
    [
        ("time_ms", "i8"),  # Of the newest reading with a ramp.
        ("ghi", "f8"),
        ("changed_ms", "i8"),
        ("moved_ms", "i8"),
        ("holding_from_ms", "i8"),  # The first local ramp that may yet be recalled, or `NEVER`.
        # The worst of those.
        ("held_ms", "i8"),
        ("window", "i8"),
        ("delta", "f8"),
        ("z", "f8"),
        ("level", "i8"),
    ]
)
#: The reading at `row` showed that its sensor's ramps since `from_ms` were not local. The rest is the worst of them.
RECALL = np.dtype(
    [
        ("row", "i8"),
        ("from_ms", "i8"),
        ("time_ms", "i8"),
        ("window", "i8"),
        ("delta", "f8"),
        ("z", "f8"),
        ("level", "i8"),
    ]
)


def close_neighbours(positions_m: Sequence[tuple[float, float] | None]) -> Ints:
    """For each of a site's sensors, the nearest of the close ones, padded with -1. One with too few has none."""
    neighbours = np.full((len(positions_m), _MAX_NEIGHBOURS), -1)
    places = np.array([place or (np.nan, np.nan) for place in positions_m])
    for own in np.flatnonzero(~np.isnan(places[:, 0])):
        distance_m = np.hypot(*(places - places[own]).T)
        distance_m[own] = np.inf
        close = np.flatnonzero(distance_m <= _CLOSE_M)
        if len(close) >= _WITNESSES:
            nearest = close[np.argsort(distance_m[close], kind="stable")][:_MAX_NEIGHBOURS]
            neighbours[own, : len(nearest)] = nearest
    return neighbours


class NeighbourTracker:
    """Compares the ramps of many sensors with those of their close neighbours.

    Args:
        neighbours: A row for each sensor, as `close_neighbours` gives them.
        step_s: Seconds between readings.
        moderate: The class of a moderate ramp.
        high: The lowest class that can alert.
    """

    def __init__(self, neighbours: Ints, step_s: float, moderate: int, high: int) -> None:
        self._neighbours, self._rules = neighbours, (to_ms(step_s), moderate, high)
        #: Whether any sensor has close neighbours.
        self.active = bool((neighbours >= 0).any())
        self._state = np.zeros(len(neighbours), _STATE)
        for name in ("time_ms", "changed_ms", "moved_ms", "holding_from_ms"):
            self._state[name] = NEVER
        self.state: State = {"neighbours": self._state} if self.active else {}

    def update(
        self, sensor: Ints, time_ms: Ints, ghi: Floats, delta: Floats, z: Floats, level: Codes, known: Bools
    ) -> tuple[Bools, Records]:
        """Add readings in W/m² with their ramps. Those that are `known` to be a shadow's tell nothing of the sky.

        Returns:
            For each reading, whether its ramps are local; and the `RECALL`s of earlier ones.
        """
        local, recalls = np.zeros(len(sensor), bool), np.empty(len(sensor) if self.active else 0, RECALL)
        # With no close sensors the loop gets no readings. It is still called, so that it is compiled at start-up.
        arguments = *self._rules, sensor[: len(recalls)], time_ms, ghi, delta, z, level, known
        count = _compare(self._state, self._neighbours, local, recalls, *arguments)
        return local, recalls[:count]


@compiled
def _compare(
    states: Records,
    neighbours: Ints,
    local: Bools,
    recalls: Records,
    step_ms: int,
    moderate: int,
    high: int,
    sensor: Ints,
    time_ms: Ints,
    ghi: Floats,
    delta: Floats,
    z: Floats,
    level: Codes,
    known: Bools,
) -> int:
    count, max_lag_ms = 0, max(_MAX_LAG_MS, 2 * step_ms)
    for i, row in enumerate(sensor):
        own, time, worst = states[row], time_ms[i], -1
        for window in range(delta.shape[1]):
            if level[i, window] < 0:
                continue
            own["time_ms"], rank = time, (level[i, window], abs(delta[i, window]))
            if (rank[0] >= moderate or rank[1] >= _MOVED) and not known[i, window]:
                own["moved_ms"] = time
            if rank[0] >= high and (worst < 0 or rank > (level[i, worst], abs(delta[i, worst]))):
                worst = window
        if own["time_ms"] == time and ghi[i] != own["ghi"]:
            own["ghi"], own["changed_ms"] = ghi[i], time

        if own["holding_from_ms"] != _NEVER:
            moved, caught_up = _since(states, neighbours[row], own["holding_from_ms"], own["held_ms"])
            if moved or (not caught_up and time - own["held_ms"] > max_lag_ms + _CROSSING_MS):
                recall = recalls[count]
                recall["row"], recall["from_ms"], recall["time_ms"] = i, own["holding_from_ms"], own["held_ms"]
                recall["window"], recall["delta"] = own["window"], own["delta"]
                recall["z"], recall["level"] = own["z"], own["level"]
                count += 1
                own["holding_from_ms"] = _NEVER
            elif caught_up:
                own["holding_from_ms"] = _NEVER

        if worst < 0 or not _is_local(states, neighbours[row], time, max_lag_ms, ghi[i], ghi[i] - delta[i, worst]):
            continue
        local[i] = True
        if known[i, worst]:
            continue
        is_first = own["holding_from_ms"] == _NEVER
        if is_first:
            own["holding_from_ms"] = time
        if is_first or (int(level[i, worst]), abs(delta[i, worst])) > (int(own["level"]), abs(own["delta"])):
            own["held_ms"], own["window"], own["delta"] = time, worst, delta[i, worst]
            own["z"], own["level"] = z[i, worst], level[i, worst]
    return count


@compiled
def _is_local(states: Records, neighbours: Ints, time_ms: int, max_lag_ms: int, ghi: float, before: float) -> bool:
    witnesses = 0
    for row in neighbours:
        if row < 0 or time_ms - states[row]["time_ms"] > max_lag_ms:
            continue
        other = states[row]
        if other["moved_ms"] >= min(time_ms, other["time_ms"]) - _CROSSING_MS:
            return False
        agrees = min(abs(other["ghi"] - ghi), abs(other["ghi"] - before)) <= _AGREEMENT * max(ghi, before)
        witnesses += agrees and time_ms - other["changed_ms"] <= _MAX_REPEAT_MS
    return witnesses >= _WITNESSES


@compiled
def _since(states: Records, neighbours: Ints, from_ms: int, held_ms: int) -> tuple[bool, bool]:
    """Whether a neighbour has moved since the first held ramp, and whether enough have had time to show the worst."""
    moved, caught_up = False, 0
    for row in neighbours:
        if row >= 0:
            moved |= states[row]["moved_ms"] >= from_ms - _CROSSING_MS
            caught_up += states[row]["time_ms"] >= held_ms + _CROSSING_MS
    return moved, caught_up >= _WITNESSES
