"""Finding the events in readings that came too late to be scored live. Nobody is notified of them."""

import datetime as dt
import logging
from collections.abc import Sequence

import numpy as np

from ...data.errors import StoreError
from ...data.readings import groups
from ...data.records import CalibrationRecord, Event, classes_for, content_id, event_id, is_provisional, window_key
from ...data.sensor_series import sensor_series
from ...data.settings import Site
from ...data.store import Store
from ...models._arrays import Bools, Ints, Records
from ...models.quality.marks import Mark
from ...models.quality.rhythm import RhythmTracker
from ...models.ramps.rolling import RampTracker
from ...models.ramps.runs import EventTracker
from ...models.ramps.scoring import CLASS_NAMES, RampClasses
from ...models.series import Series
from ...models.solar.slots import slotted_times
from ...models.solar.station import DAY_MS, date_to_day, datetime_to_ms, nearest_slot, to_datetime
from .retention import first_kept

log = logging.getLogger(__name__)


def score_backlogs(store: Store, site: Site, through: dt.date) -> None:
    """Call it once days up to `through` are summarised, and before tonight's calibration is stored."""
    if not (dates := store.profiles.backlog_dates(site.id)):
        return
    first = first_kept(store, site, site.retention.events_days, through)
    for date in dates:
        try:
            if date >= first:
                _score_day(store, site, date)
        except StoreError as error:
            log.warning("%s: no events are found in the late readings of %s: %s", site.id, date, error)
        else:
            store.profiles.clear_backlog(site.id, date)


def _score_day(store: Store, site: Site, date: dt.date) -> None:
    readings = store.history.read(site.id, date)
    if not (late := readings.marks & Mark.LATE != 0).any():
        return
    from_ms = date_to_day(date) * DAY_MS - site.station.day_offset_ms
    stored = store.results.events.page.all({"site = ?": site.id, "start >= ?": from_ms, "start < ?": from_ms + DAY_MS})
    calibration = _calibration_for(store, site, date, int(readings.time_ms[late].min()), stored)
    outdated, added = list[Event](), list[Event]()
    for sensor, rows in groups(readings.sensor):
        if not late[rows].any():
            continue
        name, own = readings.names[sensor], readings[rows]
        series = sensor_series(site, name, own)
        is_late = _is_late(series, own.time_ms, late[rows])
        for window_s in site.windows_s:
            missed = _missed_slots(series.sun.slot, is_late, site.station.window_steps(window_s))
            runs = _runs(series, name in site.on_change, window_s, classes_for(calibration, window_s))
            found = _overlapping(site, _as_events(site, name, window_s, calibration, runs), missed)
            # An event that crosses an edge of the backlog takes the place of the part that was seen live.
            rescored = np.unique(np.concatenate([missed, *(np.arange(*_slot_range(site, each)) for each in found)]))
            before = _overlapping(site, [e for e in stored if (e.sensor, e.window_s) == (name, window_s)], rescored)
            same = set(map(_outline, before)) & set(map(_outline, found))
            outdated += [event for event in before if _outline(event) not in same]
            added += [event for event in found if _outline(event) not in same]
    store.results.replace_events(outdated, added)


def _calibration_for(
    store: Store, site: Site, date: dt.date, time_ms: int, stored: Sequence[Event]
) -> CalibrationRecord | None:
    """The one in force at that time. For readings from before any was, the one that the day's live events had."""
    if record := store.calibrations.in_force_at(site.id, time_ms):
        return record
    if stored:
        return store.calibrations.version(site.id, max(event.calibration or 0 for event in stored))
    return store.calibrations.newest_before(site.id, date)


def _is_late(series: Series, time_ms: Ints, late: Bools) -> Bools:
    """For each of the series' slots, whether its value is a late reading's, which may be a held one."""
    slot = nearest_slot(slotted_times(series.station.step_s, time_ms), series.station.step_ms)
    return late[_at_or_before(slot, series.sun.slot)]


def _missed_slots(slot: Ints, late: Bools, window_steps: int) -> Ints:
    """Where a ramp ends that rests on a late value. A slow logger's starts between two readings, and needs both."""
    start = slot - window_steps
    follows_late = late[_at_or_before(slot, slot - 1)]
    return slot[late | follows_late | late[_at_or_before(slot, start)] | late[slot.searchsorted(start)]]


def _at_or_before(slot: Ints, wanted: Ints) -> Ints:
    return (slot.searchsorted(wanted, side="right") - 1).clip(0)


def _runs(series: Series, on_change: bool, window_s: float, classes: RampClasses) -> Records:
    """Unlike `Series.events`, this allows for the logger's rhythm, as live scoring does."""
    station, ghi, sun = series.station, series.ghi, series.sun
    sensor, tracker = np.zeros(len(ghi), np.int64), EventTracker(sensors=1, windows=1)
    rhythms = RhythmTracker(station.step_s, np.array([on_change])).update(sensor, ghi, sun)
    ramps = RampTracker(1, [station.window_steps(window_s)])
    delta = ramps.update(sensor, ghi, sun, rhythms.usual_gap, rhythms.shortest_window)
    ended = tracker.update(sensor, sun.slot, ghi, delta, classes.score(delta), rhythms.usual_gap)
    return np.concatenate([ended, tracker.flush(np.ones(1, bool))])


def _as_events(
    site: Site, sensor: str, window_s: float, calibration: CalibrationRecord | None, runs: Records
) -> list[Event]:
    version = calibration.version if calibration and window_key(window_s) in calibration.windows else None
    series_id, step_ms = content_id(site.id, sensor, window_s), site.station.step_ms
    return [
        Event(
            id=event_id(series_id, run["start"] * step_ms),
            site=site.id,
            sensor=sensor,
            start=to_datetime(run["start"] * step_ms),
            end=to_datetime(run["end"] * step_ms),
            peak=to_datetime(run["peak"] * step_ms),
            window_s=window_s,
            direction="down" if run["delta"] < 0 else "up",
            delta=float(run["delta"].round(6)),
            ghi=float(run["ghi"]),
            z=float(run["z"]),
            ramp_class=CLASS_NAMES[run["level"]],
            calibration=version,
            provisional=is_provisional(calibration, [window_s]),
        )
        for run in runs
    ]


def _slot_range(site: Site, event: Event) -> tuple[int, int]:
    """The slot of the event's first ramp, and the one after its last."""
    first, last = (nearest_slot(datetime_to_ms(time), site.station.step_ms) for time in (event.start, event.end))
    return first, last + 1


def _overlapping(site: Site, events: Sequence[Event], slots: Ints) -> list[Event]:
    """The events that have a ramp in one of these slots, which are sorted."""
    return [event for event in events if np.ptp(slots.searchsorted(_slot_range(site, event)))]


def _outline(event: Event) -> tuple[str, dt.datetime, dt.datetime, float]:
    """What late readings can change about an event."""
    return event.id, event.end, event.peak, event.delta
