"""Putting readings in order of time where a sender has listed them newest first, or in no order."""

import numpy as np

from ..models._arrays import Ints
from .readings import Readings

# A clock that drops makes one step back among many forward. Reversed uploads make half of all steps or more.
_RARE_SHARE, _RARE_STEPS = 0.1, 2


def time_order(readings: Readings, body: Ints) -> Ints | None:
    """The order in which to score the rows, or None if it is the one that they have.

    `body` numbers each reading's body, ascending. Each body and sensor is judged alone, and no row leaves its body.
    """
    time_ms = readings.time_ms
    if not ((time_ms[1:] < time_ms[:-1]) & (body[1:] == body[:-1])).any():
        return None
    key = body * len(readings.names) + readings.sensor
    by_key = np.argsort(key, kind="stable")
    same_key = np.diff(key[by_key]) == 0
    step_ms = np.diff(time_ms[by_key]) * same_key
    if step_ms.min() >= 0:
        return None
    group = np.concatenate([[0], np.cumsum(~same_key)])
    back, forward = (np.bincount(group[1:], steps, group[-1] + 1) for steps in (step_ms < 0, step_ms > 0))
    disordered = (back > forward) | (back > np.maximum(_RARE_SHARE * (back + forward), _RARE_STEPS))
    rows, order = np.sort(by_key[disordered[group]]), np.arange(len(readings))
    order[rows] = rows[np.lexsort((readings.sensor[rows], time_ms[rows], body[rows]))]
    return order
