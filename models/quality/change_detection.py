"""Finds lasting changes in daily figures with river's Page-Hinkley test. Applying it to these figures is ours."""

import math

import numpy as np
from river.drift import PageHinkley

from .._arrays import Floats

#: This many days at the start of a series define what is normal.
REFERENCE_DAYS = 14
#: A sensor counts as drifted only while its ratio to its neighbours differs from the normal one by this share.
MIN_SENSOR_CHANGE = 0.03
_RECENT_DAYS = 3
# In standard deviations. The test sums each day's departure beyond the slack, and fires when the sum passes the limit.
_SLACK, _LIMIT = 0.5, 10.0
# This is added to each day's share, so that a clear day's share of zero has a logarithm.
_SHARE_FLOOR = 1e-4


def _change_point(values: Floats, least_spread: float) -> int | None:
    """The index of the first value after a lasting change, or None. `least_spread` is a floor on the values' noise."""
    if len(values) <= REFERENCE_DAYS:
        return None
    day_to_day = float(np.sqrt(np.square(np.diff(values)).mean() / 2))
    spread = max(float(values[:REFERENCE_DAYS].std()), day_to_day, least_spread)
    detector = PageHinkley(min_instances=REFERENCE_DAYS, delta=_SLACK, threshold=_LIMIT, alpha=1)
    for value in (values / spread).tolist():
        detector.update(value)
        if detector.drift_detected:
            return int(np.abs(np.cumsum(values - values.mean())).argmax()) + 1
    return None


def class_shift(share: Floats) -> int | None:
    """Find a lasting change in how often a site has ramps.

    Args:
        share: Each day's share of ramps above the low class, from 0 to 1.

    Returns:
        The index of the first day after the change, or None if there is none.

    Example:
        >>> class_shift(np.array([0.01] * 20 + [0.2] * 10))
        20
    """
    return _change_point(np.log(share + _SHARE_FLOOR), 0.3)


def neighbour_ratios(kt: Floats) -> Floats:
    """Compare each sensor's daily clearness index (Kt) with the median of the other sensors'.

    Args:
        kt: Kt, with a row for each day and a column for each sensor; NaN where missing.

    Returns:
        The ratios, in the same shape. NaN on a day with fewer than three sensors, since two cannot show which is wrong.

    Example:
        >>> neighbour_ratios(np.array([[0.6, 0.6, 0.54]])).round(2).tolist()
        [[1.0, 1.0, 0.9]]
    """
    ratios = np.full(kt.shape, np.nan)
    for day in np.flatnonzero(np.isfinite(kt).sum(axis=1) >= 3):
        present = np.flatnonzero(np.isfinite(kt[day]))
        for place, sensor in enumerate(present):
            others = np.delete(kt[day, present], place)
            # With only two others, a faulty one would pull their median away, so the nearer of the two is taken.
            usual = np.median(others) if len(others) > 2 else others[np.abs(others - kt[day, sensor]).argmin()]
            ratios[day, sensor] = kt[day, sensor] / usual
    return ratios


def sensor_drift(ratio: Floats) -> tuple[float, int | None]:
    """Find whether a sensor has drifted from its neighbours.

    Args:
        ratio: The sensor's daily ratios from `neighbour_ratios`; NaN where unknown.

    Returns:
        The relative change from its first 14 days to its last three, which is NaN with fewer than 17 days; and the
        index of the day on which the drift began, or None if it has not drifted.

    Example:
        >>> change, since = sensor_drift(np.array([1.0] * 20 + [0.9] * 10))
        >>> round(change, 2), since
        (-0.1, 20)
    """
    known = np.flatnonzero(np.isfinite(ratio))
    if len(known) < REFERENCE_DAYS + _RECENT_DAYS:
        return math.nan, None
    logs = np.log(ratio[known])
    recent = np.expm1(logs[-_RECENT_DAYS:] - np.median(logs[:REFERENCE_DAYS]))
    change, since = float(np.median(recent)), _change_point(logs, 0.005)
    return change, int(known[since]) if since is not None and abs(change) >= MIN_SENSOR_CHANGE else None
