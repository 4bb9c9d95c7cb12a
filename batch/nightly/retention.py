"""Deleting what a site's retention no longer covers. With no setting, that is nothing."""

import datetime as dt
import logging

from ...data.settings import Site
from ...data.store import Store
from ...models.solar.station import date_to_day

log = logging.getLogger(__name__)
log.setLevel(logging.INFO)  # A deletion is told even where a command is otherwise quiet.


def first_kept(store: Store, site: Site, days: int | None, through: dt.date) -> dt.date:
    """Only days that have readings count, so neither an outage nor a wrong clock empties the store."""
    return (days and store.results.nth_last_date(site.id, days, through)) or dt.date.min


def apply_retention(store: Store, site: Site, through: dt.date) -> None:
    """Call it once days up to `through` are summarised."""
    retention = site.retention
    first = first_kept(store, site, retention.readings_days, through)
    if expired := [date for date in store.history.dates(site.id) if date < first]:
        store.profiles.expire(site.id, first)
        for date in expired:
            store.history.delete(site.id, date)
        log.info("%s: deleted the readings from %s to %s, as retention asks", site.id, expired[0], expired[-1])
    for days, delete in (
        (retention.events_days, store.results.events.delete),
        (retention.alerts_days, store.results.delete_alerts),
    ):
        if (first := first_kept(store, site, days, through)) > dt.date.min:
            delete(site.id, site.station.day_start_ms(date_to_day(first)))
