"""The days that someone is looking at, kept in memory and topped up from the journal."""

import datetime as dt
import threading
from collections import OrderedDict
from dataclasses import dataclass

from ....data.readings import Readings
from ....data.store import Store

_MAX_DAYS = 32


@dataclass
class _Kept:
    readings: Readings
    fingerprint: str
    seq: int


class DayCache:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._kept: OrderedDict[tuple[str, str, dt.date], _Kept] = OrderedDict()
        self._lock = threading.Lock()

    def readings(self, site: str, sensor: str, date: dt.date) -> Readings:
        """One sensor's solar day, in no particular order and possibly with repeats."""
        with self._lock:
            key, history = (site, sensor, date), self._store.history
            kept = self._kept.pop(key, None)
            # Whatever leaves the journal changes history first, so looking in this order misses nothing.
            recent, seq = self._store.journal.recent(site, kept.seq if kept else 0)
            if kept is None or kept.fingerprint != history.fingerprint(site, date):
                recent, seq = (recent, seq) if kept is None else self._store.journal.recent(site)
                fingerprint = history.fingerprint(site, date)
                kept = _Kept(history.read(site, date).of_sensor(sensor), fingerprint, seq)
            if date in recent:
                kept.readings = Readings.join([kept.readings, recent[date].of_sensor(sensor)])
            kept.seq, self._kept[key] = seq, kept
            if len(self._kept) > _MAX_DAYS:
                self._kept.popitem(last=False)
            return kept.readings
