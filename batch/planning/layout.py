"""A plant's layout from a table with a row for each unit."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...data.errors import FileError, quoted
from ...data.files.delimited import text_grid
from ...data.files.grid import Column, Grid, LeftOut, NotATableError
from ...data.files.opening import decode_part, parts_of
from ...data.files.quantities import words_of
from ...data.files.values import AmbiguousNumberError, NumberReader
from ...models.planning.plant import Plant, Unit

_MAX_UNITS = 10_000
_WANTED = "id, east_m, north_m, width_m, height_m, and power_kw or power_mw"
_TITLES = {
    "id": "id|name|unit",
    "east_m": "(east|easting|x)( m)?",
    "north_m": "(north|northing|y)( m)?",
    "width_m": "width( m)?",
    "height_m": "(height|length|depth)( m)?",
    "power": "(power|rating|capacity) (?P<unit>k ?w|m ?w)",
}


def read_layout(path: Path, side_m: float, power_w: float, encoding: str | None, note: Callable[[str], None]) -> Plant:
    """`side_m` and `power_w` are used where the table has no column for a unit's size or power."""
    part = next(parts := parts_of(path, lambda _: None))
    if part.kind != "text":
        raise FileError(f"{path} is not a text table; save it as CSV")
    text, guessed = decode_part(part, encoding)
    if guessed:
        note(f"{path} is not Unicode and is read as Windows-1252; if ids look wrong, pass --encoding")
    try:
        grid = text_grid(part.name, text)
    except NotATableError:
        raise FileError(f"{path} has no rows of units; the titles are {_WANTED}") from None
    columns, watts = _columns(grid, note)
    batches = list(grid.batches([column.index for column in columns.values()], left_out := LeftOut()))
    parts.close()
    for problem in left_out.notes():
        raise FileError(f"{path}: {problem}")
    numbers = NumberReader(None, grid.decimal_mark, (cell for cells in grid.sample for cell in cells))
    units: list[Unit] = []
    for batch in batches:
        try:
            values = {key: numbers.read(batch.cells[column.index])[0] for key, column in columns.items() if key != "id"}
        except AmbiguousNumberError as error:
            raise FileError(
                f"{path}: {error} could have a decimal mark or a thousands separator; write it plainly"
            ) from None
        if len(units) + len(batch.lines) > _MAX_UNITS:
            raise FileError(f"{path} has over {_MAX_UNITS:,} units; merge neighbours into larger ones")
        for row, line in enumerate(batch.lines):
            fields = {key: float(column[row]) for key, column in values.items()}
            name = batch.cells[columns["id"].index][row].as_py().strip() if "id" in columns else f"unit{len(units) + 1}"
            if np.isnan(list(fields.values())).all() and (not name or "id" not in columns):
                continue
            if name.casefold() in ("total", "totals", "sum"):
                note(f"{path}, line {line}: the row of totals is left out")
                continue
            size = (
                fields.get("width_m", side_m),
                fields.get("height_m", side_m),
                fields["power"] * watts if "power" in fields else power_w,
            )
            try:
                units.append(Unit(name, fields["east_m"], fields["north_m"], *size))
            except ValueError as error:
                raise FileError(f"{path}, line {line}: {error}") from None
    if len({unit.id for unit in units}) < max(len(units), 1):
        raise FileError(f"{path} needs at least one unit, each with an id of its own")
    return Plant(tuple(units))


def _columns(grid: Grid, note: Callable[[str], None]) -> tuple[dict[str, Column], float]:
    """The columns, by their key in `_TITLES`, and the factor that turns the power column into watts."""
    columns, watts = {}, 1.0
    for column in grid.columns:
        plain = " ".join(
            words_of(f"{column.name} {column.unit or ''}" if column.name != column.title else column.title)
        )
        key, match = next(
            ((key, match) for key, title in _TITLES.items() if (match := re.fullmatch(title, plain))), ("", None)
        )
        if match:
            columns[key] = column
            watts = {"k": 1e3, "m": 1e6}[match["unit"][0]] if key == "power" else watts
        elif re.match("power|rating|capacity|width|height|length", plain):
            raise FileError(f"{grid.name} has a column {quoted(column.title)}; the titles are {_WANTED}")
        elif any(grid.sample[column.index]):
            note(f"{grid.name}: the column {quoted(column.title)} is not used")
    if not {"east_m", "north_m"} <= columns.keys():
        raise FileError(f"{grid.name} needs the columns east_m and north_m; the titles are {_WANTED}")
    return columns, watts
