"""Numbers for people."""

#: A table's titles and rows.
Grid = tuple[list[str], list[list[str]]]


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:g} s"
    return f"{seconds / 60:.2g} min" if seconds < 5970 else f"{seconds / 3600:.2g} h"


def amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"


def percent(share: float) -> str:
    return f"{share * 100:.3g}%" if share >= 0.01 else f"{share * 100:.2g}%"
