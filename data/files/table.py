"""A CSV file as readings: wide, with a column a sensor, or long, with a `sensor` column."""

import csv
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ...models._arrays import NEVER, Bools, Ints
from ...models.quality import without_sentinels
from ..errors import FileError, UserError, listed, quoted, suggestion
from ..readings import Readings
from ..units import UNITS, unit_named, watts_per
from .header import HEAD_LINES, Header, find_header
from .selection import Selection, select_columns, select_sensors
from .source import open_source
from .stamps import localize, parse_stamps, parse_zone
from .values import NumberReader

_CELLS_AT_ONCE = 400_000


@dataclass(frozen=True)
class ReadOptions:
    """The flags of every command that reads a file."""

    tz: str | None = None
    columns: Sequence[str] = ()
    unit: str | None = None
    sensor: str | None = None


@dataclass(frozen=True)
class Table:
    """A file's readings in order of time, and what the user should know about how it was read."""

    readings: Readings
    notes: list[str]
    why_empty: str


class TooFewRowsError(FileError):
    pass


@dataclass
class _LeftOut:
    """Counts of what could not be read, by kind, with the first example of each."""

    counts: dict[str, int] = field(default_factory=dict)
    examples: dict[str, str] = field(default_factory=dict)

    def add(self, kind: str, count: int, line: int, text: str) -> None:
        self.counts[kind] = self.counts.get(kind, 0) + count
        self.examples.setdefault(kind, f"line {line}: {quoted(text)}")

    def add_cells(self, kind: str, bad: Bools, lines: Ints, text: pd.Series) -> None:
        if bad.any():
            self.add(kind, int(bad.sum()), lines[bad.argmax()], text.iloc[bad.argmax()])

    def notes(self) -> list[str]:
        return [f"{kind}: {count:,}, the first at {self.examples[kind]}" for kind, count in self.counts.items()]


_BAD_STAMP = "Rows left out because the time is not ISO 8601 or Unix seconds"
_RAGGED = "Rows left out because they do not have the header's number of cells"
_BAD_VALUE = "Values taken as missing because they are not numbers"


class TableReader:
    """Reads a table's lines, all at once or as a logger appends them.

    Args:
        head: The first lines.
        sensors: Whose readings to take, with each one's scale for values in no stated unit; None for all.

    Attributes:
        newest_ms: The latest stamp so far, which settles the hour that autumn repeats.
        step_s: The step so far, which turns energies into power.
    """

    def __init__(self, head: Sequence[str], path: Path, sensors: Mapping[str, float] | None, options: ReadOptions):
        self._path, self._sensors, self._options = path, sensors, options
        self._zone = parse_zone(options.tz) if options.tz else None
        if options.unit and not unit_named(options.unit):
            raise UserError(f"--unit {quoted(options.unit)} is not a unit of irradiance; choose from {listed(UNITS)}")
        self.header = find_header(head, path)
        self._selection = select_columns(self.header, sensors, options.columns, options.sensor, path)
        self._numbers = NumberReader(self.header.delimiter)
        self.newest_ms = NEVER
        self.step_s: float | None = None

    def read(self, lines: Iterator[str], lines_before: int, on_chunk: Callable[[], None] = lambda: None) -> Table:
        header, left_out, parts, naive_parts = self.header, _LeftOut(), [], []
        for numbers, rows in _chunks(lines, lines_before, header, left_out, self._path):
            readings, naive = _convert(rows, numbers, header, self._selection, self._numbers, left_out)
            if naive.any() and self._zone is None:
                raise FileError(
                    f"{self._path} has times with no zone; pass --tz with a name such as Europe/Rome, "
                    "or with the logger's fixed offset such as UTC-7"
                )
            parts.append(readings)
            naive_parts.append(naive)
            on_chunk()
        readings, notes = Readings.join(parts), self._selection.notes + left_out.notes()
        if not len(readings):
            return Table(readings, notes, _why_empty(self._path, left_out))
        if self._zone is not None:
            naive = np.concatenate(naive_parts)
            readings.time_ms[naive] = localize(
                readings.time_ms[naive], readings.sensor[naive], self._zone, self.newest_ms
            )
            if skipped := int((readings.time_ms == NEVER).sum()):
                notes.append(f"Readings left out because clocks in {self._options.tz} skipped their time: {skipped:,}")
                readings = readings[readings.time_ms != NEVER]
        if header.sensor is not None:
            known = readings.names if self._sensors is None else self._sensors
            readings = select_sensors(readings, known, self._options.sensor, notes)
        self.newest_ms = int(readings.time_ms.max(initial=self.newest_ms))
        readings = self._in_watts(readings)
        return Table(readings[np.argsort(readings.time_ms, kind="stable")], notes, f"{self._path}: {'; '.join(notes)}")

    def _in_watts(self, readings: Readings) -> Readings:
        columns, factors = self._selection.columns, []
        for number, name in enumerate(readings.names):
            column, scale = columns[number if self.header.sensor is None else 0], (self._sensors or {}).get(name, 1.0)
            stated = self._options.unit or column.unit
            if (unit := unit_named(stated or "")) is None and stated and scale == 1:
                raise FileError(
                    f"{self._path}: column {quoted(column.title)} is not in a unit of irradiance; "
                    f"give its sensor a scale, or pass --unit and {suggestion('', UNITS)}"
                )
            if unit and UNITS[unit][1]:
                self.step_s = self.step_s or typical_step_s(readings)
                if self.step_s is None:
                    raise TooFewRowsError(f"{self._path} has too few rows to turn {unit} into W/m²")
            factors.append(watts_per(unit, self.step_s or 1) if unit else scale)
        if set(factors) <= {1.0}:
            return readings
        return replace(readings, ghi=(readings.ghi * np.array(factors)[readings.sensor]).round(6))


def read_table(
    path: Path,
    sensors: Mapping[str, float] | None,
    options: ReadOptions,
    progress: Callable[[float], None] = lambda share: None,
) -> Table:
    """Read those sensors' readings, or with None all. `progress` hears the share of the file read so far."""
    with open_source(path) as source:
        head, size = list(itertools.islice(source.lines, HEAD_LINES)), path.stat().st_size
        reader = TableReader(head, path, sensors, options)
        table = reader.read(
            itertools.chain(head[reader.header.lines :], source.lines),
            reader.header.lines,
            lambda: progress(source.raw.tell() / size if size and source.raw.seekable() else 0.0),
        )
    if not len(table.readings):
        raise FileError(table.why_empty)
    if source.guessed_encoding:
        table.notes.append("The file is not Unicode, so it was read as Windows-1252")
    return table


def typical_step_s(readings: Readings) -> float | None:
    """The median time between a sensor's readings."""
    ordered = readings.distinct()
    gaps_ms = np.diff(ordered.time_ms)[np.diff(ordered.sensor) == 0]
    return float(np.median(gaps_ms)) / 1000 if len(gaps_ms) else None


def _chunks(
    lines: Iterator[str], lines_before: int, header: Header, left_out: _LeftOut, path: Path
) -> Iterator[tuple[Ints, list[list[str]]]]:
    """Rows of the header's width, with their line numbers."""
    reader = csv.reader(lines, delimiter=header.delimiter, skipinitialspace=True, strict=False)
    needed = 1 + max(*header.time, header.sensor or 0, *(column.index for column in header.values))
    numbers: list[int] = []
    rows: list[list[str]] = []
    line = lines_before
    try:
        for row in reader:
            line, previous = lines_before + reader.line_num, line
            if line - previous > HEAD_LINES:
                raise csv.Error
            if len(row) != header.width or not row[header.time[0]]:
                if not "".join(row).strip():
                    continue
                if len(row) < needed or "".join(row[header.width :]).strip():
                    left_out.add(_RAGGED, 1, line, header.delimiter.join(row))
                    continue
            numbers.append(line)
            rows.append(row)
            if len(rows) * header.width >= _CELLS_AT_ONCE:
                yield np.array(numbers), rows
                numbers, rows = [], []
    except csv.Error:
        raise FileError(f"{path} has a quote that never closes, at or before line {line + 1}; remove it") from None
    if rows:
        yield np.array(numbers), rows


def _convert(
    rows: list[list[str]], lines: Ints, header: Header, selection: Selection, numbers: NumberReader, left_out: _LeftOut
) -> tuple[Readings, Bools]:
    """A chunk's readings, and which of them have a stamp with no zone."""

    def text(*columns: int) -> pd.Series:
        return pd.Series([row[column] for row in rows for column in columns], dtype="string[pyarrow]")

    stamps = text(header.time[0]) if len(header.time) == 1 else text(header.time[0]) + " " + text(header.time[1])
    time_ms, naive = parse_stamps(stamps)
    left_out.add_cells(_BAD_STAMP, time_ms == NEVER, lines, stamps)

    count = len(selection.columns)
    cells, dated = text(*(column.index for column in selection.columns)), np.repeat(time_ms != NEVER, count)
    ghi, unreadable = numbers.read(cells)
    left_out.add_cells(_BAD_VALUE, unreadable & dated, np.repeat(lines, count), cells)
    if header.sensor is None:
        names, sensor = selection.sensors, np.tile(np.arange(count), len(rows))
    else:
        sensor, found = text(header.sensor).str.strip().factorize()
        names = list(found)
    readings = Readings(names, sensor.astype(np.int64), np.repeat(time_ms, count), without_sentinels(ghi))
    return readings[dated], np.repeat(naive, count)[dated]


def _why_empty(path: Path, left_out: _LeftOut) -> str:
    if _BAD_STAMP in left_out.examples:
        return (
            f"{path}, {left_out.examples[_BAD_STAMP]} is not a time that can be read one way only; "
            "write times as ISO 8601 (2024-06-01T12:00:00Z) or Unix seconds"
        )
    if _RAGGED in left_out.examples:
        return f"{path}, {left_out.examples[_RAGGED]} does not have the header's number of cells; nor does any row"
    return f"{path} has a header but no readings"
