"""The SQLite database: its format version, connections and transactions."""

import json
import sqlite3
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from importlib import resources
from pathlib import Path
from typing import Any

from filelock import FileLock

from ..errors import StoreError, check_format
from .durable_files import make_folder

FORMAT = 1
_APPLICATION_ID = int.from_bytes(b"ramp")
_BUSY_TIMEOUT_S = 30
_CACHE_KIB = 6000
_LOG_PAGES = 4000
_KEPT_LOG_BYTES = 64 * 2**20


class Database:
    """A pool of connections. A thread's statements inside `transaction` share one, and commit together."""

    def __init__(self, path: Path, schema_file: str = "schema.sql") -> None:
        self.path = path
        # SQLite makes a second writer sleep and try again, which takes far longer than waiting here.
        self._writing = threading.Lock()
        self._idle: list[sqlite3.Connection] = []
        self._local = threading.local()
        make_folder(path.parent)
        with FileLock(path.with_name(".setup.lock")), self._connection() as connection:
            version = connection.execute("PRAGMA user_version").fetchone()[0]
            owner = connection.execute("PRAGMA application_id").fetchone()[0]
            if owner != _APPLICATION_ID and connection.execute("SELECT 1 FROM sqlite_master").fetchone():
                raise StoreError(f"{path} is another program's database; choose another data_dir")
            check_format(path, version, FORMAT)
            if not version:
                schema = resources.files(__package__).joinpath(schema_file).read_text(encoding="utf-8")
                connection.executescript(
                    f"PRAGMA journal_mode = WAL; BEGIN; {schema}"
                    f"PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = {FORMAT}; COMMIT;"
                )

    def query(self, sql: str, parameters: Sequence[Any] | Mapping[str, Any] = ()) -> list[Any]:
        with self._connection() as connection:
            return connection.execute(sql, parameters).fetchall()

    def query_at_once(self, sql: str, columns: int, parameters: Sequence[Any] = ()) -> list[Any]:
        """For many rows of text and rough numbers, without giving up Python's lock for each."""
        names = ", ".join(f"c{number}" for number in range(columns))
        whole = f"WITH found({names}) AS ({sql}) SELECT json_group_array(json_array({names})) FROM found"
        return list(json.loads(self.query(whole, parameters)[0][0]))

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """On disk when the block ends, or not at all. An inner one joins the outer."""
        with self._connection() as connection:
            if connection.in_transaction:
                yield connection
                return
            with self._writing:
                connection.execute("BEGIN IMMEDIATE")
                try:
                    yield connection
                    connection.commit()
                except BaseException:
                    connection.rollback()
                    raise

    @contextmanager
    def frozen(self) -> Iterator[sqlite3.Connection]:
        """The database as it is now, whatever is written meanwhile."""
        with closing(sqlite3.connect(self.path, timeout=_BUSY_TIMEOUT_S, isolation_level=None)) as connection:
            connection.execute("BEGIN")
            connection.execute("SELECT count(*) FROM sqlite_master").fetchall()
            yield connection

    def mark(self, name: str) -> int:
        rows = self.query("SELECT value FROM marks WHERE name = ?", [name])
        return int(rows[0][0]) if rows else 0

    def set_mark(self, name: str, value: int) -> None:
        with self.transaction() as connection:
            connection.execute("INSERT OR REPLACE INTO marks VALUES (?, ?)", [name, value])

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        if held := getattr(self._local, "connection", None):
            yield held
            return
        try:
            connection = self._idle.pop()
        except IndexError:
            connection = sqlite3.connect(
                self.path, timeout=_BUSY_TIMEOUT_S, isolation_level=None, check_same_thread=False
            )
            connection.execute("PRAGMA synchronous = FULL")
            connection.execute(f"PRAGMA cache_size = -{_CACHE_KIB}")
            connection.execute(f"PRAGMA wal_autocheckpoint = {_LOG_PAGES}")
            connection.execute(f"PRAGMA journal_size_limit = {_KEPT_LOG_BYTES}")
        self._local.connection = connection
        try:
            yield connection
        finally:
            self._local.connection = None
            self._idle.append(connection)
