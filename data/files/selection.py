"""Matching a file's columns, or the ids in a long file, to the configured sensors."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..errors import FileError, UserError, listed, quoted, suggestion
from ..readings import Readings
from .header import Column, Header

_GHI_NAME = re.compile(r"ghi|irradiance|global[ _]horizontal([ _]irradiance)?", re.IGNORECASE)


@dataclass(frozen=True)
class Selection:
    """The columns to read and, for a wide file, the sensor that each is."""

    columns: list[Column]
    sensors: list[str]
    notes: list[str]


def select_columns(
    header: Header, known: Collection[str] | None, wanted: Sequence[str], sensor: str | None, path: Path
) -> Selection:
    if known is None:
        known = [sensor] if sensor else [column.name for column in header.values]
    if sensor is not None and sensor not in known:
        raise UserError(f"--sensor {quoted(sensor)} is not configured; {suggestion(sensor, known)}")
    offered = list(dict.fromkeys(_named(name, header.values, path) for name in wanted) or header.values)
    if header.sensor is not None:
        return Selection([_only_ghi(offered, path, trusted=True)], [], [])
    if sensor is not None:
        return Selection([_only_ghi(offered, path, trusted=True)], [sensor], [])

    matched = {name: column for column in offered if (name := _sensor_of(column, known)) is not None}
    if matched:
        # Brackets that are part of a sensor's id hold no unit.
        columns = [replace(c, unit=None) if c.title == name != c.name else c for name, c in matched.items()]
        others = [column.title for column in offered if column not in matched.values()]
        notes = [f"Columns left out because no sensor has their name: {listed(others)}"] if others else []
        return Selection(columns, list(matched), notes)
    if len(known) > 1:
        raise FileError(
            f"{path} has no column named after a sensor ({listed(known)}), only {listed(c.title for c in offered)}; "
            "rename them, or pass --column and --sensor"
        )
    column, (only,) = _only_ghi(offered, path, trusted=bool(wanted)), known
    return Selection([column], [only], [f"Column {quoted(column.title)} is taken as the only sensor, {quoted(only)}"])


def select_sensors(readings: Readings, known: Collection[str], sensor: str | None, notes: list[str]) -> Readings:
    """A long file's readings of the known sensors, or of `sensor` alone."""
    present = [readings.names[i] for i in np.unique(readings.sensor)]
    if sensor is not None and len(present) == 1:
        return Readings([sensor], np.zeros_like(readings.sensor), readings.time_ms, readings.ghi)
    wanted = known if sensor is None else [sensor]
    kept = np.array([name in wanted for name in readings.names])[readings.sensor]
    others = [name for name in present if name not in wanted]
    if not kept.any():
        notes.append(f"There are readings of {listed(others)} but none of {listed(wanted)}; check the ids")
    elif others:
        notes.append(f"Readings left out because they are of other sensors: {(~kept).sum():,} of {listed(others)}")
    return readings[kept]


def _sensor_of(column: Column, known: Collection[str]) -> str | None:
    exact = [name for name in (column.title, column.name) if name in known]
    found = exact or [name for name in known if name.casefold() == column.name.casefold()]
    return found[0] if exact or len(found) == 1 else None


def _named(name: str, columns: Sequence[Column], path: Path) -> Column:
    found = [column for column in columns if column.title == name] or [c for c in columns if c.name == name]
    if len(found) != 1:
        remedy = suggestion(name, (column.title for column in columns))
        raise FileError(f"{path} has no single column {quoted(name)}; {remedy}")
    return found[0]


def _only_ghi(columns: Sequence[Column], path: Path, trusted: bool) -> Column:
    """The one column of GHI. A lone column with another name counts only if the user pointed to it."""
    named = [column for column in columns if _GHI_NAME.fullmatch(column.name)]
    candidates = named or (columns if trusted else [])
    if len(candidates) != 1:
        raise FileError(
            f"{path} does not make plain which column is GHI; pass --column with one of "
            f"{listed(column.title for column in columns)}"
        )
    return candidates[0]
