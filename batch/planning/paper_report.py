"""The comparison with the fractal paper's tables as an HTML page."""

from collections.abc import Sequence

from ..report.charts import BLUE, GREY, Chart, Marker, axis, line, scatter
from ..report.page import render_page
from . import paper_summary as summary
from .ramps import MEASURES, Row


def paper_page(rows: Sequence[Row], seeds: int) -> str:
    return render_page(
        __package__,
        "paper_tables.html",
        seeds=seeds,
        comparison=summary.comparison(rows),
        caveat=summary.CAVEAT,
        cells=summary.table(rows),
        agreement=_agreement(rows),
    )


def _agreement(rows: Sequence[Row]) -> Chart:
    ours = [row[key] for row in rows for key in MEASURES]
    published = [row[f"{key}_published"] for row in rows for key in MEASURES]
    ends = [min(published) / 1.5, max(published) * 1.5]
    traces = [
        line("equal", GREY, ends, ends, width=1, dash="dot"),
        scatter("a cell of a table", Marker(BLUE, "circle"), published, ours),
    ]
    layout = {"xaxis": axis("published", type="log", dtick="D2"), "yaxis": axis("ours", type="log", dtick="D2")}
    return Chart(traces, layout, 420)
