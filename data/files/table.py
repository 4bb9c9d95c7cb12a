"""A CSV file as readings: wide, with a column a sensor, or long, with a `sensor` column."""

import csv
import itertools
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ...models._arrays import NEVER, Bools, Ints
from ...models.quality import without_sentinels
from ..errors import FileError, UserError, listed, quoted, suggestion
from ..readings import Readings
from .header import HEAD_LINES, Header, find_header
from .selection import Selection, select_columns, select_sensors
from .source import open_source
from .stamps import localize, parse_stamps, parse_zone
from .values import UNITS, NumberReader, unit_named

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


def read_table(
    path: Path,
    sensors: Collection[str] | None,
    options: ReadOptions,
    progress: Callable[[float], None] = lambda share: None,
) -> Table:
    """Read those sensors' readings, or with None all. `progress` hears the share of the file read so far."""
    zone = parse_zone(options.tz) if options.tz else None
    if options.unit and not unit_named(options.unit):
        raise UserError(f"--unit {quoted(options.unit)} is not a unit of irradiance; choose from {listed(UNITS)}")
    left_out, parts, naive_parts = _LeftOut(), [], []
    with open_source(path) as source:
        head = list(itertools.islice(source.lines, HEAD_LINES))
        header = find_header(head, path)
        selection = select_columns(header, sensors, options.columns, options.sensor, path)
        numbers, size = NumberReader(header.delimiter), path.stat().st_size
        for lines, rows in _chunks(itertools.chain(head[header.lines :], source.lines), header, left_out, path):
            readings, naive = _convert(rows, lines, header, selection, numbers, left_out)
            if naive.any() and zone is None:
                raise FileError(
                    f"{path} has times with no zone; pass --tz with a name such as Europe/Rome, "
                    "or with the logger's fixed offset such as UTC-7"
                )
            parts.append(readings)
            naive_parts.append(naive)
            progress(source.raw.tell() / size if size and source.raw.seekable() else 0.0)

    readings, notes = Readings.join(parts), selection.notes + left_out.notes()
    if not len(readings):
        raise FileError(_why_empty(path, left_out))
    if source.guessed_encoding:
        notes.append("The file is not Unicode, so it was read as Windows-1252")
    if zone is not None:
        naive = np.concatenate(naive_parts)
        readings.time_ms[naive] = localize(readings.time_ms[naive], readings.sensor[naive], zone)
        if skipped := int((readings.time_ms == NEVER).sum()):
            notes.append(f"Readings left out because clocks in {options.tz} skipped their time: {skipped:,}")
            readings = readings[readings.time_ms != NEVER]
    readings = _in_watts(readings, selection, options.unit, path)
    if header.sensor is not None:
        readings = select_sensors(readings, readings.names if sensors is None else sensors, options.sensor, notes, path)
    return Table(readings[np.argsort(readings.time_ms, kind="stable")], notes)


def typical_step_s(readings: Readings) -> float | None:
    """The median time between a sensor's readings."""
    ordered = readings.distinct()
    gaps_ms = np.diff(ordered.time_ms)[np.diff(ordered.sensor) == 0]
    return float(np.median(gaps_ms)) / 1000 if len(gaps_ms) else None


def _chunks(
    lines: Iterator[str], header: Header, left_out: _LeftOut, path: Path
) -> Iterator[tuple[Ints, list[list[str]]]]:
    """Rows of the header's width, with their line numbers."""
    reader = csv.reader(lines, delimiter=header.delimiter, skipinitialspace=True, strict=False)
    needed = 1 + max(*header.time, header.sensor or 0, *(column.index for column in header.values))
    numbers: list[int] = []
    rows: list[list[str]] = []
    line = header.lines
    try:
        for row in reader:
            line, previous = header.lines + reader.line_num, line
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


def _in_watts(readings: Readings, selection: Selection, given: str | None, path: Path) -> Readings:
    factors = []
    for column in selection.columns:
        unit = unit_named(given or column.unit or "W/m2")
        if unit is None:
            raise FileError(
                f"{path}: column {quoted(column.title)} is not in a unit of irradiance; "
                f"convert it, or pass --unit and {suggestion('', UNITS)}"
            )
        factor, is_energy = UNITS[unit]
        step_s = typical_step_s(readings) if is_energy else 1.0
        if step_s is None:
            raise FileError(f"{path} has too few rows to turn {unit} into W/m²")
        factors.append(factor / step_s)
    if set(factors) == {1.0}:
        return readings
    factor_of = np.array(factors)[readings.sensor] if len(factors) > 1 else factors[0]
    return replace(readings, ghi=(readings.ghi * factor_of).round(6))


def _why_empty(path: Path, left_out: _LeftOut) -> str:
    if _BAD_STAMP in left_out.examples:
        return (
            f"{path}, {left_out.examples[_BAD_STAMP]} is not a time that can be read one way only; "
            "write times as ISO 8601 (2024-06-01T12:00:00Z) or Unix seconds"
        )
    if _RAGGED in left_out.examples:
        return f"{path}, {left_out.examples[_RAGGED]} does not have the header's number of cells; nor does any row"
    return f"{path} has a header but no readings"
