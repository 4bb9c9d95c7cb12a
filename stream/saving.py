"""Putting an engine's output in the store, whether it comes from this process or from a worker."""

import datetime as dt
from collections.abc import Callable

import msgspec

from ..data import clock
from ..data.records import Alert, AlertChange
from ..data.settings import AlertSettings
from ..data.store import Store
from ..models.station import to_datetime
from .engine import Output


def save_output(store: Store, output: Output) -> list[AlertChange]:
    """Save it and queue its notifications, all or nothing. Returns the changes of alerts that were news."""
    with store.database.transaction():
        store.results.save_events(output.events)
        store.results.save_live_days(output.days)
        news = []
        for change in output.alerts:
            if saved := store.results.save_alert(change.alert):
                news.append(change)
            if saved or _is_retold(store, change):
                store.outbox.enqueue(change, clock.now_ms())
    return news


def _is_retold(store: Store, change: AlertChange) -> bool:
    """A health alert can become worth telling with no change to it."""
    stored = store.results.alert(change.alert.id) if change.notify and change.alert.faults else None
    return stored is not None and stored.end is None


def _ended(alert: Alert) -> Alert:
    if alert.kind == "ramp":
        end = (alert.last or alert.start) + dt.timedelta(seconds=AlertSettings().quiet)
    else:
        end = max(to_datetime(clock.now_ms()), alert.start)
    faults = tuple(msgspec.structs.replace(fault, end=fault.end or end) for fault in alert.faults)
    return msgspec.structs.replace(alert, end=end, faults=faults, revision=alert.revision + bool(faults))


def resolve_orphans(store: Store, is_orphan: Callable[[Alert], bool]) -> None:
    """End open alerts that no engine follows any more, as when their site has been removed."""
    ended = map(_ended, filter(is_orphan, store.results.open_alerts()))
    save_output(store, Output(alerts=[AlertChange("resolved", alert, notify=False) for alert in ended]))
