"""Means over longer intervals."""

import numpy as np

from ._arrays import Floats, Ints
from .solar.station import Station

# An interval needs this share of its readings. A mean of fewer would not represent the whole interval.
_MIN_SHARE = 0.5


def interval_means(
    station: Station, time_ms: Ints, values: Floats, interval_ms: int, origin_ms: int = 0
) -> tuple[Ints, Floats]:
    """Average readings over longer intervals. A reading belongs to the interval that holds its middle.

    Args:
        station: How the readings were sampled.
        time_ms: Their stamps in increasing order, Unix milliseconds.
        values: The readings, in any unit; NaN where missing.
        interval_ms: The length of an interval, milliseconds.
        origin_ms: The start of any one interval, Unix milliseconds.

    Returns:
        The start (Unix milliseconds) and the mean of each interval that has at least half of its readings.
    """
    valid = ~np.isnan(values)
    interval = (time_ms[valid] + station.midpoint_ms - origin_ms) // interval_ms
    if not len(interval):
        return interval, values[valid]
    starts = np.flatnonzero(np.diff(interval, prepend=interval[0] - 1))
    counts = np.diff(starts, append=len(interval))
    full = counts >= _MIN_SHARE * interval_ms / station.step_ms
    return interval[starts][full] * interval_ms + origin_ms, (np.add.reduceat(values[valid], starts) / counts)[full]
