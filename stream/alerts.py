"""Episodes as the alerts that people read."""

from dataclasses import dataclass
from typing import Any, Literal

from ..data.fleet import Fleet
from ..data.records import Alert, content_id
from ..models.classes import CLASS_NAMES
from ..models.station import to_datetime, to_ms

What = Literal["opened", "escalated", "updated", "resolved", "reopened"]
_WHAT: tuple[What, ...] = ("opened", "escalated", "updated", "resolved", "reopened")


@dataclass(frozen=True)
class AlertChange:
    """An alert as it now stands, and what just happened to it.

    Attributes:
        notify: Whether this is news. An update is not, nor a change made by old readings.
    """

    what: What
    alert: Alert
    notify: bool


def ramp_alert_id(site: str, opened_ms: int) -> str:
    return content_id(site, "ramp", opened_ms)


def describe_ramp(delta: float, window_s: float) -> str:
    return f"{'rose' if delta > 0 else 'fell'} {abs(delta):.0f} W/m² in {window_s:g} s"


def alert_change(change: tuple[Any, ...], fleet: Fleet, provisional: bool, now_ms: int | None) -> AlertChange:
    """From one row of `episodes.CHANGE`."""
    site_number, what, time_ms, end_ms, episode = change
    opened, start, _, is_open, critical, peak, sensor_number, window_s, level, delta, z = episode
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
        provisional=provisional,
    )
    recent = now_ms is not None and now_ms - time_ms <= to_ms(site.alerts.notify_within)
    return AlertChange(_WHAT[what], alert, notify=recent and _WHAT[what] != "updated")
