"""Writing results."""

import csv
import datetime as dt
import io
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ...data.errors import UserError
from ...data.store.files import durable_file

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", "\uff1d", "\uff0b", "\uff0d", "\uff20")


def write_file(path: Path, text: str) -> None:
    try:
        with durable_file(path, shared_folder=True) as file:
            file.write(text.encode(errors="replace"))
    except (OSError, ValueError) as error:
        raise UserError(f"cannot write {path}: {getattr(error, 'strerror', None) or error}") from None


def write_tables(folder: Path, tables: Mapping[str, Sequence[Mapping[str, Any]]]) -> None:
    for name, rows in tables.items():
        if rows:
            write_file(folder / f"{name}.csv", as_csv(rows))


def as_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    """A list in a row becomes numbered columns."""
    flat = [dict(pair for key, value in row.items() for pair in _spread(key, value)) for row in rows]
    text = io.StringIO()
    csv.writer(text).writerows([map(csv_cell, flat[0]), *(map(csv_cell, row.values()) for row in flat)])
    return text.getvalue()


def _spread(key: str, value: Any) -> list[tuple[str, Any]]:
    return [(f"{key}_{n}", each) for n, each in enumerate(value, 1)] if isinstance(value, list) else [(key, value)]


def csv_cell(value: Any) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe, wherever that program may start a cell."""
    if isinstance(value, str):
        parts = value.replace("\t", " ").split(";")
        return ";".join(f"'{part}" if part.lstrip(' "').startswith(_FORMULA_STARTS) else part for part in parts)
    if isinstance(value, float):
        return f"{value:.8g}" if math.isfinite(value) else ""
    if isinstance(value, dt.datetime):
        return f"{value:%Y-%m-%dT%H:%M:%SZ}"
    return "" if value is None else str(value).lower()
