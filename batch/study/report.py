"""A study as one HTML page."""

import calendar
import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...models._arrays import Ints
from ...models.ramps.clustering import SILHOUETTE_SAMPLE
from ...models.ramps.ibedi import CLEAR_KT, CLOUDY_KT, day_group
from ...models.ramps.scoring import CLASS_NAMES
from ...models.variability.sky import sky_class
from ...models.variability.spectrum import Stretch
from ..report.numbers import amount, duration
from ..report.page import Html, card, chart, figures, page, paragraph, section, table, warnings
from ..report.traces import GREY, LINE, axis, marks
from . import summary
from .findings import Findings, Row
from .study import Study
from .summary import SKY_NAMES

_RAMPS = {"moderate": ("#14958a", "circle"), "high": ("#e07c00", "triangle-up"), "severe": ("#c8192e", "diamond")}
_GROUPS = {"clear": ("#e0a100", "circle"), "partly_cloudy": (LINE, "diamond"), "cloudy": (GREY, "square")}
_SKIES = {
    "clear": ("#f0b400", "circle"),
    "low_intermittent": ("#5fae5f", "triangle-up"),
    "high_intermittent": ("#3d8fd6", "diamond"),
    "high_variability": ("#6b46c1", "star"),
    "overcast": ("#7b8794", "square"),
}
_CLEARNESS = ("#440154", "#443983", "#31688e", "#21918c", "#35b779", "#90d743", "#d9b300")
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "triangle-down", "x", "star")
_PERCENT_LOG = {"type": "log", "tickformat": ".2~%", "dtick": 1, "title": {"text": "share of ramps"}}


def study_page(study: Study) -> Html:
    def part(title: str, lead: str, found: Findings, cards: Iterator[Html]) -> Html:
        return section(title, lead, warnings(found.warnings + summary.omissions(found.skipped)), *cards)

    read = [paragraph(f"{note}.", "quiet") for note in study.source.notes]
    return page(
        f"How variable is {study.source.name}?",
        f"{summary.describe_source(study)}.",
        figures(summary.headlines(study)),
        warnings(summary.cautions(study)),
        part(
            "Sky classes",
            "Each day by its share of clear sky and its variability (Poddar, Kay and Boland, 2024).",
            study.sky,
            _sky(study),
        ),
        part(
            "Ramps",
            "Classes from the site's own extreme days (IBEDI: Benavides Cesar and Perpiñán-Lamigueiro, 2025).",
            study.ramps,
            _ramps(study),
        ),
        part(
            "Wavelet energy",
            "How strong fluctuations are, by how long they last (Woyte, Belmans and Nijs, 2007).",
            study.wavelets,
            _wavelets(study),
        ),
        section("Reading the data", "What was assumed or left out.", *read) if read else "",
    )


def _solar(study: Study, time_ms: Ints) -> Any:
    return (time_ms + study.source.station.solar_offset_ms).astype("datetime64[ms]")


def _sky(study: Study) -> Iterator[Html]:
    days = [day for day in study.days if day.fault is None and day.sky_class != "incomplete"]
    if not days:
        yield warnings(["No day is complete and sound, so none has a class"])
        return
    unit = "sensor-days" if len({day.sensor for day in days}) > 1 else "days"
    right = max(1.2, *(float(day.dci or 0) + 0.05 for day in days))
    dci, ndarr = np.arange(0.005, right, 0.01), np.arange(-0.045, 1.05, 0.01)
    regions = [[list(SKY_NAMES).index(sky_class(x, y)) for x in dci] for y in ndarr]
    scale = [[(n + end) / len(_SKIES), colour] for n, (colour, _) in enumerate(_SKIES.values()) for end in (0, 1)]
    traces = [
        {"type": "heatmap", "x": dci, "y": ndarr, "z": regions, "colorscale": scale, "zmin": -0.5, "zmax": 4.5}
        | {"opacity": 0.13, "showscale": False, "hoverinfo": "skip"}
    ]
    for name, look in _SKIES.items():
        own = [day for day in days if day.sky_class == name]
        traces.append(
            marks(SKY_NAMES[name], look, [d.dci for d in own], [d.ndarr for d in own], text=[str(d.date) for d in own])
        )
    plane = {
        "xaxis": axis("DCI: share of clear sky", range=[0, right]),
        "yaxis": axis("nDARR: variability", range=[-0.05, 1.05]),
    }
    yield card(
        "Arrowhead",
        "A mark for each day, over the regions of the five classes.",
        chart(traces, plane | {"showlegend": True}, 380),
    )

    monthly = study.sky.tables["monthly"]
    by_month = len(monthly) > 24
    counts: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for row in sorted(monthly, key=lambda row: row["month"][5:] if by_month else ""):
        label = calendar.month_abbr[int(row["month"][5:])] + ("" if by_month else f" {row['month'][2:4]}")
        counts[label].update({name: row[name] for name in SKY_NAMES})
    bars = [
        {
            "type": "bar",
            "name": SKY_NAMES[name],
            "x": list(counts),
            "y": [each[name] for each in counts.values()],
            "marker": {"color": colour},
        }
        for name, (colour, _) in _SKIES.items()
    ]
    yield card(
        "By month",
        f"Complete {unit} in each class.",
        chart(bars, {"barmode": "stack", "xaxis": {"type": "category"}, "yaxis": axis(unit)}, 380),
    )
    yield _calendar(study)
    yield from _clusters(study, days, plane, unit)
    if "resolutions" in study.sky.tables:
        caption = f"The same {unit}, averaged over longer steps. The last column is how many keep their class."
        yield card("At coarser resolution", caption, table(*summary.resolutions(study)))


def _calendar(study: Study) -> Html:
    votes: defaultdict[dt.date, Counter[str]] = defaultdict(Counter)
    for day in study.days:
        votes[day.date]["" if day.fault or day.sky_class == "incomplete" else day.sky_class] += 1
    months = sorted({f"{date:%Y-%m}" for date in votes})
    traces = []
    for name, look in (_SKIES | {"": (GREY, "x-thin-open")}).items():
        own = [date for date, counts in votes.items() if counts.most_common(1)[0][0] == name]
        label, size = name.replace("_", " ") or "incomplete or faulty", (13 if len(months) <= 24 else 8) if name else 6
        traces.append(
            marks(
                label,
                look,
                [d.day for d in own],
                [f"{d:%Y-%m}" for d in own],
                size,
                text=list(map(str, own)),
                hoverinfo="text+name",
            )
        )
    axes = {
        "xaxis": axis("day of the month", range=[0.3, 31.7], showgrid=False),
        "yaxis": {"type": "category", "categoryarray": months, "range": [len(months) - 0.4, -0.6], "showgrid": False},
        "showlegend": True,
    }
    height = 100 + len(months) * (21 if len(months) <= 24 else 11)
    return card(
        "Calendar",
        "With several sensors, a day has the class that most give it.",
        chart(traces, axes, height),
        wide=True,
    )


def _clusters(study: Study, days: Sequence[Any], plane: dict[str, Any], unit: str) -> Iterator[Html]:
    if not (clusters := study.sky.tables.get("k_means")):
        return
    labels, points = study.sky.drawn["labels"], np.array([[day.dci, day.ndarr] for day in days])
    traces = [
        marks(
            f"{row['cluster']}: {row['days']:,} {unit}",
            (_CLEARNESS[(0, 2, 3, 5, 6)[n]], _SYMBOLS[n]),
            points[labels == n, 0],
            points[labels == n, 1],
            size=6,
        )
        for n, row in enumerate(clusters)
    ]
    traces.append(
        marks("centre", ("#c8192e", "cross"), [r["dci"] for r in clusters], [r["ndarr"] for r in clusters], 13)
    )
    caption = "Five clusters found with no rules, to set beside the classes."
    if test := study.sky.facts.get("chi_square"):
        verdict = "alike" if test["p_value"] >= 0.05 else "different"
        caption += (
            f" Their sizes in two thirds of the days and in the rest are {verdict}: chi-square "
            f"{test['statistic']:.2f}, p = {test['p_value']:.2g}."
        )
    yield card("k-means", caption, chart(traces, plane, 340))
    curve = study.sky.tables["elbow"]
    trace = marks(
        "", (LINE, "circle"), [r["clusters"] for r in curve], [r["wcss"] for r in curve], mode="lines+markers"
    )
    axes = {"xaxis": axis("clusters", dtick=1), "yaxis": axis("within-cluster sum of squares", rangemode="tozero")}
    yield card(
        "Elbow",
        "Where the curve flattens, more clusters explain little more. The paper chose five.",
        chart([trace], axes, 340),
    )


def _ramps(study: Study) -> Iterator[Html]:
    found, example = study.ramps, study.example
    if not found.tables:
        return
    over, by = duration(found.facts["window_s"]), found.facts["classed_by"]
    caption = (
        "Where moderate, high and severe begin, and each class's share of all ramps. “paper” is IBEDI as published, "
        "“stable” is "
        "rampwatch's steadier form of it, and “baseline” is the fixed rule that the paper replaces. The charts use "
        f"“{by}”."
    )
    yield card("Boundaries", caption, table(*summary.boundaries(study), text_columns=2), wide=True)

    day = {name: (_solar(study, time_ms), values) for name, (time_ms, values) in found.drawn["day"].items()}
    traces: list[dict[str, Any]] = [
        {
            "name": "clear sky",
            "x": day["clear_sky"][0],
            "y": day["clear_sky"][1].round(),
            "mode": "lines",
            "line": {"color": GREY, "dash": "dot", "width": 1.2},
        },
        {"name": "GHI", "x": day["ghi"][0], "y": day["ghi"][1], "mode": "lines", "line": {"color": LINE, "width": 1}},
        *(marks(name, look, *day[name], size) for (name, look), size in zip(_RAMPS.items(), (5, 8, 9), strict=True)),
    ]
    axes = {"xaxis": axis("mean solar time", tickformat="%H:%M"), "yaxis": axis("W/m²", rangemode="tozero")}
    yield card(
        f"{example.indices.date} by class",
        f"Ramps over {over} at {example.sensor}. Unmarked ones are low.",
        chart(traces, axes, 340),
        wide=True,
    )

    months = found.tables["shares_by_month"]
    yield _shares(
        "By month",
        f"Ramps over {over}.",
        months,
        [calendar.month_abbr[row["month"]] for row in months],
        {"type": "category"},
    )
    hours = found.tables["shares_by_hour"]
    yield _shares(
        "By hour", f"Ramps over {over}.", hours, [row["hour"] + 0.5 for row in hours], axis("hour of mean solar time")
    )
    yield _day_groups(found)
    extreme = [row for row in found.tables["extreme_days"] if row["method"] == "paper"]
    rows = [
        [str(r["date"]), r["group"].replace("_", " "), f"{r['kt']:.2f}", f"{r['rmsd']:.0f}", f"{r['darr']:.1f}"]
        for r in extreme
    ]
    caption = "The clear days nearest to extraterrestrial irradiance, and the cloudy ones farthest from it."
    yield card("The paper's extreme days", caption, table(["date", "group", "Kt", "RMSD, W/m²", "DARR"], rows, 2))
    if scores := found.tables.get("silhouette"):
        by_linkage: defaultdict[str, list[str]] = defaultdict(list)
        for row in scores:
            by_linkage[row["linkage"]].append(f"{row['score']:.3f}")
        caption = (
            f"How well four clusters part up to {SILHOUETTE_SAMPLE:,} of those days' |Z|; 1 is best. In one dimension "
            "the two metrics are the same distance."
        )
        yield card(
            "Silhouette",
            caption,
            table(
                ["linkage", "Euclidean", "Manhattan"], [[name, *each, "none"][:3] for name, each in by_linkage.items()]
            ),
        )


def _shares(title: str, caption: str, rows: Sequence[Row], x: Sequence[Any], xaxis: dict[str, Any]) -> Html:
    traces = [
        marks(name, _RAMPS[name], x, [row[name] or None for row in rows], mode="lines+markers")
        for name in CLASS_NAMES[1:]
    ]
    return card(title, f"{caption} The rest are low.", chart(traces, {"xaxis": xaxis, "yaxis": _PERCENT_LOG}))


def _day_groups(found: Findings) -> Html:
    profiles, traces = found.drawn["profiles"], []
    for group, look in _GROUPS.items():
        own = [p for p in profiles if day_group(p.kt) == group]
        traces.append(
            marks(f"{group.replace('_', ' ')}: {len(own):,}", look, [str(p.date) for p in own], [p.kt for p in own], 5)
        )
    extreme = [row for row in found.tables["extreme_days"] if row["method"] == "paper"]
    traces.append(
        marks("extreme", ("#c8192e", "circle-open"), [str(r["date"]) for r in extreme], [r["kt"] for r in extreme], 13)
    )
    lines = [
        {
            "type": "line",
            "xref": "paper",
            "x0": 0,
            "x1": 1,
            "y0": kt,
            "y1": kt,
            "line": {"color": GREY, "dash": "dot", "width": 1},
        }
        for kt in (CLOUDY_KT, CLEAR_KT)
    ]
    xaxis = {"type": "category", "categoryorder": "category ascending"} if len(profiles) < 8 else {}
    return card(
        "Day groups",
        "By daily clearness index.",
        chart(traces, {"xaxis": xaxis, "yaxis": axis("Kt", rangemode="tozero"), "shapes": lines}, 330),
    )


def _wavelets(study: Study) -> Iterator[Html]:
    found = study.wavelets
    if not (rows := found.tables.get("by_clearness")):
        return
    if stretch := found.drawn.get("stretch"):
        yield _periodogram(study, stretch)
    overall = [row for row in rows if row["clearness"] == "all"]
    ticks = [row["persistence_s"] for row in overall]
    xaxis = axis("persistence", type="log", tickvals=ticks[::2], ticktext=[duration(t) for t in ticks[::2]])

    def curves(key: str) -> list[dict[str, Any]]:
        traces = []
        for name in dict.fromkeys(row["clearness"] for row in rows):
            own = [row for row in rows if row["clearness"] == name]
            n = 0 if name == "all" else round(float(name) * 10) - 1
            look = ("#17212e", "circle") if name == "all" else (_CLEARNESS[n], _SYMBOLS[n])
            line = {"width": 3, "dash": "dot"} if name == "all" else {"width": 1.5}
            traces.append(
                marks(
                    f"{name} ({own[0]['days']:,})",
                    look,
                    ticks,
                    [r[key] for r in own],
                    6,
                    mode="lines+markers",
                    line=line,
                )
            )
        return traces

    stretch_s = found.facts["step_s"] * found.facts["samples"]
    by = f"by mean clearness over the {duration(stretch_s)} around noon, with the count of days"
    yield card(
        "Power index",
        f"Mean cf_p {by}.",
        chart(curves("cf_p"), {"xaxis": xaxis, "yaxis": axis("cf<sub>p</sub>", rangemode="tozero")}, 360),
    )
    log = {"type": "log", "dtick": 1, "exponentformat": "power"}
    yield card(
        "Energy index",
        f"Mean cf_e {by}.",
        chart(curves("cf_e"), {"xaxis": xaxis, "yaxis": axis("cf<sub>e</sub>", **log)}, 360),
    )
    worst = [max(r["buffer_kwh"] for r in rows if r["persistence_s"] == t) for t in ticks]
    cells = [
        [name, *map(amount, each)]
        for name, each in (("all days", [r["buffer_kwh"] for r in overall]), ("worst class", worst))
    ]
    caption = (
        f"kWh that ride out a typical fluctuation of each persistence at a plant of {found.facts['plant_kw']:,.6g} "
        "kW. It is an estimate "
        "from a point, and a plant's area smooths the short ones. Parseval's identity holds to "
        f"{max(found.facts['parseval_residual'], 1e-16):.0e}."
    )
    yield card("Buffer energy", caption, table(["", *map(duration, ticks)], cells), wide=True)


def _periodogram(study: Study, stretch: Stretch) -> Html:
    power = stretch.smoothed_periodogram()[: max(stretch.levels - 2, 3)]
    time = _solar(study, stretch.start_ms + np.arange(power.shape[1]) * round(stretch.step_s * 1000))
    levels = [duration(stretch.step_s * 2**level) for level in range(len(power))]
    top = float(np.quantile(power, 0.995)) or 1.0
    traces: list[dict[str, Any]] = [
        {
            "x": time,
            "y": stretch.clearness.round(3),
            "mode": "lines",
            "line": {"color": LINE, "width": 1},
            "yaxis": "y2",
            "name": "k",
        },
        {
            "type": "heatmap",
            "x": time,
            "y": levels,
            "z": power.round(int(3 - np.log10(top))),
            "zmin": 0,
            "zmax": top,
            "name": "",
        }
        | {
            "colorscale": [[0, "#ffffff"], [0.2, "#ffd98a"], [0.55, "#e0701a"], [1, "#5c0a14"]],
            "colorbar": {"len": 0.62, "y": 0.31, "thickness": 12, "outlinewidth": 0},
        },
    ]
    axes = {
        "xaxis": axis("mean solar time", tickformat="%H:%M"),
        "yaxis": axis("persistence", type="category", domain=[0, 0.62]),
        "yaxis2": axis("clearness", domain=[0.68, 1], rangemode="tozero"),
        "showlegend": False,
    }
    caption = f"The clearness index at {study.example.sensor}, and beneath it the local power at each persistence."
    return card(f"Smoothed periodogram of {study.example.indices.date}", caption, chart(traces, axes, 440), wide=True)
