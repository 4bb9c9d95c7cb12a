"""What the lines above a text table say, and what is known of TOA5, DWD, KNMI and PVGIS tables."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import replace

from ..units import unit_in
from .grid import Column, Facts, Grid
from .header import Header
from .quantities import quantity_of
from .zones import zone_in, zone_of_hours

_NUMBER = r"([-+]?\d+(?:[.,]\d+)?)"
# Degrees with minutes do not match, so the user is asked for the place instead.
_DEGREES = rf"{_NUMBER}(?![\d.]*[°:' ]+\d)[ °]*([nsew]\b)?"
_KEYS = {
    "latitude": r"lat(?:itude)?|breite(?:ngrad)?",
    "longitude": r"lon(?:g|gitude)?|l(?:ä|ae)nge(?:ngrad)?",
    "altitude": r"alt(?:itude)?|elev(?:ation)?",
}
_LIMITS = {"latitude": 90, "longitude": 180, "altitude": 9000}
_KNMI_STATION = re.compile(rf"#\s*(\d{{3}}):?\s+{_NUMBER}\s+{_NUMBER}\s+{_NUMBER}\s+\S")
_PYRHELIOMETER = re.compile(r"\b([SC]HP ?1|NIP|DR[0-3]\d|MS-5[67])\b|pyrheliometer", re.IGNORECASE)
_PYRANOMETER = re.compile(r"\b[SC]MP? ?\d|pyranometer", re.IGNORECASE)
_GLOBAL, _JOULES = "global radiation", "J/cm2"
_DWD = {
    **dict.fromkeys(["GS_10", "FG_LBERG", "FG_STRAHL"], (_GLOBAL, _JOULES)),
    **dict.fromkeys(["DS_10", "FD_LBERG", "FD_STRAHL"], ("diffuse radiation", _JOULES)),
}
_KNMI = {"Q": (_GLOBAL, _JOULES), "Q_GLOB_10": (_GLOBAL, "W/m2"), "qg": (_GLOBAL, "W/m2")}
DWD = "DWD"


def apply_preamble(grid: Grid, header: Header) -> None:
    above = [line[:2000] for line in header.above]
    text, titles = "\n".join(above), {column.title for column in grid.columns}
    grid.facts = _stated(text, [header.layout.cells(line) for line in above if line.strip()])
    grid.columns = [_with_legend(column, above) for column in grid.columns]
    if "MESS_DATUM" in titles:
        _known_as(grid, DWD, _DWD)
    elif {"STN", "YYYYMMDD"} <= titles or "Q_GLOB_10" in titles:
        _known_as(grid, "KNMI", _KNMI)
        for station, *place in _KNMI_STATION.findall(text):
            longitude, latitude, altitude = (float(number.replace(",", ".")) for number in place)
            grid.facts.places[station] = latitude, longitude, altitude
    elif "PVGIS" in text or {"G(i)", "G(h)", "Gb(i)"} & titles:
        slope = re.search(rf"Slope\W*{_NUMBER}", text)
        grid.facts.zone = "UTC"
        describe_pvgis_plane(grid, float(slope[1].replace(",", ".")) if slope else None)
    elif re.match(r'"?TOA5', text):
        grid.form = f"Campbell TOA5 {grid.form}"
        # A logger stamps an average at the end of its interval.
        if any(c.about in ("Avg", "Tot") and quantity_of(c) in ("ghi", "light") for c in grid.columns):
            grid.facts.label = "end"
    elif (instrument := _PYRHELIOMETER.search(text)) and not _PYRANOMETER.search(text):
        about = f"direct, from a pyrheliometer, {instrument[0]}"
        grid.columns = [
            replace(c, about=about) if quantity_of(c) == "light" and any(grid.sample[c.index]) else c
            for c in grid.columns
        ]


def describe_pvgis_plane(grid: Grid, slope_deg: float | None) -> None:
    plane = (
        "horizontal"
        if slope_deg == 0
        else "a tracking, tilted plane"
        if slope_deg is None
        else f"tilted {slope_deg:g}°"
    )
    about = {"G(i)": plane, "G(h)": "horizontal", "P": "power"}
    units = {"G(i)": "W/m2", "G(h)": "W/m2", "P": "W"}
    if slope_deg != 0:
        about |= dict.fromkeys(["Gb(i)", "Gd(i)"], plane)
    grid.columns = [
        replace(c, about=about.get(c.title, c.about), unit=units.get(c.title, c.unit)) for c in grid.columns
    ]


def _known_as(grid: Grid, provider: str, columns: Mapping[str, tuple[str, str]]) -> None:
    """Both providers stamp the end of an interval, in UTC."""
    grid.form, grid.facts.zone, grid.facts.label = f"{provider} {grid.form}", "UTC", "end"
    grid.columns = [
        replace(c, about=columns[c.title][0], unit=columns[c.title][1])
        if c.title in columns
        else replace(c, about="status")
        for c in grid.columns
    ]


def _stated(text: str, rows: list[list[str]]) -> Facts:
    """From "key: value" anywhere, or from a row of keys over a row of values."""
    for keys, values in itertools.pairwise(rows):
        if sum(bool(re.match("(?i)lat|lon", key)) for key in keys) >= 2:
            text = "\n".join(f"{key}: {value}" for key, value in zip(keys, values, strict=False))
    facts = Facts()
    for name, key in _KEYS.items():
        pattern = rf"(?i)(?<![a-z])(?:{key})\s*(?:[(\[]([^()\[\]\n]*)[)\]])?[ \t:=,;\"]+{_DEGREES}"
        if (found := re.search(pattern, text)) and "f" not in (found[1] or "").lower():
            side = f"{found[3] or ''} {found[1] or ''}".lower().split()
            value = float(found[2].replace(",", ".")) * (-1 if {"s", "w", "south", "west"} & set(side) else 1)
            setattr(facts, name, value if abs(value) <= _LIMITS[name] else None)
    if offset := re.search(rf"(?im)^utc_offset_seconds: {_NUMBER}", text):
        facts.zone = zone_of_hours(float(offset[1].replace(",", ".")) / 3600)
    elif zone := re.search(r"(?im)^\W*(?:time ?zone|zeitzone|tz)\b[^:=,;\t\n]*[ \t:=,;\"]+(.*)", text):
        hours = re.fullmatch(rf"{_NUMBER}\W*", zone[1])
        in_range = hours and abs(float(hours[1].replace(",", "."))) <= 14
        facts.zone = zone_of_hours(float(hours[1].replace(",", "."))) if hours and in_range else zone_in(zone[1])
    elif said := re.search(r"(?im)^.*\b(?:times?|timestamps?|dates?)\b.*\bin (UTC|GMT)\W*$", text):
        facts.zone = said[1].upper()
    return facts


def _with_legend(column: Column, above: list[str]) -> Column:
    """A line that starts with the title describes the column. Failing that, use the one unit named above, if any."""
    start = re.compile(rf"\W*{re.escape(column.title)}(?:\s*[:=]|\s{{2,}})\s*(.+)")
    if legend := next((found[1] for line in above if (found := start.fullmatch(line))), None):
        return replace(column, unit=column.unit or unit_in(legend), about=column.about or legend[:200])
    stated = {unit for line in above if (unit := unit_in(line))}
    if column.unit is None and len(stated) == 1 and quantity_of(column) in ("ghi", "light", "unknown"):
        return replace(column, unit=stated.pop())
    return column
