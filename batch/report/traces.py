"""Pieces of Plotly figures."""

from typing import Any

LINE, GREY, RED, AMBER, GREEN = "#2b5f9e", "#8793a3", "#c8192e", "#e07c00", "#14958a"


def axis(title: str, **more: Any) -> dict[str, Any]:
    return {"title": {"text": title}} | more


def marks(name: str, look: tuple[str, str], x: Any, y: Any, size: int = 7, **more: Any) -> dict[str, Any]:
    marker = {"color": look[0], "symbol": look[1], "size": size}
    return {"name": name, "x": x, "y": y, "mode": "markers", "marker": marker} | more


def line(
    name: str, colour: str, x: Any, y: Any, width: float = 1.5, dash: str = "solid", **more: Any
) -> dict[str, Any]:
    return {
        "name": name,
        "x": x,
        "y": y,
        "mode": "lines",
        "line": {"color": colour, "width": width, "dash": dash},
    } | more
