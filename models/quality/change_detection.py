"""Lasting changes in daily figures, found by river's Page-Hinkley test."""

import math

import numpy as np
from river.drift import PageHinkley

from .._arrays import Floats

#: The days that say what is normal.
REFERENCE_DAYS = 14
#: A sensor has drifted while it is this far from its former ratio to its neighbours.
MIN_SENSOR_CHANGE = 0.03
_RECENT_DAYS = 3
# In standard deviations: each day's departure past the slack adds up, until the sum passes the limit.
_SLACK, _LIMIT = 0.5, 10.0
# One ramp in ten thousand stands for none, so that clear days have a logarithm.
_FEWEST = 1e-4


def _change_point(values: Floats, least_spread: float) -> int | None:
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
    """From each day's share of ramps above low: the first day of a new regime, if there is one."""
    return _change_point(np.log(share + _FEWEST), 0.3)


def neighbour_ratios(kt: Floats) -> Floats:
    """Each sensor's Kt over the median of the others', a row a day. It takes three to tell which one is off."""
    ratios = np.full(kt.shape, np.nan)
    for day in np.flatnonzero(np.isfinite(kt).sum(axis=1) >= 3):
        present = np.flatnonzero(np.isfinite(kt[day]))
        for place, sensor in enumerate(present):
            others = np.delete(kt[day, present], place)
            # The median of two would blame both for the third, so there the nearer one is taken.
            usual = np.median(others) if len(others) > 2 else others[np.abs(others - kt[day, sensor]).argmin()]
            ratios[day, sensor] = kt[day, sensor] / usual
    return ratios


def sensor_drift(ratio: Floats) -> tuple[float, int | None]:
    """From a sensor's daily ratios: its change since the reference days, and if it has drifted, from which day."""
    known = np.flatnonzero(np.isfinite(ratio))
    if len(known) < REFERENCE_DAYS + _RECENT_DAYS:
        return math.nan, None
    logs = np.log(ratio[known])
    recent = np.expm1(logs[-_RECENT_DAYS:] - np.median(logs[:REFERENCE_DAYS]))
    change, since = float(np.median(recent)), _change_point(logs, 0.005)
    return change, int(known[since]) if since is not None and abs(change) >= MIN_SENSOR_CHANGE else None
