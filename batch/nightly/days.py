"""Recomputing stored days whose readings have changed."""

import datetime as dt
import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ...data.errors import StoreError
from ...data.readings import Readings, groups
from ...data.records import Day, content_id, darr_range_for
from ...data.sensor_series import sensor_series
from ...data.settings import Site
from ...data.store import Store
from ...data.store.profiles import EXPIRED
from ...models._arrays import Floats
from ...models.quality.faults import Fault, FaultKind, fault_on
from ...models.series import Series, profile_of
from ...models.solar.station import Station, day_to_date
from ...models.solar.sun import locate_sun
from ...models.variability.daily import DayIndices
from ..alerted_faults import alerted_faults
from .retention import first_kept

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _SensorDay:
    name: str
    series: Series
    day: DayIndices
    fault: FaultKind | None

    @property
    def usable(self) -> bool:
        return self.day.complete and self.fault is None


def last_finished_date(station: Station, now_ms: int) -> dt.date:
    """The latest solar day whose sun has set."""
    sun = locate_sun(station, np.array([now_ms]))
    return day_to_date(int(sun.day[0]) - int(now_ms < sun.sunset_ms[0]))


def refresh_days(
    store: Store, site: Site, through: dt.date, progress: Callable[[float], None] = lambda share: None
) -> None:
    """Bring the site's summaries and profiles up to date with its history, up to and including `through`."""
    dates, sources = store.history.dates(site.id), store.profiles.sources(site.id)
    expired = {date for date, source in sources.items() if source == EXPIRED}
    for date in sources.keys() - set(dates) - expired:
        store.profiles.forget(site.id, date)
    # A stray late reading must not replace the summary of a day that is otherwise deleted.
    first = first_kept(store, site, site.retention.readings_days, through)
    dates = [date for date in dates if date >= first or date not in expired]
    faults = alerted_faults(store, site)
    stale = [
        date
        for date in dates
        if date <= through
        and sources.get(date) != _source(site, store.history.fingerprint(site.id, date), _faulty(site, faults, date))
    ]
    for done, date in enumerate(stale, 1):
        try:
            _recompute(store, site, date, _faulty(site, faults, date))
        except StoreError as error:
            store.profiles.forget(site.id, date)
            log.warning("%s: leaving out %s: %s", site.id, date, error)
        progress(done / len(stale))


def stored_ramps(store: Store, site: Site, date: dt.date, window_s: float) -> Floats:
    """The ramps that a day's profile counts."""
    faulty = _faulty(site, alerted_faults(store, site), date)
    return _usable_ramps(_sensor_days(site, store.history.read(site.id, date), date, faulty), window_s)


def _faulty(site: Site, faults: Mapping[str, list[Fault]], date: dt.date) -> dict[str, FaultKind]:
    return {name: kind for name in sorted(faults) if (kind := fault_on(date, site.station, faults[name]))}


def _source(site: Site, fingerprint: str, faulty: Mapping[str, FaultKind]) -> str:
    """Everything that a day's results depend on."""
    place = site.latitude, site.longitude, site.altitude, site.station.step_s, site.label, site.windows_s
    return f"{place} {fingerprint} {content_id(sorted(site.health.checks), faulty, *sorted(site.on_change))}"


def _recompute(store: Store, site: Site, date: dt.date, faulty: Mapping[str, FaultKind]) -> None:
    readings, fingerprint, _ = store.history.merge(site.id, date)
    sensors = _sensor_days(site, readings, date, faulty)
    usable = [sensor.day for sensor in sensors if sensor.usable]
    ramps = {window_s: _usable_ramps(sensors, window_s) for window_s in site.windows_s}
    profile = profile_of(usable, ramps) if usable else None
    darr_range = darr_range_for(store.calibrations.in_force(site.id), site.station.step_s)
    with store.database.transaction():
        store.results.save_recomputed_days([Day.of(site.id, s.name, s.day, darr_range, s.fault) for s in sensors])
        store.profiles.save(site.id, date, _source(site, fingerprint, faulty), profile)


def _sensor_days(site: Site, readings: Readings, date: dt.date, faulty: Mapping[str, FaultKind]) -> list[_SensorDay]:
    found = []
    for sensor, rows in groups(readings.sensor):
        name = readings.names[sensor]
        series = sensor_series(site, name, readings[rows])
        # Imported readings have raised no alert, so each day is checked here as well.
        own = (
            fault.kind
            for fault in series.faults()
            if fault.kind in site.health.checks and not (fault.kind == "stuck" and name in site.on_change)
        )
        fault = faulty.get(name) or next(own, None)
        found += [_SensorDay(name, series, day, fault) for day in series.days() if day.date == date]
    return found


def _usable_ramps(sensors: list[_SensorDay], window_s: float) -> Floats:
    return np.concatenate([np.empty(0), *(sensor.series.ramps(window_s) for sensor in sensors if sensor.usable)])
