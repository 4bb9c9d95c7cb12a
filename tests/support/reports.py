"""Opening an HTML report in Chromium."""

from dataclasses import dataclass

from playwright.sync_api import sync_playwright

from .programs import find

#: A name that would change the page if it were taken as HTML or as a template.
MARKUP = '"></title></script><img src=x>&amp;{{ 1 }}'


@dataclass(frozen=True)
class Report:
    title: str
    text: str
    charts: int


def open_report(path):
    """What a reader sees once every chart is drawn. Fails on a script error, a request or a stray element."""
    program, problems = find("chromium"), []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program, args=["--disable-quic"]).new_page()
        page.on("pageerror", lambda error: problems.append(error))
        page.on("request", lambda request: request.url.startswith(("file:", "data:")) or problems.append(request.url))
        page.goto(path.as_uri())
        page.wait_for_function("() => !document.querySelector('.chart:not(.js-plotly-plot)')")
        assert problems == []
        assert page.locator("img").count() == 0
        return Report(page.title(), page.locator("main").inner_text(), page.locator(".chart").count())
