"""Recomputing stored days whose readings have changed."""

import datetime as dt
import logging
from collections.abc import Callable

import numpy as np

from ..data.errors import StoreError
from ..data.readings import Readings, groups
from ..data.records import Day, darr_range_for
from ..data.settings import Site
from ..data.store import Store
from ..models._arrays import Floats
from ..models.daily import DayIndices
from ..models.series import Series, profile_of
from ..models.station import Station, day_to_date
from ..models.sun import locate_sun

log = logging.getLogger(__name__)


def last_finished_date(station: Station, now_ms: int) -> dt.date:
    """The latest solar day whose sun has set."""
    sun = locate_sun(station, np.array([now_ms]))
    return day_to_date(int(sun.day[0]) - int(now_ms < sun.sunset_ms[0]))


def refresh_days(
    store: Store, site: Site, through: dt.date, progress: Callable[[float], None] = lambda share: None
) -> None:
    """Bring the site's summaries and profiles up to date with its history, up to and including `through`."""
    dates, sources = store.history.dates(site.id), store.profiles.sources(site.id)
    for date in sources.keys() - set(dates):
        store.profiles.forget(site.id, date)
    stale = [
        date
        for date in dates
        if date <= through and sources.get(date) != _source(site, store.history.fingerprint(site.id, date))
    ]
    for done, date in enumerate(stale, 1):
        try:
            _recompute(store, site, date)
        except StoreError as error:
            store.profiles.forget(site.id, date)
            log.warning("%s: leaving out %s: %s", site.id, date, error)
        progress(done / len(stale))


def stored_ramps(store: Store, site: Site, date: dt.date, window_s: float) -> Floats:
    """The ramps that a day's profile counts."""
    return _complete_ramps(_sensor_days(site.station, store.history.read(site.id, date), date), window_s)


def _source(site: Site, fingerprint: str) -> str:
    """Everything that a day's results depend on."""
    place = site.latitude, site.longitude, site.altitude, site.station.step_s, site.label, site.windows_s
    return f"{place} {fingerprint}"


def _recompute(store: Store, site: Site, date: dt.date) -> None:
    readings, fingerprint, _ = store.history.merge(site.id, date)
    sensors = _sensor_days(site.station, readings, date)
    complete = [day for _, _, day in sensors if day.complete]
    ramps = {window_s: _complete_ramps(sensors, window_s) for window_s in site.windows_s}
    profile = profile_of(complete, ramps) if complete else None
    darr_range = darr_range_for(store.calibrations.in_force(site.id), site.station.step_s)
    with store.database.transaction():
        store.results.save_recomputed_days([Day.of(site.id, name, day, darr_range) for name, _, day in sensors])
        store.profiles.save(site.id, date, _source(site, fingerprint), profile)


def _sensor_days(station: Station, readings: Readings, date: dt.date) -> list[tuple[str, Series, DayIndices]]:
    found = []
    for sensor, rows in groups(readings.sensor):
        series = Series(station, readings.time_ms[rows].astype("datetime64[ms]"), readings.ghi[rows])
        found += [(readings.names[sensor], series, day) for day in series.days() if day.date == date]
    return found


def _complete_ramps(sensors: list[tuple[str, Series, DayIndices]], window_s: float) -> Floats:
    return np.concatenate([np.empty(0), *(series.ramps(window_s) for _, series, day in sensors if day.complete)])
