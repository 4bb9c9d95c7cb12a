"""The data directory: SQLite for the journal and results, Parquet for history. See docs/storage.md."""

import sqlite3
from pathlib import Path
from types import TracebackType
from typing import Self

from filelock import FileLock

from ..errors import StoreError
from .calibrations import Calibrations
from .database import Database
from .drift_records import Drifts
from .events import EventStore
from .history import History
from .journal import Journal
from .mutes import Mutes
from .outbox import Outbox
from .profiles import Profiles
from .results import Results
from .snapshots import SnapshotStore

DATABASE = "rampwatch.db"


class Store:
    """Every part may be used from several threads and processes at once."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        try:
            self.database = Database(folder / DATABASE)
            (folder / "locks").mkdir(exist_ok=True)
            events = EventStore(self.database, folder / "events.db", self.lock("events"))
        except OSError as error:
            raise StoreError(f"cannot use {folder} as data_dir: {error.strerror}") from None
        except sqlite3.Error as error:
            raise StoreError(f"cannot open the database in {folder}: {error}; check data_dir") from None
        self.history = History(folder / "history", folder / "locks")
        self.journal = Journal(self.database, self.history, self.lock("archive"))
        self.results = Results(self.database, events)
        self.mutes = Mutes(self.database)
        self.outbox = Outbox(self.database, self.results, self.mutes)
        self.calibrations = Calibrations(self.database)
        self.drifts = Drifts(self.database)
        self.profiles = Profiles(self.database)
        self.snapshots = SnapshotStore(folder / "snapshots", self.lock("snapshots"))

    def lock(self, name: str) -> FileLock:
        """A lock between processes, which the system frees if its holder dies."""
        return FileLock(self.folder / "locks" / f"{name}.lock")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        self.results.events.database.close()
        self.database.close()
