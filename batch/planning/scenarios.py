"""A month's scenarios, with the paper's checks and a score on years that were held out."""

import calendar
import math
from collections.abc import Collection, Iterator
from dataclasses import asdict, dataclass, replace
from typing import get_args

import numpy as np

from ...data.errors import UserError
from ...models._arrays import Floats
from ...models.planning.scenarios import Hour, ScenarioMethod, Scenarios, ScenarioSettings, generate
from .hourly import MIN_DAYS, Month
from .ramps import Row

FORMAT = 1
#: The settings that the paper varies, one at a time.
_SWEEP = {"outlier_factor": (1.5, 1.0, 0.5, 0.15), "regions": (3, 5, 7, 11, 21), "norm": (1, 2, 4, math.inf)}


@dataclass(frozen=True)
class Plan:
    """`history` is the days that were fitted, and `facts` what `--json` prints."""

    scenarios: Scenarios
    history: Floats
    hours: list[Hour]
    facts: Row

    def rows(self) -> list[Row]:
        """One row for each scenario, as an optimiser would read them."""
        return [
            {"scenario": number, "probability": each["probability"]}
            | {f"h{hour:02}": ghi for hour, ghi in enumerate(each["ghi"])}
            for number, each in enumerate(self.facts["scenarios"], 1)
        ]


def plan_month(
    month: Month, number: int, offset_h: int, recipe: ScenarioSettings, held_out: Collection[int] = ()
) -> Plan:
    name, tested = calendar.month_name[number], np.isin(month.years, list(held_out))
    history = month.days[~tested]
    if held_out and not tested.any():
        raise UserError(f"there is no whole day of {name} in the years of --holdout")
    if len(history) < MIN_DAYS:
        which = f"{name} outside --holdout" if held_out else name
        raise UserError(
            f"scenarios need {MIN_DAYS} whole days of {which}, and there are "
            f"{len(history)}; give more history or another --month"
        )
    scenarios, hours = generate(history, recipe)
    (mean, std), energy, notes = scenarios.energy(), history.sum(axis=1), list(month.notes)
    if not history.any():
        notes.append(f"There is no light in {name}, as in a polar night, so the one scenario is dark")
    elif history.max() < 2:
        notes.append("The values stay under 2, so they may be in kW/m²; if so, pass --unit kW/m2")
    elif len(scenarios.ghi) < recipe.keep:
        notes.append(f"Only {len(scenarios.ghi)} of the drawn days differ, so no more are kept")
    facts = {
        "format": FORMAT,
        "month": number,
        "utc_offset_h": offset_h,
        "unit": "W/m2",
        **asdict(recipe),
        "norm": f"{recipe.norm:g}",
        "days": len(history),
        "scenarios": [
            {"probability": p, "ghi": ghi}
            for p, ghi in zip(scenarios.probability.round(14).tolist(), scenarios.ghi.round(2).tolist(), strict=True)
        ],
        "distance": scenarios.distance,
        "spread": scenarios.spread(),
        "daily_energy": {"mean": mean, "std": std, "mean_as_drawn": scenarios.drawn_mean},
        "history_daily_energy": {"mean": float(energy.mean()), "std": float(energy.std())},
        "notes": notes,
    }
    if held_out:
        both = {method: generate(history, replace(recipe, method=method))[0] for method in get_args(ScenarioMethod)}
        scores = {method: each.energy_score(month.days[tested]) for method, each in both.items()}
        facts["holdout"] = {
            "years": sorted(set(month.years[tested].tolist())),
            "days": int(tested.sum()),
            "energy_score": scores,
        }
    return Plan(scenarios, history, hours, facts)


def fits(plan: Plan) -> Iterator[Row]:
    """For each hour that varies: the fitted beta's shape, and Akaike's criterion for each distribution tried."""
    for number, hour in enumerate(plan.hours):
        if hour.beta is not None:
            scores = hour.likelihoods()
            a, b = hour.beta
            yield {"hour": number, "a": a, "b": b, **scores, "best": min(scores, key=scores.__getitem__)}


def sensitivity(history: Floats, recipe: ScenarioSettings) -> Iterator[Row]:
    base = replace(ScenarioSettings(recipe.method), draws=recipe.draws, keep=recipe.keep, seed=recipe.seed)
    for setting, values in _SWEEP.items():
        for value in values:
            scenarios, _ = generate(history, replace(base, **{setting: value}))  # type: ignore[arg-type]
            yield {
                "setting": setting,
                "value": f"{value:g}",
                "spread": scenarios.spread(),
                "distance": scenarios.distance,
            }
