"""The thread that indexes new events, off the path of any sender or alert."""

import logging
import sqlite3
import threading
import time
from typing import Self

from ..data.store.events import WORTH_INDEXING, EventStore

_LOOK_EVERY_S, _INDEX_EVERY_S = 0.1, 10.0

log = logging.getLogger(__name__)


class EventIndexer:
    def __init__(self, events: EventStore) -> None:
        self._events, self._stop = events, threading.Event()
        self._thread = threading.Thread(target=self._run, name="event indexer")

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()
        self._index()

    def _run(self) -> None:
        due_s, failed = 0.0, False
        while not self._stop.wait(_LOOK_EVERY_S):
            if time.monotonic() >= due_s or (self._events.unindexed >= WORTH_INDEXING and not failed):
                failed, due_s = not self._index(), time.monotonic() + _INDEX_EVERY_S

    def _index(self) -> bool:
        try:
            self._events.index()
        except (OSError, sqlite3.Error) as error:
            log.error("New events cannot be indexed, and wait in the main database: %s", error)
            return False
        return True
