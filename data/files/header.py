"""Finding a table's header and delimiter, and what its columns hold."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ..errors import FileError, quoted
from ..units import unit_named

#: The header must be within this many lines of the top.
HEAD_LINES = 100
_DELIMITERS = ",;\t|"
_TIME_NAME = re.compile(r"(time|time ?stamp|date[ _/-]?time|date)([ _]utc)?", re.IGNORECASE)
_SENSOR_NAME = re.compile(r"sensor([ _]?id)?", re.IGNORECASE)
_BRACKETS = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]", re.DOTALL)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


class NoHeaderError(FileError):
    pass


@dataclass(frozen=True)
class Column:
    """A column of values. `unit` is what its title has in brackets, if anything."""

    index: int
    title: str
    name: str
    unit: str | None


@dataclass(frozen=True)
class Header:
    """A table's layout.

    Attributes:
        lines: How many lines come before the data.
        time: The column of stamps, or those of date and time.
        sensor: The column of sensor ids in a long table; None in a wide one.
    """

    lines: int
    delimiter: str
    width: int
    time: tuple[int, ...]
    sensor: int | None
    values: tuple[Column, ...]


def find_header(head: Sequence[str], path: Path) -> Header:
    if not any(line.strip() for line in head):
        raise NoHeaderError(f"{path} is empty")
    for number, line in enumerate(head):
        delimiter = max(_DELIMITERS, key=lambda delimiter: len(_cells(line, delimiter)))
        columns = [_column(index, title) for index, title in enumerate(_cells(line, delimiter))]
        named = [column for column in columns if _TIME_NAME.fullmatch(column.name)]
        by_name = {column.name.lower(): column for column in named}
        next_cells = _cells(head[number + 1], delimiter) if number + 1 < len(head) else []
        if "date" in by_name and "time" in by_name:
            time = [by_name["date"], by_name["time"]]
        elif named:
            time = sorted(named, key=lambda column: column.name.lower() == "date")[:1]
        elif next_cells and _ISO_DATE.match(next_cells[0]) and columns and not _ISO_DATE.match(columns[0].title):
            time = columns[:1]
        else:
            continue
        rest = [column for column in columns if column.name and column not in time]
        sensor = next((column for column in rest if _SENSOR_NAME.fullmatch(column.name)), None)
        if values := tuple(column for column in rest if column is not sensor):
            _check_titles(values, path)
            time_columns = tuple(column.index for column in time)
            # A row of units that went unread would make kW/m² pass for W/m².
            if len(next_cells) == len(columns) and any(unit_named(cell) for cell in next_cells):
                values = tuple(replace(c, unit=next_cells[c.index].strip("[]()") or c.unit) for c in values)
                number += 1
            return Header(number + 1, delimiter, len(columns), time_columns, sensor.index if sensor else None, values)
    raise NoHeaderError(
        f"{path} has no header with a time column; it needs a line such as `time,ghi` above the readings"
    )


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return []


def _column(index: int, title: str) -> Column:
    bracketed = _BRACKETS.fullmatch(title) if len(title) < 200 else None
    return Column(index, title, bracketed[1], bracketed[2]) if bracketed else Column(index, title, title, None)


def _check_titles(columns: Sequence[Column], path: Path) -> None:
    seen = set()
    for column in columns:
        if column.title in seen:
            raise FileError(f"{path} has two columns called {quoted(column.title)}; rename one")
        seen.add(column.title)
