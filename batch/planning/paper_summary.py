"""The comparison with the fractal paper's tables in words and as a table, for both the terminal and the report."""

from collections.abc import Sequence

from ...models.planning.plant import UNIT_SIDE_M
from ..report.tables import TextTable
from .ramps import MEASURES, Row
from .simulation_summary import MEASURE_TITLES

#: To be shown wherever our magnitudes stand beside the paper's.
CAVEAT = (
    f"The paper gives no size for its units. The default of {UNIT_SIDE_M:g} m was chosen to match its results, "
    "so the magnitudes are partly a fit."
)


def table(rows: Sequence[Row]) -> TextTable:
    cells = [
        [
            row["table"],
            f"{row['setting']} {row['value']}",
            *(f"{row[key]:.2f} ({row[f'{key}_published']:.2f})" for key in MEASURES),
        ]
        for row in rows
    ]
    return TextTable(["table", "case", *MEASURE_TITLES], cells)


def comparison(rows: Sequence[Row]) -> str:
    means, maxima = _ratio_range(rows, "dp_mean", "rr_mean"), _ratio_range(rows, "dp_max", "rr_max")
    return f"Published values are in brackets. Our means are {means} times those, and our maxima {maxima} times."


def _ratio_range(rows: Sequence[Row], *keys: str) -> str:
    ratios = [row[key] / row[f"{key}_published"] for row in rows for key in keys]
    return f"{min(ratios):.2f} to {max(ratios):.2f}"
