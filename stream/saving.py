"""Putting an engine's output in the store, whether it comes from this process or from a worker."""

import datetime as dt
from collections.abc import Callable

import msgspec

from ..data import clock
from ..data.records import Alert, AlertChange
from ..data.settings import AlertSettings
from ..data.store import Store
from .engine import Output


def save_output(store: Store, output: Output) -> list[AlertChange]:
    """Save it and queue its notifications, all or nothing. Returns the changes of alerts that were news."""
    with store.database.transaction():
        store.results.save_events(output.events)
        store.results.save_live_days(output.days)
        news = [change for change in output.alerts if store.results.save_alert(change.alert)]
        for change in news:
            store.outbox.enqueue(change, clock.now_ms())
    return news


def resolve_orphans(store: Store, is_orphan: Callable[[Alert], bool]) -> None:
    """End open alerts that no engine follows any more, as when their site has been removed."""
    quiet = dt.timedelta(seconds=AlertSettings().quiet)
    orphans = filter(is_orphan, store.results.open_alerts())
    ended = [msgspec.structs.replace(alert, end=(alert.last or alert.start) + quiet) for alert in orphans]
    save_output(store, Output(alerts=[AlertChange("resolved", alert, notify=False) for alert in ended]))
