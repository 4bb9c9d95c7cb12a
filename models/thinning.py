"""Fewer points for a chart, with no peak or gap lost."""

import numpy as np

from ._arrays import Floats, Ints


def bins_of(time_ms: Ints, span_ms: int, count: int) -> Ints:
    """Give each time the number of its bin, such that a chart of `span_ms` holds about `count` bins.

    Bins are fixed in time, so a chart that scrolls keeps the same points and does not flicker.
    """
    return time_ms // max(span_ms // count, 1)


def peak_rows(bins: Ints, values: Floats) -> Ints:
    """The row with the largest value in each bin that has one. `bins` must not decrease."""
    rows = np.flatnonzero(~np.isnan(values))
    if not len(rows):
        return rows
    starts = np.flatnonzero(np.diff(bins[rows], prepend=bins[rows[0]] - 1))
    highest = np.repeat(np.maximum.reduceat(values[rows], starts), np.diff(starts, append=len(rows)))
    peaks = rows[values[rows] == highest]
    return np.asarray(peaks[np.diff(bins[peaks], prepend=bins[peaks[0]] - 1) > 0])


def thin_line(time_ms: Ints, values: Floats, bins: Ints, gap_ms: float) -> tuple[Ints, Floats]:
    """Keep each bin's lowest and highest point, and the points on either side of each gap.

    Args:
        time_ms: Times in increasing order, Unix milliseconds.
        values: The line's values, in any unit; NaN where missing.
        bins: Each point's bin, from `bins_of`.
        gap_ms: The longest time between two values that is not a gap, milliseconds.

    Returns:
        The kept times and values, with a NaN inserted in each gap so that the chart breaks the line there.
    """
    valid = np.flatnonzero(~np.isnan(values))
    before_gap = np.diff(time_ms[valid]) > gap_ms
    ends = valid[:-1][before_gap]
    edges = valid[:1], valid[-1:], ends, valid[1:][before_gap]
    rows = np.unique(np.concatenate([peak_rows(bins, values), peak_rows(bins, -values), *edges]))
    breaks = rows.searchsorted(ends) + 1
    return np.insert(time_ms[rows], breaks, time_ms[ends]), np.insert(values[rows], breaks, np.nan)
