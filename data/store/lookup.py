"""Stored readings in order of time, whether they are in history yet or only in the journal."""

import datetime as dt
from collections.abc import Iterator, Sequence

import numpy as np

from ...models.solar.station import to_datetime
from ..readings import EARLIEST_MS, LATEST_MS, Readings
from . import Store

# A solar day's stamps lie within a day of the UTC date that shares its name, at any longitude.
_MARGIN = dt.timedelta(days=1)


def readings_between(
    store: Store, site: str, sensor: str | None, from_ms: int, to_ms: int, descending: bool = False
) -> Iterator[Readings]:
    """A day at a time, from `from_ms` up to but not including `to_ms`, sorted by time and then sensor id."""
    first, last = (to_datetime(min(max(ms, EARLIEST_MS), LATEST_MS)).date() for ms in (from_ms, to_ms))
    recent, _ = store.journal.recent(site)
    dates: Sequence[dt.date] = sorted({*store.history.dates(site), *recent}, reverse=descending)
    for date in dates:
        if first - _MARGIN <= date <= last + _MARGIN:
            day = Readings.join([store.history.read(site, date), *([recent[date]] if date in recent else [])])
            day = day if sensor is None else day.of_sensor(sensor)
            day = day[(day.time_ms >= from_ms) & (day.time_ms < to_ms)].distinct()
            rank = np.argsort(np.argsort(np.array(day.names, dtype=object)))
            order = np.lexsort((rank[day.sensor], day.time_ms))
            yield day[order[::-1] if descending else order]
