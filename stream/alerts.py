"""Episodes as the alerts that people read."""

from typing import Any

from ..data.fleet import Fleet
from ..data.records import Alert, AlertChange, What, content_id
from ..models.classes import CLASS_NAMES
from ..models.station import to_datetime
from .wording import describe_ramp

_WHAT: tuple[What, ...] = ("opened", "escalated", "updated", "resolved", "reopened")


def ramp_alert_id(site: str, opened_ms: int) -> str:
    return content_id(site, "ramp", opened_ms)


def alert_change(change: tuple[Any, ...], fleet: Fleet, provisional: bool, now_ms: int | None) -> AlertChange:
    """From one row of `episodes.CHANGE`."""
    site_number, what, time_ms, end_ms, episode = change
    opened, start, last, _, is_open, critical, peak, sensor_number, window_s, level, delta, z = episode
    site = fleet.sites[site_number]
    sensor = fleet.sensor_ids[sensor_number] if sensor_number >= 0 else None
    alert = Alert(
        id=ramp_alert_id(site.id, opened),
        site=site.id,
        kind="ramp",
        severity="critical" if critical else "warning",
        start=to_datetime(start),
        end=None if is_open else to_datetime(end_ms),
        message=f"{site.id}: {'simulated ' if site.simulated else ''}irradiance {describe_ramp(delta, window_s)} "
        f"at {sensor or 'a sensor since removed'}, {CLASS_NAMES[level]}",
        sensor=sensor,
        peak=to_datetime(peak),
        window_s=window_s,
        delta=round(delta, 6),
        z=z,
        last=to_datetime(last),
        provisional=provisional,
    )
    return AlertChange(_WHAT[what], alert, notify=site.alerts.is_news(time_ms, now_ms))
