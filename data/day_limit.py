"""How many days a body may cover. However few readings it has, a site's day costs a table of the sun and a file."""

from collections.abc import Iterator

import numpy as np

from ..models._arrays import Ints
from ..models.solar.station import DAY_MS
from .readings import EARLIEST_MS, LATEST_MS, Readings

#: A body may cover this many UTC dates for each site, and `MAX_EXTRA_DAYS` more for all of its sites together.
FREE_DAYS = 3
MAX_EXTRA_DAYS = 1500
# Our own senders keep well inside the limit.
_SENT_DAYS = MAX_EXTRA_DAYS // 3
_DATES = (LATEST_MS - EARLIEST_MS) // DAY_MS + 1


def day_keys(owner: Ints, time_ms: Ints) -> Ints:
    """A number for each pair of an owner, such as a site, and a UTC date."""
    date: Ints = (time_ms.clip(EARLIEST_MS, LATEST_MS) - EARLIEST_MS) // DAY_MS
    return owner * _DATES + date


def extra_days(site: Ints, time_ms: Ints) -> int:
    """How many dates the readings cover beyond each site's free ones."""
    if _is_brief(time_ms):
        return 0
    days = np.bincount(np.unique(day_keys(site, time_ms)) // _DATES)
    return int(np.maximum(days - FREE_DAYS, 0).sum())


def within_day_limit(readings: Readings) -> Iterator[Readings]:
    """The readings in order, in parts that each fit the limit whichever sites their sensors belong to."""
    if _is_brief(readings.time_ms) or len(np.unique(day_keys(readings.sensor, readings.time_ms))) <= _SENT_DAYS:
        yield readings
    else:
        yield from within_day_limit(readings[: len(readings) // 2])
        yield from within_day_limit(readings[len(readings) // 2 :])


def _is_brief(time_ms: Ints) -> bool:
    return not len(time_ms) or bool(time_ms.max() - time_ms.min() <= (FREE_DAYS - 1) * DAY_MS)
