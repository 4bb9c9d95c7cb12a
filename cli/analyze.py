"""`rampwatch analyze`."""

from collections.abc import Sequence
from dataclasses import replace

from ..batch.dataset import Dataset, FileDataset
from ..batch.study import summary
from ..batch.study.report import study_page
from ..batch.study.study import Request, run_study
from ..data.errors import UserError
from ..data.settings import Duration
from ..data.units import parse_power
from .flags import Outputs
from .origin import Origin
from .output import note, print_json, print_summary, progress, write_outputs
from .study_flags import AnalysisFlags


def run_analysis(origin: Origin, question: AnalysisFlags, outputs: Outputs) -> None:
    outputs.check(origin.files)
    plant_kw = parse_power(question.plant_size, "--plant-size") / 1000
    rating_w = parse_power(question.rating, "--rating") if question.rating else None
    if rating_w is None and (question.tilt, question.azimuth) != (None, None):
        raise UserError("--tilt and --azimuth describe a PV array, so they go with --rating")
    with replace(origin, options=replace(origin.options, power=rating_w is not None)).open() as source:
        if rating_w and isinstance(source, FileDataset) and "not stated" in source.table.accounts[0].units.values():
            raise UserError(
                f"{origin.files[0]} does not give the unit of its power; pass --unit W, kW, MW, Wh, kWh or MWh"
            )
        request = Request(
            question.method,
            _windows(source, question.windows or []),
            question.day and question.day.date(),
            plant_kw,
            rating_w,
            question.tilt,
            question.azimuth,
        )
        with progress("Analysing") as advance:
            study = run_study(source, request, advance)
    for text in summary.cautions(study) + [
        t for found in study.parts.values() for t in found.warnings + summary.omissions(found.skipped)
    ]:
        note(text)
    write_outputs(outputs, study.tables, lambda: study_page(study))
    if outputs.as_json:
        print_json(study.as_json())
    else:
        tables = ("Days by sky class", summary.resolutions(study)), ("Ramp classes", summary.boundaries(study))
        print_summary(f"{study.source.name}: {summary.describe_source(study)}", summary.headlines(study), tables)


def _windows(source: Dataset, asked: Sequence[str]) -> list[float]:
    try:
        windows_s = list(dict.fromkeys(float(Duration.parse(text)) for text in asked)) or list(source.windows_s)
        for window_s in windows_s:
            source.station.window_steps(window_s)
    except ValueError as error:
        raise UserError(f"--window: {error}") from None
    return windows_s
