"""Finding the columns that hold a table's time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...models.solar.station import Label
from ..errors import FileError, listed
from .dates import CLOCK_FIRST, DATE_FIRST, clock_of, days_of
from .grid import Column, Grid, NotATableError
from .values import number_meanings
from .zones import ABBREVIATIONS, zone_in

Role = Literal[
    "stamp",
    "unix",
    "serial",
    "date",
    "clock",
    "year",
    "month",
    "day",
    "doy",
    "hour",
    "hhmm",
    "hhmmss",
    "minute",
    "second",
    "days",
]
_PARTS: dict[Role, str] = {
    "year": "year|yr|yyyy|yy|jahr|jaar|annee|année|año|ano|anno",
    "month": "month|mo|mon|monat|maand|mois|mes|mese",
    "doy": "doy|day of year|dayofyear|jday|julian|julian day|jd|yday",
    "day": "day|dy|dd|tag|dag|jour|día|dia|giorno",
    "hour": "hour|hours|hr|hh|h|hhmm|hrmn|hour minute|stunde|uur|heure|hora|ora|he",
    "minute": "minute|minutes|min|mi|mn|minuto|minuut",
    "second": "second|seconds|sec|ss|sekunde",
}
_TIME_WORDS = "time|date|stamp|zeit|datum|tijd|fecha|hora|heure|epoch|unix|period|^t$|^ts$|^dt$|^dtg$|yyyymmdd|^data$"
_NOISE = re.compile(r"[(\[].*|\b(utc|gmt|lst|local|ending|beginning|end|start|rtm)\b")
_CLOCKS: tuple[Role, ...] = ("clock", "hour", "hhmmss", "hhmm", "days")
_FINER: tuple[Role, ...] = ("minute", "second")
_UNIX_S = (1e8, 7.3e9)
_SPREADSHEET_DAYS = (18_264, 73_050)


@dataclass(frozen=True)
class Timing:
    """The columns that together give a stamp, and what their titles or values say of it."""

    columns: dict[Role, Column]
    zone: str | None
    label: Label | None
    others: list[Column]

    @property
    def titles(self) -> list[str]:
        return [column.title for column in sorted(self.columns.values(), key=lambda column: column.index)]


def _words(title: str) -> str:
    return " ".join(_NOISE.sub("", title[:100].lower().replace("_", " ")).split())


def part_named(title: str) -> Role | None:
    return next((role for role, names in _PARTS.items() if re.fullmatch(names, _words(title))), None)


def is_time_title(title: str) -> bool:
    if len(title) > 60 or re.search(r"zone|offset|step|process", title.lower()):
        return False
    return bool(part_named(title) or title.upper() in ABBREVIATIONS or re.search(_TIME_WORDS, title.lower()))


def find_timing(grid: Grid, named: Sequence[str]) -> Timing:
    offered = [grid.column(name, "--time-column") for name in named] or grid.columns
    found: dict[Role, list[Column]] = {}
    for column in offered:
        if role := _role(column, grid.sample[column.index], trusted=bool(named)):
            found.setdefault(role, []).append(column)
    # Two columns called MM are the month and then the minute.
    for column in (column for column in offered if column.name.lower() == "mm" and "year" in found):
        found.setdefault("minute" if "month" in found else "month", []).append(column)
    clock = [role for role in _CLOCKS if role in found][:1]
    clock += [role for role in _FINER if role in found and clock == ["hour"]]
    choices: list[tuple[Role, ...]] = [("stamp",), ("unix",), ("date", *clock)]
    choices += [("year", "month", "day", *clock), ("year", "doy", *clock)]
    choices.insert(2 if not clock else 5, ("serial", *clock))
    for roles in choices:
        if all(role in found for role in roles):
            columns = {role: min(found[role], key=lambda c: _rank(c, grid.sample[c.index])) for role in roles}
            others = [c for c in found[roles[0]] if c not in columns.values()]
            titles = " ".join(f"{c.title} {c.unit or ''}" for c in columns.values())
            return Timing(columns, zone_in(titles), _label(titles, columns, grid), others)
    if named:
        example = listed((grid.sample[column.index] or [""])[0] for column in offered)
        raise FileError(f"{grid.name}: {example} in --time-column is not a date and time that can be read")
    raise NotATableError(
        f"{grid.name} has no column of dates and times that can be read, among "
        f"{listed(c.title for c in grid.columns)}; "
        "name it with --time-column, or write times as 2024-06-01T12:00:00Z"
    )


def _role(column: Column, sample: Sequence[str], trusted: bool) -> Role | None:
    cells = [cell for cell in sample if cell]
    if not cells:
        return None
    has_time_title, most = trusted or is_time_title(column.title), len(cells) / 2
    numbers = np.array([next(iter(m.values())) for cell in cells if (m := number_meanings(cell))])
    numeric = len(numbers) > most
    parts = [p for cell in cells if (p := re.match(DATE_FIRST, cell) or re.match(CLOCK_FIRST, cell))]
    dated = [p for p in parts if days_of(p["date"]) and (clock_of(p["clock"]) or "/" in p["clock"])]
    if len(dated) > most and (has_time_title or not numeric or column.index == 0):
        return "stamp" if any(p["clock"] for p in dated) else "date"
    if not numeric:
        return "clock" if sum(clock_of(cell) is not None for cell in cells) > most else None

    middle, top, part = float(np.median(numbers)), float(numbers.max()), part_named(column.title)
    if (has_time_title or column.index == 0) and any(_UNIX_S[0] <= middle / 1000**n <= _UNIX_S[1] for n in range(4)):
        return "unix"
    if (
        has_time_title
        and not part
        and _SPREADSHEET_DAYS[0] <= middle <= _SPREADSHEET_DAYS[1]
        and "hhmmss" not in column.title.lower()
    ):
        whole = (numbers % 1 == 0).all()
        if not whole or len(set(numbers)) < len(numbers):
            return "serial"
    if part == "day" and top > 31:
        return "doy"
    if part and part != "hour":
        return part
    # T is as often a temperature.
    if not has_time_title or (column.name.lower() in ("t", "ts", "dt") and not trusted):
        return None
    if part and top <= 24 and "m" not in _words(column.title):
        return "hour"
    if (numbers % 1 == 0).all() and (numbers % 100 < 60).all():
        return "hhmmss" if top > 2400 or max(map(len, cells)) == 6 else "hhmm" if _is_hhmm(column, cells, top) else None
    return "days" if top <= 1 else None


def _is_hhmm(column: Column, cells: Sequence[str], top: float) -> bool:
    """Whether whole numbers are times such as 1230. Small ones could be hours, so they need more evidence."""
    return (
        top > 24 or max(map(len, cells)) == 4 or column.title.upper() in ABBREVIATIONS or bool(part_named(column.title))
    )


def _rank(column: Column, sample: Sequence[str]) -> tuple[bool, bool, bool, int]:
    """Best is a column that changes, knows its zone, and is called a time."""
    first = next((cell for cell in sample if cell), "")
    zoned = zone_in(column.title) or ((p := re.match(DATE_FIRST, first)) and (clock_of(p["clock"]) or (0, False))[1])
    return len(set(sample)) == 1, not zoned, not is_time_title(column.title), column.index


def _label(titles: str, columns: dict[Role, Column], grid: Grid) -> Label | None:
    words = re.split(r"[^a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", titles).lower())
    hours = set(grid.sample[columns["hour"].index]) if "hour" in columns else set()
    if {"end", "ending", "ende", "he"} & set(words) or ("24" in hours and not hours & {"0", "00"}):
        return "end"
    is_interval = "stamp" in columns and re.search(r"\d/\d{4}-\d\d-\d\dT", grid.sample[columns["stamp"].index][0])
    return "start" if is_interval or {"start", "begin", "beginning"} & set(words) else None
