"""The station formats that pvlib reads. One that a spreadsheet has altered is read as an ordinary table instead."""

import csv
import io
import json
import re
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pvlib import iotools

from ...models.solar.station import Label
from .frames import frame_grid
from .grid import Facts, Grid, LeftOut
from .header import Layout
from .preamble import describe_pvgis_plane

Reader = Callable[[str, str], Grid]


@dataclass(frozen=True)
class Format:
    """`start` matches the top of a file, and `row` the start of each row, so that none is lost unnoticed."""

    name: str
    start: str
    row: str | None
    read: Reader
    is_plain_table: bool = False


def recognise(first_block: str) -> Format | None:
    return next((each for each in _FORMATS if re.match(each.start, first_block[:20_000])), None)


def read_station(name: str, text: str, known: Format) -> Grid | str:
    """The grid, or why pvlib cannot give it."""
    try:
        with warnings.catch_warnings(action="ignore"):
            grid = known.read(name, text)
    except Exception as error:  # The readers have no errors of their own for a file that they do not expect.
        return f"{type(error).__name__}: {str(error)[:100]}"
    rows = sum(len(batch.lines) for batch in grid.batches([0], LeftOut()))
    if known.row and rows != (expected := len(re.findall(f"(?m)^{known.row}", text))):
        return f"it finds {rows:,} of {expected:,} rows"
    return grid


@contextmanager
def _as_file(text: str, file_name: str = "station") -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, file_name)).write_text(text, encoding="ascii", errors="replace")
        yield path


def _facts(meta: Mapping[str, Any], label: Label | None = None) -> Facts:
    place = {key.lower(): value for key, value in meta.items()}
    altitude = place.get("altitude", place.get("elevation"))
    return Facts(float(place["latitude"]), float(place["longitude"]), altitude and float(altitude), label=label)


def _with_ghi(grid: Grid, title: str) -> Grid:
    """For formats whose one column of GHI is known."""
    grid.columns = [
        replace(c, unit="W/m2", about="global horizontal") if c.title == title else replace(c, about="status")
        for c in grid.columns
    ]
    return grid


def _midc(name: str, text: str) -> Grid:
    titles = next(csv.reader([text.partition("\n")[0]]))
    raw = "DOY" in titles
    frame = iotools.read_midc(io.StringIO(text), raw_data=raw, index_col=False)
    zone = titles[3 if raw else 1]
    return frame_grid(name, f"NREL MIDC, in {zone}", frame.drop(columns=frame.columns[: 4 if raw else 2]), Facts())


def _surfrad(name: str, text: str) -> Grid:
    is_solrad = len(text.split("\n", 3)[2].split()) < 48
    # pvlib tells Madison's wider files by their name.
    with _as_file(text, "msn" if "Madison" in text[:40] else "station") as path:
        frame, meta = iotools.read_solrad(path) if is_solrad else iotools.read_surfrad(path, map_variables=True)
    # Every station is in the Americas, but some files count longitude westward.
    facts = _facts(meta | {"longitude": -abs(meta["longitude"])}, "end")
    return _with_ghi(frame_grid(name, "NOAA SOLRAD" if is_solrad else "NOAA SURFRAD", frame, facts), "ghi")


def _srml(name: str, text: str) -> Grid:
    # A spreadsheet may have saved it with other separators.
    layout = Layout(next(mark for mark in "\t;," if mark in text[:10]))
    rows = (layout.cells(line.rstrip(" \t;,")) for line in text.split("\n") if line.strip(' \t;,"'))
    frame = iotools.read_srml(io.StringIO("\n".join(map("\t".join, rows))), map_variables=False)
    # pvlib moves stamps to the start of their interval.
    frame = frame.set_axis(frame.index + (frame.index[1] - frame.index[0])).filter(regex=r"^[^_]*$")
    grid = frame_grid(name, "University of Oregon SRML, in PST", frame, Facts(label="end"))
    elements = {"100": "global horizontal", "1": "tilted", "2": "direct", "3": "diffuse"}
    for number, column in enumerate(grid.columns[1:], 1):
        about = next((text for code, text in elements.items() if column.title.startswith(code)), None)
        grid.columns[number] = replace(column, unit=about and "W/m2", about=about or "status")
    return grid


def _bsrn(name: str, text: str) -> Grid:
    frame, meta = iotools.read_bsrn(io.StringIO(text))
    return _with_ghi(frame_grid(name, "BSRN", frame, _facts(meta, "start")), "ghi")


def _nsrdb(name: str, text: str) -> Grid:
    frame, meta = iotools.read_nsrdb_psm4(io.StringIO(text), map_variables=False)
    return frame_grid(name, f"NREL NSRDB, in UTC{meta['Time Zone']:+d}", frame, _facts(meta))


def _pvgis(name: str, text: str) -> Grid:
    kind = "json" if text.lstrip().startswith("{") else "csv"
    if "time(UTC)" in text:
        source = io.StringIO(text) if kind == "json" else io.BytesIO(text.encode())
        frame, meta = iotools.read_pvgis_tmy(source, kind, map_variables=False)
    else:
        frame, meta = iotools.read_pvgis_hourly(io.StringIO(text), kind, map_variables=False)
    inputs = meta["inputs"]
    slope = re.search(r'Slope": "([\d.]+)|"fixed": {"slope": {"value": ([\d.]+)', json.dumps(inputs))
    slope_deg = float(slope[1] or slope[2]) if slope else None
    if slope_deg == 0 and "Gb(i)" in frame:
        frame["G(i)"] = frame[["Gb(i)", "Gd(i)", "Gr(i)"]].sum(axis=1, skipna=False).round(6)
    grid = frame_grid(name, "PVGIS", frame, _facts(inputs.get("location", inputs)))
    describe_pvgis_plane(grid, slope_deg)
    return grid


def _epw(name: str, text: str) -> Grid:
    frame, meta = iotools.read_epw(io.StringIO(text))
    return _with_ghi(frame_grid(name, "EnergyPlus weather", frame, _facts(meta, "start")), "ghi")


def _tmy3(name: str, text: str) -> Grid:
    with _as_file(text) as path:
        frame, meta = iotools.read_tmy3(path, map_variables=True)
    return _with_ghi(frame_grid(name, "TMY3", frame.select_dtypes("number"), _facts(meta, "end")), "ghi")


def _cams(name: str, text: str) -> Grid:
    frame, meta = iotools.read_cams(io.StringIO(text), label="left")
    if "Universal" not in meta["Time reference"]:
        raise ValueError("its stamps are in true solar time")
    return _with_ghi(frame_grid(name, "CAMS", frame.select_dtypes("number"), _facts(meta, "start")), "ghi")


_FORMATS = (
    Format("MIDC", r"DATE \(MM/DD/YYYY\),[A-Z]ST,|[^,\n]*,Year,DOY,[A-Z]ST,", r"\d", _midc, True),
    Format("SURFRAD", r"[^\n]*\n\s*-?\d+\.\d+\s+-?\d+\.\d+\s+\d+.*version.*\n *\d{4} ", r" *\d{4} +\d+ ", _surfrad),
    Format("SRML", r'"?\d{5}\W+(19|20)\d\d\W+\d{4}\W+0\W', r'"?\d{1,3}"?[\t;,]', _srml),
    Format("BSRN", r"\*[UC]0001", None, _bsrn),
    Format("NSRDB", r"Source,Location ID,.*\n.*\nYear,", r"\d{4},", _nsrdb, True),
    Format("PVGIS", r"Latitude \(decimal degrees\):", r"\d{8}:", _pvgis, True),
    Format("PVGIS", r'\s*\{\s*"inputs"', None, _pvgis),
    Format("EPW", r"LOCATION,.*\nDESIGN CONDITIONS", r"\d{4},", _epw),
    Format("TMY3", r"\d{6},.*\nDate \(MM/DD/YYYY\),Time \(HH:MM\)", r"\d\d?/", _tmy3, True),
    Format("CAMS", r"# Coding: utf-8\n(?s:.*)# Observation period;", r"\d{4}-", _cams),
)
