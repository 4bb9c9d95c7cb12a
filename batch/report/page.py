"""The parts of a report, as HTML. All text is escaped here."""

import base64
import hashlib
import html
from collections.abc import Iterable, Sequence
from importlib import resources
from typing import Any

import msgspec
import numpy as np

#: Markup that is safe as it stands.
Html = str


def paragraph(text: str, kind: str = "") -> Html:
    return f'<p class="{kind}">{html.escape(text)}</p>'


def warnings(texts: Iterable[str]) -> Html:
    return "".join(paragraph(f"{text.removesuffix('.')}.", "warning") for text in texts)


def figures(pairs: Iterable[tuple[str, str]]) -> Html:
    """Headline numbers, each with what it is."""
    cells = (f"<div><b>{html.escape(number)}</b><span>{html.escape(what)}</span></div>" for number, what in pairs)
    return f'<div class="figures">{"".join(cells)}</div>'


def table(titles: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> Html:
    def line(tag: str, cells: Sequence[str]) -> Html:
        kinds = ["text"] * text_columns + [""] * len(cells)
        return (
            "<tr>"
            + "".join(f'<{tag} class="{k}">{html.escape(c)}</{tag}>' for c, k in zip(cells, kinds, strict=False))
            + "</tr>"
        )

    return f'<div class="scroll"><table>{line("th", titles)}{"".join(line("td", row) for row in rows)}</table></div>'


def chart(traces: Sequence[dict[str, Any]], layout: dict[str, Any], height: int = 300) -> Html:
    """Plotly reads its own texts as markup, so give it none of the user's."""

    def plain(value: Any) -> Any:
        return value.astype(str).tolist() if value.dtype.kind == "M" else value.tolist()

    figure = msgspec.json.encode({"data": traces, "layout": layout}, enc_hook=lambda value: plain(np.asarray(value)))
    return f'<div class="chart" style="height:{height}px" data-figure="{html.escape(figure.decode())}"></div>'


def card(title: str, caption: str, *content: Html, wide: bool = False) -> Html:
    return (
        "<figure "
        f'class="{"wide" * wide}"><h3>{html.escape(title)}</h3>{paragraph(caption, "quiet")}{"".join(content)}</figure>'
    )


def section(title: str, lead: str, *content: Html) -> Html:
    return (
        f"<section><h2>{html.escape(title)}</h2>{paragraph(lead, 'quiet')}<div "
        f'class="cards">{"".join(content)}</div></section>'
    )


def page(title: str, subtitle: str, *content: Html) -> Html:
    own = resources.files(__package__) / "static"
    scripts = [
        file.read_text("utf-8")
        for file in (resources.files("plotly") / "package_data/plotly.min.js", own / "report.js")
    ]
    digests = " ".join(f"'sha256-{base64.b64encode(hashlib.sha256(s.encode()).digest()).decode()}'" for s in scripts)
    policy = f"default-src 'none'; style-src 'unsafe-inline'; img-src data: blob:; script-src {digests}"
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta http-equiv="Content-Security-Policy" '
        f'content="{policy}">'
        f'<meta name="viewport" content="width=device-width, initial-scale=1"><title>{html.escape(title)} · '
        "rampwatch</title>"
        f'<link rel="icon" href="data:,"><style>{(own / "report.css").read_text("utf-8")}</style>'
        f"<main><h1>{html.escape(title)}</h1>{paragraph(subtitle, 'quiet')}{''.join(content)}</main>"
        + "".join(f"<script>{script}</script>" for script in scripts)
        + "</html>"
    )
