"""A plain status page."""

import datetime as dt
import html
from collections.abc import Sequence
from importlib import resources
from string import Template

from fastapi import APIRouter
from fastapi.responses import HTMLResponse

from ...data import clock
from ...data.store import Store
from ...models.station import to_datetime
from ..alerts import describe_ramp
from ..backend import Backend
from ..status import SiteStatus, site_status

_MAX_SITES = 100
_LATEST = 10
_POLICY = {"Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:"}


def page_routes(backend: Backend, store: Store) -> APIRouter:
    router, fleet = APIRouter(), backend.fleet
    template = Template(resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8"))

    @router.get("/", response_class=HTMLResponse)
    def get_page() -> HTMLResponse:
        """Sites, and the latest alerts and events, for a browser."""
        sites = [_site_row(site_status(site, backend.live(n))) for n, site in enumerate(fleet.sites[:_MAX_SITES])]
        if more := len(fleet.sites) - len(sites):
            sites.append([f"and {more:,} more", "", "", ""])
        alerts = [
            [_time(alert.start), _time(alert.end) if alert.end else "open", alert.severity, alert.message]
            for alert in store.results.alerts.page({}, _LATEST, descending=True).items
        ]
        events = [
            [_time(event.peak), event.site, event.sensor, describe_ramp(event.delta, event.window_s), event.ramp_class]
            for event in store.results.events.page({}, _LATEST, descending=True).items
        ]
        content = template.substitute(
            now=_time(to_datetime(clock.now_ms())),
            sites=_table(["Site", "Newest reading", "Mean GHI", "Calibration"], sites),
            alerts=_table(["Start", "End", "Severity", "Worst ramp"], alerts),
            events=_table(["Time", "Site", "Sensor", "Irradiance", "Class"], events),
        )
        return HTMLResponse(content, headers=_POLICY)

    return router


def _site_row(site: SiteStatus) -> list[str]:
    newest = max((sensor.time for sensor in site.sensors if sensor.time), default=None)
    ghi = [sensor.ghi for sensor in site.sensors if sensor.ghi is not None]
    fitted = None if site.provisional else site.calibration
    return [
        site.name + (" (simulated)" if site.simulated else ""),
        _time(newest) if newest else "none yet",
        f"{sum(ghi) / len(ghi):.0f} W/m²" if ghi else "",
        f"version {fitted.version}, as of {fitted.as_of}" if fitted else "provisional",
    ]


def _time(time: dt.datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M:%S}"


def _table(titles: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line("td", row) for row in rows)
    return f"<div><table>{line('th', titles)}{body}</table></div>" if rows else "<p>None yet.</p>"
