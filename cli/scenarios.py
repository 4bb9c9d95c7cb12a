"""`rampwatch scenarios`."""

import calendar
import math
import re

from ..batch.planning import summaries
from ..batch.planning.hourly import Month, hourly_means, natural_offset_h
from ..batch.planning.reports import scenario_page
from ..batch.planning.scenarios import fits, plan_month, sensitivity
from ..data.errors import UserError, quoted
from ..models.planning.scenarios import Recipe
from .flags import Outputs
from .origin import Origin
from .output import note, print_json, print_summary, write_outputs
from .study_flags import ScenarioFlags

# The reduction compares every pair.
_MAX_DRAWS, _MAX_KEPT = 50_000, 1000


def run_scenarios(origin: Origin, drawing: ScenarioFlags, outputs: Outputs) -> None:
    outputs.check(origin.files)
    if drawing.draws > _MAX_DRAWS or drawing.keep > min(drawing.draws, _MAX_KEPT):
        raise UserError(
            f"--draws can be {_MAX_DRAWS:,} at most, and --keep no more than {_MAX_KEPT:,} or --draws; lower it"
        )
    if not math.isfinite(drawing.outlier_factor or 0):
        raise UserError("--outlier-factor must be a number, such as 1.5")
    held_out = _years(drawing.holdout) if drawing.holdout else []
    recipe = Recipe(
        drawing.method,
        drawing.draws,
        drawing.keep,
        drawing.regions,
        float(drawing.norm),
        drawing.outlier_factor,
        drawing.seed,
    )
    with origin.open(needs_place=False) as source:
        blocks = map(source.tracks, source.blocks()) if origin.files else map(source.sound_tracks, source.days)
        hourly = hourly_means(source.station, blocks)
    offset_h = site.standard_offset_h if (site := origin.site) else natural_offset_h(hourly)
    offset_h = offset_h if drawing.utc_offset is None else drawing.utc_offset
    plan = plan_month(Month.of(hourly, drawing.month, offset_h), drawing.month, offset_h, recipe, held_out)
    facts = plan.facts
    facts["simulated"] = source.simulated
    if drawing.checks or outputs.report:
        facts |= {"fits": list(fits(plan)), "sensitivity": list(sensitivity(plan.history, recipe))}
    for text in facts["notes"]:
        note(text)
    tables = {"scenarios": plan.rows()} | {name: facts.get(name) for name in ("fits", "sensitivity")}
    write_outputs(outputs, lambda: tables, lambda: scenario_page(plan, source.name))
    if outputs.as_json:
        print_json(facts)
    else:
        month = calendar.month_name[drawing.month]
        lead = f"{source.name}: {month} by the {drawing.method} method, from {facts['days']:,} days"
        print_summary(lead, summaries.scenario_headlines(facts), summaries.scenario_tables(facts))


def _years(text: str) -> list[int]:
    spans = [re.fullmatch(r"\s*(\d{4})(?:-(\d{4}))?\s*", part) for part in text.split(",")]
    years = [year for span in spans if span for year in range(int(span[1]), int(span[2] or span[1]) + 1)]
    if not all(spans) or not years:
        raise UserError(f"--holdout {quoted(text)} must be years, such as 2023, 2022-2023 or 2019,2023")
    return years
