"""Applying a database's numbered SQL scripts in order."""

import logging
import sqlite3
from importlib import resources
from pathlib import Path

from ...errors import StoreError
from ...formats import check_format

_APPLICATION_ID = int.from_bytes(b"ramp")

log = logging.getLogger(__name__)


def scripts_for(database: Path) -> list[str]:
    """Script n makes format n from format n - 1. The first starts from an empty database."""
    files = sorted(resources.files(__package__).joinpath(database.stem).iterdir(), key=lambda file: file.name)
    files = [file for file in files if file.name.endswith(".sql")]
    for number, file in enumerate(files, 1):
        if not file.name.startswith(f"{number:04}_"):
            raise RuntimeError(f"the migration {file.name} is out of sequence; number {number:04} comes next")
    return [file.read_text(encoding="utf-8") for file in files]


def stored_format(connection: sqlite3.Connection, database: Path) -> int:
    """The database's format, or 0 if it is empty. One that this release cannot read is refused."""
    (owner,) = connection.execute("PRAGMA application_id").fetchone()
    if owner != _APPLICATION_ID and connection.execute("SELECT 1 FROM sqlite_master").fetchone():
        raise StoreError(f"{database} is another program's database; choose another data_dir")
    (found,) = connection.execute("PRAGMA user_version").fetchone()
    check_format(database, found, len(scripts_for(database)))
    return int(found)


def migrate(connection: sqlite3.Connection, database: Path) -> None:
    """Each script commits together with its format number, so a crash leaves one whole format or the next."""
    found = stored_format(connection, database)
    if not found:
        connection.execute("PRAGMA journal_mode = WAL")
    for number, script in enumerate(scripts_for(database)[found:], found + 1):
        try:
            connection.executescript(
                f"BEGIN IMMEDIATE;\n{script}\n;"
                f"PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = {number}; COMMIT;"
            )
        except BaseException:
            connection.rollback()
            raise
        if found:
            log.info("Upgraded %s to format %d", database, number)
