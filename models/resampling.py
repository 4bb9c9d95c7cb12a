"""Means over longer intervals."""

import numpy as np

from ._arrays import Floats, Ints
from .solar.station import Station

# A mean of less than this share of an interval is a reading at some other time.
_MIN_SHARE = 0.5


def interval_means(
    station: Station, time_ms: Ints, values: Floats, interval_ms: int, origin_ms: int = 0
) -> tuple[Ints, Floats]:
    """Each interval's start and mean, for readings in order of time. A reading belongs where its middle is."""
    valid = ~np.isnan(values)
    interval = (time_ms[valid] + station.midpoint_ms - origin_ms) // interval_ms
    if not len(interval):
        return interval, values[valid]
    starts = np.flatnonzero(np.diff(interval, prepend=interval[0] - 1))
    counts = np.diff(starts, append=len(interval))
    full = counts >= _MIN_SHARE * interval_ms / station.step_ms
    return interval[starts][full] * interval_ms + origin_ms, (np.add.reduceat(values[valid], starts) / counts)[full]
