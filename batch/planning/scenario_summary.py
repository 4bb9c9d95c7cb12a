"""A month's scenarios in words and short tables, for both the terminal and the report."""

from collections.abc import Iterator

from ..report.tables import Headline, TextTable
from .ramps import Row

_DISTRIBUTIONS = ("beta", "weibull", "logistic", "arcsine")


def headlines(facts: Row) -> Iterator[Headline]:
    ours, history = facts["daily_energy"], facts["history_daily_energy"]
    yield Headline(f"{ours['mean'] / 1000:.2f} kWh/m²", f"mean daily energy; history has {history['mean'] / 1000:.2f}")
    yield Headline(
        f"{ours['std'] / 1000:.2f} kWh/m²", f"its standard deviation; history has {history['std'] / 1000:.2f}"
    )
    yield Headline(
        f"{facts['distance']:,.0f} W/m²", f"distance from the {facts['draws']:,} draws, in the {facts['norm']}-norm"
    )
    if holdout := facts.get("holdout"):
        method, scores = facts["method"], holdout["energy_score"]
        (other,) = scores.keys() - {method}
        yield Headline(
            f"{scores[method]:,.0f} W/m²",
            f"energy score of {method} on {holdout['days']:,} held-out days; "
            f"{other} has {scores[other]:,.0f}, and lower is better",
        )


def tables(facts: Row) -> Iterator[tuple[str, TextTable]]:
    """The scenarios, and the fits if they were checked, each with its title."""
    scenarios = facts["scenarios"]
    hours = [hour for hour in range(24) if any(each["ghi"][hour] >= 0.5 for each in scenarios)]
    rows = [
        [
            f"{each['probability']:.3f}",
            f"{sum(each['ghi']) / 1000:.2f}",
            *(f"{each['ghi'][hour]:.0f}" for hour in hours),
        ]
        for each in scenarios
    ]
    titles = ["probability", "kWh/m²", *(f"{hour:02}" for hour in hours)]
    yield f"W/m² by the start of each hour, in UTC{facts['utc_offset_h']:+d}", TextTable(titles, rows)
    if fits := facts.get("fits"):
        rows = [[f"{row['hour']:02}", *(f"{row[name]:.0f}" for name in _DISTRIBUTIONS), row["best"]] for row in fits]
        yield "Fits by Akaike's criterion; the lowest is best", TextTable(["hour", *_DISTRIBUTIONS, "best"], rows)


def sensitivity(facts: Row) -> TextTable:
    """It has no rows unless the settings were swept."""
    rows = [
        [row["setting"].replace("_", " "), row["value"], f"{row['spread']:.0f}"] for row in facts.get("sensitivity", [])
    ]
    return TextTable(["setting", "value", "2.5 to 97.5 percentile spread, W/m²"], rows)
