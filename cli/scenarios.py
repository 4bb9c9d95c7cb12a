"""`rampwatch scenarios`."""

import calendar
import math
import re

from ..batch.planning import scenario_summary
from ..batch.planning.hourly import Month, hourly_means, natural_offset_h
from ..batch.planning.scenario_report import scenario_page
from ..batch.planning.scenarios import fits, plan_month, sensitivity
from ..data.errors import UserError, quoted
from ..models.planning.scenarios import ScenarioSettings
from .flags import Outputs
from .origin import Origin
from .output import note, print_json, print_summary, write_outputs
from .study_flags import ScenarioFlags

# Scenario reduction compares every pair of draws, so its cost grows with their square.
_MAX_DRAWS, _MAX_KEPT = 50_000, 1000


def run_scenarios(origin: Origin, flags: ScenarioFlags, outputs: Outputs) -> None:
    outputs.check(origin.files)
    if flags.draws > _MAX_DRAWS or flags.keep > min(flags.draws, _MAX_KEPT):
        raise UserError(
            f"--draws can be {_MAX_DRAWS:,} at most, and --keep no more than {_MAX_KEPT:,} or --draws; lower it"
        )
    if not math.isfinite(flags.outlier_factor or 0):
        raise UserError("--outlier-factor must be a number, such as 1.5")
    held_out = _years(flags.holdout) if flags.holdout else []
    recipe = ScenarioSettings(
        flags.method,
        flags.draws,
        flags.keep,
        flags.regions,
        float(flags.norm),
        flags.outlier_factor,
        flags.seed,
    )
    with origin.open(needs_place=False) as dataset:
        blocks = map(dataset.tracks, dataset.blocks()) if origin.files else map(dataset.sound_tracks, dataset.days)
        hourly = hourly_means(dataset.station, blocks)
    offset_h = site.standard_offset_h if (site := origin.site) else natural_offset_h(hourly)
    offset_h = offset_h if flags.utc_offset is None else flags.utc_offset
    plan = plan_month(Month.of(hourly, flags.month, offset_h), flags.month, offset_h, recipe, held_out)
    facts = plan.facts
    facts["simulated"] = dataset.simulated
    if flags.checks or outputs.report:
        facts |= {"fits": list(fits(plan)), "sensitivity": list(sensitivity(plan.history, recipe))}
    for text in facts["notes"]:
        note(text)
    tables = {"scenarios": plan.rows()} | {name: facts.get(name) for name in ("fits", "sensitivity")}
    write_outputs(outputs, lambda: tables, lambda: scenario_page(plan, dataset.name))
    if outputs.as_json:
        print_json(facts)
    else:
        month = calendar.month_name[flags.month]
        lead = f"{dataset.name}: {month} by the {flags.method} method, from {facts['days']:,} days"
        shown = [*scenario_summary.tables(facts), ("Sensitivity", scenario_summary.sensitivity(facts))]
        print_summary(lead, scenario_summary.headlines(facts), shown)


def _years(text: str) -> list[int]:
    spans = [re.fullmatch(r"\s*(\d{4})(?:-(\d{4}))?\s*", part) for part in text.split(",")]
    years = [year for span in spans if span for year in range(int(span[1]), int(span[2] or span[1]) + 1)]
    if not all(spans) or not years:
        raise UserError(f"--holdout {quoted(text)} must be years, such as 2023, 2022-2023 or 2019,2023")
    return years
