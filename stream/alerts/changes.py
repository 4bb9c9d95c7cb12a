"""Episodes as the alerts that people read."""

from collections.abc import Callable
from typing import Any

from msgspec.structs import replace

from ...data.fleet import Fleet
from ...data.records import Alert, AlertChange, What, content_id
from ...data.settings import Site
from ...models.ramps.scoring import CLASS_NAMES
from ...models.solar.station import to_datetime
from .wording import describe_ramp

_WHAT: tuple[What, ...] = ("opened", "escalated", "updated", "resolved", "reopened")


def episode_change(
    change: tuple[Any, ...], fleet: Fleet, kind: str, describe: Callable[[Site, Alert, int], Alert], now_ms: int | None
) -> AlertChange:
    """From one row of `episodes.CHANGE`. `describe` finishes the alert, given the class of its worst moment."""
    site_number, what, time_ms, end_ms, episode = change
    opened, start, last, _, is_open, critical, peak, sensor_number, window_s, level, delta, z = episode
    site = fleet.sites[site_number]
    alert = Alert(
        id=content_id(site.id, kind, opened),
        site=site.id,
        kind=kind,
        severity="critical" if critical else "warning",
        start=to_datetime(start),
        end=None if is_open else to_datetime(end_ms),
        message="",
        sensor=fleet.sensor_ids[sensor_number] if sensor_number >= 0 else None,
        peak=to_datetime(peak),
        window_s=window_s,
        delta=round(delta, 6),
        z=z,
        last=to_datetime(last),
    )
    return AlertChange(_WHAT[what], describe(site, alert, level), notify=site.alerts.is_news(time_ms, now_ms))


def ramp_alert(site: Site, alert: Alert, level: int, provisional: bool) -> Alert:
    what = f"{'simulated ' * site.simulated}irradiance {describe_ramp(alert.delta or 0, alert.window_s or 0)}"
    message = f"{site.id}: {what} at {alert.sensor or 'a sensor since removed'}, {CLASS_NAMES[level]}"
    return replace(alert, message=message, provisional=provisional)
