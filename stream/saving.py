"""Putting an engine's output in the store, whether it comes from this process or from a worker."""

import datetime as dt
from collections.abc import Callable
from typing import get_args

import msgspec

from ..data import clock
from ..data.fleet import Fleet
from ..data.records import Alert, AlertChange, What
from ..data.settings import AlertSettings, DriftKind
from ..data.store import Store
from ..models.solar.station import to_datetime
from .engine.core import Output


def save_output(store: Store, output: Output) -> list[AlertChange]:
    """Save it and queue its notifications, all or nothing. Returns the changes of alerts that were news."""
    with store.database.transaction():
        store.results.events.add(output.events)
        store.results.save_live_days(output.days)
        saved = list(zip(output.alerts, store.results.save_alerts([c.alert for c in output.alerts]), strict=True))
        store.outbox.enqueue([change for change, new in saved if new or _is_retold(store, change)], clock.now_ms())
    return [change for change, new in saved if new]


def _is_retold(store: Store, change: AlertChange) -> bool:
    """A health alert can become worth telling with no change to it."""
    stored = store.results.alert(change.alert.id) if change.notify and change.alert.faults else None
    return stored is not None and stored.end is None


def _ended(alert: Alert) -> Alert:
    if alert.last:
        end = alert.last + dt.timedelta(seconds=AlertSettings().quiet)
    else:
        end = max(to_datetime(clock.now_ms()), alert.start)
    faults = tuple(msgspec.structs.replace(fault, end=fault.end or end) for fault in alert.faults)
    return msgspec.structs.replace(alert, end=end, faults=faults, revision=alert.revision + bool(faults))


def resolve_orphans(store: Store, fleet: Fleet, engine_dropped: Callable[[Alert], bool] = lambda alert: False) -> None:
    """End open alerts that nothing follows any more, as when their site has been removed."""

    def is_orphan(alert: Alert) -> bool:
        if (
            alert.site not in fleet.site_index
            or alert.kind not in fleet.sites[fleet.site_index[alert.site]].alert_kinds
        ):
            return True
        return alert.kind not in get_args(DriftKind) and engine_dropped(alert)

    ended = map(_ended, filter(is_orphan, store.results.open_alerts()))
    save_output(store, Output(alerts=[AlertChange("resolved", alert, notify=False) for alert in ended]))


def publish_drift_alerts(store: Store) -> Output:
    """Publish the alerts that the nightly job has left. It knows no receivers, and may have run from cron."""
    if not store.drifts.untold():
        return Output()
    with store.database.transaction():
        changes = []
        for alert in (alert for record in store.drifts.untold().values() for alert in record.alerts.values()):
            is_new = store.results.alert(alert.id) is None
            what: What = "opened" if is_new else "resolved" if alert.end else "updated"
            changes.append(AlertChange(what, alert, notify=True))
        store.drifts.mark_told()
        return Output(alerts=save_output(store, Output(alerts=changes)))
