"""`rampwatch analyze`."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ..batch.report.files import write_file, write_tables
from ..batch.source import FileSource, Source
from ..batch.study import words
from ..batch.study.report import study_page
from ..batch.study.study import Request, Study, run_study
from ..data.errors import UserError, printable
from ..data.settings import Duration
from ..data.units import parse_power
from ..models.calibration import Method
from .output import note, print_json, print_table, progress
from .sources import Origin


@dataclass(frozen=True)
class Question:
    """As typed."""

    method: Method
    windows: Sequence[str]
    day: dt.date | None
    plant_size: str
    rating: str | None
    tilt: float | None
    azimuth: float | None


@dataclass(frozen=True)
class Outputs:
    report: Path | None
    csv: Path | None
    as_json: bool

    def check(self, inputs: Sequence[Path]) -> None:
        if self.report and any(
            self.report.exists() and path.exists() and self.report.samefile(path) for path in inputs
        ):
            raise UserError(f"--report {self.report} would replace the file that is read; choose another name")
        if (self.report and self.report.is_dir()) or (self.csv and self.csv.is_file()):
            raise UserError("--report names a file, and --csv a folder")


def run_analysis(origin: Origin, question: Question, outputs: Outputs) -> None:
    outputs.check(origin.files)
    plant_kw = parse_power(question.plant_size, "--plant-size") / 1000
    rating_w = parse_power(question.rating, "--rating") if question.rating else None
    if rating_w is None and (question.tilt, question.azimuth) != (None, None):
        raise UserError("--tilt and --azimuth describe a PV array, so they go with --rating")
    with replace(origin, options=replace(origin.options, power=rating_w is not None)).open() as source:
        if rating_w and isinstance(source, FileSource) and "not stated" in source.table.accounts[0].units.values():
            raise UserError(
                f"{origin.files[0]} does not give the unit of its power; pass --unit W, kW, MW, Wh, kWh or MWh"
            )
        request = Request(
            question.method,
            _windows(source, question.windows),
            question.day,
            plant_kw,
            rating_w,
            question.tilt,
            question.azimuth,
        )
        with progress("Analysing") as advance:
            study = run_study(source, request, advance)
    for text in words.cautions(study) + [
        t for found in study.parts.values() for t in found.warnings + words.omissions(found.skipped)
    ]:
        note(text)
    if outputs.csv:
        write_tables(outputs.csv, study.tables())
        note(f"The tables are in {outputs.csv}")
    if outputs.report:
        write_file(outputs.report, study_page(study))
        note(f"The report is {outputs.report}")
    if outputs.as_json:
        print_json(study.as_json())
    else:
        _print_summary(study)


def _windows(source: Source, asked: Sequence[str]) -> list[float]:
    try:
        windows_s = list(dict.fromkeys(float(Duration.parse(text)) for text in asked)) or list(source.windows_s)
        for window_s in windows_s:
            source.station.window_steps(window_s)
    except ValueError as error:
        raise UserError(f"--window: {error}") from None
    return windows_s


def _print_summary(study: Study) -> None:
    print(printable(f"{study.source.name}: {words.describe_source(study)}"), end="\n\n")
    for number, what in words.headlines(study):
        print(f"{number:>11}  {what}")
    for title, (titles, rows) in (
        ("Days by sky class", words.resolutions(study)),
        ("Ramp classes", words.boundaries(study)),
    ):
        if rows:
            print(f"\n{title}")
            print_table(titles, rows)
