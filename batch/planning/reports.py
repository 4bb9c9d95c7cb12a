"""Planning results as HTML pages."""

import calendar
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...models._arrays import Floats
from ...models.planning.battery import Battery, Duty
from ...models.planning.clouds import PIXELS_M
from ...models.planning.fractal import heights
from ...models.planning.plant import Footprint
from ...models.thinning import bins_of, thin_line
from ..report.numbers import duration
from ..report.page import Html, card, chart, figures, page, paragraph, table, warnings
from ..report.traces import AMBER, GREEN, GREY, LINE, RED, axis, line, marks
from . import summaries
from .case import Run
from .ramps import DP_S, MEASURES, Row, changes, estimates
from .scenarios import Plan

_MAP_PIXELS = 360
_POINTS = 1500
_HARDEST_S = 1800


def _cards(*cards: Html) -> Html:
    return f'<div class="cards">{"".join(cards)}</div>'


def _thin(values: Floats, step_s: float) -> tuple[Floats, Floats]:
    """Minutes and values."""
    time_ms = np.arange(len(values)) * round(step_s * 1000)
    time_ms, kept = thin_line(time_ms, values, bins_of(time_ms, int(time_ms[-1]) + 1, _POINTS), np.inf)
    return (time_ms / 60_000).round(3), kept.round(4)


def simulation_page(run: Run, facts: Row) -> Html:
    megawatts, step_s, series = facts["rating_mw"], run.case.step, estimates(run)
    looks = {"sensor": ("sensor alone", GREY, 0.7, "solid"), "low_pass": ("low-pass", AMBER, 1.2, "dot")}
    looks |= {
        "moving_mean": ("moving mean", GREEN, 1.2, "dash"),
        "wvm": ("WVM", RED, 1.2, "dashdot"),
        "plant": ("true plant", LINE, 2.5, "solid"),
    }
    traces = [
        line(
            name,
            colour,
            *_thin(series[key] * megawatts, step_s),
            width,
            dash,
            visible=key in ("sensor", "plant", "low_pass") or "legendonly",
        )
        for key, (name, colour, width, dash) in looks.items()
    ]
    shares = np.geomspace(0.001, 1, 80)
    tails = [
        line(
            name,
            colour,
            np.quantile(changes(series[key], step_s, DP_S), 1 - shares).round(3),
            shares,
            width + 0.5,
            dash,
        )
        for key, (name, colour, width, dash) in looks.items()
    ]
    log_share = axis("share of time with a larger change", type="log", tickformat=".2~%", dtick=1)
    return page(
        "How hard will this plant ramp?",
        f"{summaries.describe_run(run, facts)}.",
        figures(summaries.ramp_headlines(facts)),
        _cards(
            _shadow_map(run),
            card(
                "Changes in 20 s",
                "The plant, and estimates from one sensor at its centre.",
                chart(tails, {"xaxis": axis("% of rating"), "yaxis": log_share}, 440),
            ),
            card(
                "Power",
                f"Seed {run.case.seed}. Click the legend to show other estimates.",
                chart(traces, {"xaxis": axis("minutes"), "yaxis": axis("MW")}, 340),
                wide=True,
            ),
            *_comparisons(facts),
            *(card(title, "", table(*grid), wide=True) for title, grid in summaries.simulation_tables(facts)),
        ),
    )


def _shadow_map(run: Run) -> Html:
    low, high = run.plant.extent
    centre, reach_m = (low + high) / 2, max(float((high - low).max()) * 0.8, 600)
    east, north = (np.linspace(middle - reach_m, middle + reach_m, _MAP_PIXELS) for middle in centre)
    on_strip = Footprint(run.plant, run.case.wind_from).on_strip(np.stack(np.meshgrid(east, north), axis=-1))
    pixel_m = next((size for size in PIXELS_M if size >= max(run.case.pixel, reach_m / _MAP_PIXELS)), PIXELS_M[-1])
    row, column = np.moveaxis(
        (on_strip + np.array([run.case.wind * run.case.duration / 2, 0])) // pixel_m, -1, 0
    ).astype(int)
    surface = heights(run.case.seed, pixel_m, range(row.min(), row.max() + 1), range(column.min(), column.max() + 1))
    opacity = run.shade.shading.opacity(surface[row - row.min(), column - column.min()])
    trace = {
        "type": "heatmap",
        "x": east.round(),
        "y": north.round(),
        "z": (opacity * 100).round().astype(int),
        "zmin": 0,
        "zmax": 100,
    }
    trace |= {
        "colorscale": [[0, "#fff6d8"], [0.01, "#e3e7ec"], [1, "#1b2633"]],
        "colorbar": {"thickness": 12, "outlinewidth": 0, "ticksuffix": "%"},
        "name": "",
    }
    corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1], [np.nan] * 2]) / 2
    outlines = (run.plant.boxes[:, None, :2] + corners * run.plant.boxes[:, None, 2:]).reshape(-1, 2)
    axes = {
        "xaxis": axis("metres east", constrain="domain", showgrid=False),
        "yaxis": axis("metres north", scaleanchor="x", constrain="domain", showgrid=False),
    }
    caption = (
        f"The share of direct light that is blocked, half way through, with the wind from {run.case.wind_from:g}°."
    )
    return card(
        "Shadow map",
        caption,
        chart([trace, line("units", AMBER, outlines[:, 0], outlines[:, 1], 1)], axes | {"showlegend": False}, 440),
    )


def _comparisons(facts: Row) -> Iterator[Html]:
    if rows := facts.get("sweep"):
        flag, traces = next(iter(rows[0])), []
        for key, name, look in (("rr_max", "largest", (RED, "diamond")), ("rr_mean", "mean", (LINE, "circle"))):
            error = {"array": [row.get(f"{key}_high", row[key]) - row[key] for row in rows], "thickness": 1}
            traces.append(
                marks(
                    name, look, list(range(len(rows))), [row[key] for row in rows], mode="lines+markers", error_y=error
                )
            )
        xaxis = axis(flag, tickvals=list(range(len(rows))), ticktext=[row[flag] for row in rows])
        yield card(
            "Sweep", "The ramp rate.", chart(traces, {"xaxis": xaxis, "yaxis": axis("%/min", rangemode="tozero")})
        )
    if fit := facts.get("fit"):
        keys, colours = [key for key in fit["ramps"][0] if key.startswith("p")], dict[float, str]()
        traces = []
        for row in fit["ramps"]:
            colour = colours.setdefault(row["window_s"], (LINE, AMBER, GREEN, RED)[len(colours) % 4])
            dash = "solid" if row["series"] == "measured" else "dot"
            traces.append(
                line(
                    f"{row['series']}, {duration(row['window_s'])}",
                    colour,
                    [key[1:] for key in keys],
                    [row[key] for key in keys],
                    2,
                    dash,
                )
            )
        axes = {"xaxis": axis("percentile", type="category"), "yaxis": axis("size of ramp, W/m²")}
        yield card("Measured and simulated ramps", f"At a point, on {fit['date']}.", chart(traces, axes, 340))


def paper_page(rows: Sequence[Row], seeds: int) -> Html:
    ours, published = ([row[f"{key}{suffix}"] for row in rows for key in MEASURES] for suffix in ("", "_published"))
    ends = [min(published) / 1.5, max(published) * 1.5]
    traces = [line("equal", GREY, ends, ends, 1, "dot"), marks("a cell of a table", (LINE, "circle"), published, ours)]
    axes = {"xaxis": axis("published", type="log", dtick="D2"), "yaxis": axis("ours", type="log", dtick="D2")}
    return page(
        "Beside Dilger and de Oliveira (2024)",
        f"Tables I to VI, simulated and averaged over {seeds} seeds. {summaries.paper_verdict(rows)}",
        _cards(
            card("Tables", "", table(*summaries.paper_table(rows), 2), wide=True),
            card("All cells", "", chart(traces, axes, 420)),
        ),
    )


def storage_page(facts: Row, duty: Duty, battery: Battery) -> Html:
    def curve(
        rows: Sequence[Row], x: Sequence[Any], key: str, name: str, look: tuple[str, str], **more: Any
    ) -> dict[str, Any]:
        return marks(name, look, x, [row[key] for row in rows], mode="lines+markers", **more)

    targets, frontier, buffers = facts["by_compliance"], facts["power_against_energy"], facts["wavelet_buffer"]
    labels = [f"{row['target'] * 100:g}%" for row in targets]
    by_target = [
        curve(targets, labels, "power_mw", "power, MW", (LINE, "circle")),
        curve(targets, labels, "energy_mwh", "energy, MWh", (AMBER, "diamond")),
    ]
    chosen = marks("sized", (RED, "star"), [facts["power_mw"]], [facts["energy_mwh"]], 14)
    trade = [curve(frontier, [row["power_mw"] for row in frontier], "energy_mwh", "enough", (LINE, "circle")), chosen]
    persistence = [duration(row["persistence_s"]) for row in buffers]
    wavelet = [
        curve(buffers, persistence, "energy_mwh", "wavelet buffer", (GREEN, "circle")),
        line("sized energy", AMBER, persistence, [facts["energy_mwh"]] * len(buffers), 1.5, "dash"),
    ]

    output, _ = duty.run(battery)
    hardest, reach = int(np.nanargmax(np.abs(output - duty.power))), round(max(_HARDEST_S / 2 / duty.step_s, 20))
    shown = slice(max(hardest - reach, 0), hardest + reach)
    minutes = np.arange(len(output[shown])) * duty.step_s / 60
    at_work = [
        line(name, colour, minutes.round(3), (each[shown] * facts["rating_mw"]).round(4), width)
        for name, colour, each, width in (("PV", GREY, duty.power, 1.2), ("to the grid", LINE, output, 2.2))
    ]
    from_zero = {"rangemode": "tozero"}
    return page(
        "What storage keeps this plant within its limit?",
        f"{facts['basis']}.",
        figures(summaries.storage_headlines(facts)),
        paragraph(summaries.storage_check(facts), "lead"),
        warnings(facts["notes"]),
        _cards(
            card(
                "The price of compliance",
                "The battery that each share of time needs.",
                chart(by_target, {"xaxis": axis("compliance", type="category"), "yaxis": from_zero}),
            ),
            card(
                "Power against energy",
                f"Each reaches {facts['target']:.2%}.",
                chart(trade, {"xaxis": axis("MW", **from_zero), "yaxis": axis("MWh", **from_zero)}),
            ),
            card(
                "At its hardest work",
                "Around the battery's largest power.",
                chart(at_work, {"xaxis": axis("minutes"), "yaxis": axis("MW")}),
                wide=True,
            ),
            card(
                "Wavelet buffer",
                "For a typical fluctuation, whatever the limit.",
                chart(wavelet, {"xaxis": axis("persistence", type="category"), "yaxis": axis("MWh")}),
            ),
            card("Sizes", "", table(*summaries.storage_curve(facts))),
        ),
    )


def scenario_page(plan: Plan, name: str) -> Html:
    facts = plan.facts
    lit = np.flatnonzero(plan.history.any(axis=0))
    hours = np.arange(max(lit.min(initial=12) - 1, 0), min(lit.max(initial=12) + 2, 24))
    box = {
        "type": "box",
        "name": "history",
        "x": np.tile(hours + 0.5, len(plan.history)),
        "y": plan.history[:, hours].ravel().round(),
    }
    traces = [box | {"marker": {"color": GREY, "size": 3}, "line": {"width": 1}, "fillcolor": "#e9edf2"}]
    for number, (ghi, probability) in enumerate(
        zip(plan.scenarios.ghi, plan.scenarios.probability.tolist(), strict=True)
    ):
        width = 0.6 + 3 * probability / plan.scenarios.probability.max()
        traces.append(
            line(
                "scenarios, thicker if likelier",
                LINE,
                hours + 0.5,
                ghi[hours].round(),
                width,
                opacity=0.65,
                showlegend=not number,
                text=f"probability {probability:.3f}",
                hoverinfo="text+y",
            )
        )
    axes = {"xaxis": axis(f"hour, UTC{facts['utc_offset_h']:+d}", dtick=1), "yaxis": axis("W/m²")}
    rows, bars = facts["sensitivity"], []
    for setting, short, colour in (
        ("outlier_factor", "outliers", LINE),
        ("regions", "regions", AMBER),
        ("norm", "norm", GREEN),
    ):
        own = [row for row in rows if row["setting"] == setting]
        labels = [f"{short} {row['value']}" for row in own]
        bars.append(
            {"type": "bar", "x": labels, "y": [row["spread"] for row in own], "marker": {"color": colour}, "name": ""}
        )
    first, *others = (
        card(title, "", table(*grid), wide=not n)
        for n, (title, grid) in enumerate(summaries.scenario_tables(facts))
        if title != "Sensitivity"
    )
    spread = chart(bars, {"xaxis": {"type": "category"}, "yaxis": axis("W/m²"), "showlegend": False}, 360)
    return page(
        f"Which days of {calendar.month_name[facts['month']]} to plan for at {name}?",
        f"{len(plan.scenarios.ghi)} scenarios by the {facts['method']} method, from {facts['days']:,} days of "
        f"history, with seed {facts['seed']}.",
        figures(summaries.scenario_headlines(facts)),
        warnings(facts["notes"]),
        _cards(
            card(
                "Plausibility",
                "Scenarios should keep within history's boxes and whiskers.",
                chart(traces, axes, 420),
                wide=True,
            ),
            first,
            *others,
            card(
                "Sensitivity",
                "The 2.5 to 97.5 percentile spread of the kept scenarios, averaged over the hours with light.",
                spread,
            ),
        ),
    )
