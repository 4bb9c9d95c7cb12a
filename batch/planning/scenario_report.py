"""A month's scenarios as an HTML page."""

from collections.abc import Sequence

import numpy as np

from ..report.charts import AMBER, BLUE, GREEN, GREY, Chart, axis, bars, line
from ..report.page import render_page
from . import scenario_summary as summary
from .ramps import Row
from .scenarios import Plan


def scenario_page(plan: Plan, site: str) -> str:
    return render_page(
        __package__,
        "scenarios.html",
        site=site,
        facts=plan.facts,
        key_figures=summary.headlines(plan.facts),
        plausibility=_plausibility(plan),
        tables=summary.tables(plan.facts),
        sensitivity=_sensitivity(plan.facts["sensitivity"]),
    )


def _plausibility(plan: Plan) -> Chart:
    """The scenarios over a box plot of each hour's history, from the hour before daylight to the hour after."""
    daylight = np.flatnonzero(plan.history.any(axis=0))
    hours = np.arange(max(daylight.min(initial=12) - 1, 0), min(daylight.max(initial=12) + 2, 24))
    history = {
        "type": "box",
        "name": "history",
        "x": np.tile(hours + 0.5, len(plan.history)),
        "y": plan.history[:, hours].ravel().round(),
        "marker": {"color": GREY, "size": 3},
        "line": {"width": 1},
        "fillcolor": "#e9edf2",
    }
    probabilities = plan.scenarios.probability.tolist()
    scenarios = [
        line(
            "scenarios, thicker if likelier",
            BLUE,
            hours + 0.5,
            ghi[hours].round(),
            width=0.6 + 3 * probability / max(probabilities),
            opacity=0.65,
            showlegend=number == 0,
            text=f"probability {probability:.3f}",
            hoverinfo="text+y",
        )
        for number, (ghi, probability) in enumerate(zip(plan.scenarios.ghi, probabilities, strict=True))
    ]
    layout = {"xaxis": axis(f"hour, UTC{plan.facts['utc_offset_h']:+d}", dtick=1), "yaxis": axis("W/m²")}
    return Chart([history, *scenarios], layout, 420)


def _sensitivity(rows: Sequence[Row]) -> Chart:
    traces = []
    for setting, label, colour in (
        ("outlier_factor", "outliers", BLUE),
        ("regions", "regions", AMBER),
        ("norm", "norm", GREEN),
    ):
        trials = [row for row in rows if row["setting"] == setting]
        labels = [f"{label} {row['value']}" for row in trials]
        traces.append(bars("", colour, labels, [row["spread"] for row in trials]))
    return Chart(traces, {"xaxis": {"type": "category"}, "yaxis": axis("W/m²"), "showlegend": False}, 360)
