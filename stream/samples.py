"""Where the metrics come from: counts, an engine and the store."""

import itertools
import threading
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import get_args

import numpy as np

from ..data import clock
from ..data.fleet import Fleet
from ..data.readings import Outcome
from ..data.records import classes_for, is_provisional, window_key
from ..data.settings import AlertKind, Severity
from ..data.store import Store
from ..models._arrays import NEVER, Bools, mean_of_rows
from ..models.classes import CLASS_NAMES
from ..models.sky import SkyClass
from .engine import Engine
from .idle import IdleWatch
from .metrics import WATTS, Sample
from .status import SiteView
from .tally import Tally

# A sensor's gauges disappear after this long without a reading, or this many steps if that is longer.
_SILENT_AFTER_S = 120.0
_SILENT_AFTER_STEPS = 3
_UNATTRIBUTED = (Outcome.MALFORMED, Outcome.UNKNOWN_SENSOR)


def tally_samples(tally: Tally, sites: Iterable[int], scoring: bool = True) -> Iterator[Sample]:
    """Counts for those sites. A process that is not `scoring` has only rejections to count."""
    for reason in _UNATTRIBUTED:
        yield "rejected_readings_total", ("", reason.label), tally.readings[-1, reason]
    for number in sites:
        site, counts = tally.fleet.sites[number].id, tally.readings[number].tolist()
        for outcome in Outcome:
            if outcome not in _UNATTRIBUTED and (scoring or outcome.rejected):
                name = "rejected_readings_total" if outcome.rejected else "readings_total"
                yield name, (site, outcome.label), counts[outcome]
        if scoring:
            for kind in tally.fleet.sites[number].alert_kinds:
                yield "alerts_opened_total", (site, kind), tally.alerts[site, kind]
            for name in ("high", "severe"):
                yield "ramp_events_total", (site, name), tally.events[site, name]
    yield "checkpoint_failures_total", (), tally.checkpoint_failures


def engine_samples(
    engine: Engine, lock: threading.Lock, idle: IdleWatch, now_s: float, per_sensor: bool
) -> Iterator[Sample]:
    """Live figures, without the sensors that had gone silent by `now_s` on the watch's clock."""
    fleet = engine.fleet
    step_s = np.array([site.station.step_s for site in fleet.sites])[fleet.site_of]
    heard = ~idle.idle(now_s, np.maximum(_SILENT_AFTER_STEPS * step_s, _SILENT_AFTER_S))
    for number in range(len(fleet.sites)):
        with lock:
            view = SiteView.of(engine, number)
        yield from _site_samples(view, heard[fleet.sensors_at(number)] & (view.newest["time_ms"] != NEVER), per_sensor)


def store_samples(store: Store, fleet: Fleet) -> Iterator[Sample]:
    results, calibrations = store.results, store.calibrations
    alerts = Counter((alert.site, alert.kind, alert.severity) for alert in results.open_alerts())
    runs, pinned, muted = calibrations.runs(), calibrations.pinned(), store.mutes.active(clock.now_ms())
    drifts = store.drifts.all()
    for site, settings in zip(fleet.site_index, fleet.sites, strict=True):
        yield "site_info", (site, settings.name or site, str(settings.simulated).lower()), 1
        yield "site_muted", (site,), site in muted
        for labels in itertools.product([site], get_args(AlertKind), get_args(Severity)):
            # Ten more series for each site would mostly be zeros.
            if labels[1] == "ramp" or alerts[labels]:
                yield "alerts_open", labels, alerts[labels]
        if settings.drift.sensors:
            yield "drifting_sensors", (site,), len(drifts[site].drift.drifting) if site in drifts else 0
        run = runs.get(site)
        yield "calibration_pinned", (site,), site in pinned
        yield "calibration_failed", (site,), run is not None and run.status in ("kept", "failed")
        if run is not None and run.succeeded is not None:
            yield "calibration_last_success_timestamp_seconds", (site,), run.succeeded.timestamp()
        if days := results.latest_sky(site):
            classes = Counter(day[0] for day in days)
            for name in get_args(SkyClass):
                yield "sky_class_sensors", (site, name), classes[name]
            means = mean_of_rows(np.array([day[1:] for day in days], dtype=np.float64))
            for name, mean in zip(("day_kt", "day_dci", "day_ndarr"), means, strict=True):
                yield name, (site,), mean


def _site_samples(view: SiteView, reporting: Bools, per_sensor: bool) -> Iterator[Sample]:
    site, live = view.site.id, view.newest[reporting]
    yield "sensors", (site,), len(reporting)
    yield "sensors_reporting", (site,), len(live)
    yield "last_reading_timestamp_seconds", (site,), np.fmax.reduce(view.newest_ms) / 1000
    yield "calibration_version", (site,), view.calibration.version if view.calibration else 0
    yield "calibration_provisional", (site,), is_provisional(view.calibration, view.site.windows_s)
    yield f"ghi_{WATTS}", (site,), float(mean_of_rows(live["ghi"]))
    yield f"clear_sky_ghi_{WATTS}", (site,), float(mean_of_rows(live["clear_sky"]))
    for window, window_s in enumerate(view.site.windows_s):
        classes = classes_for(view.calibration, window_s)
        labels = site, window_key(window_s)
        peaks = view.windows[reporting, window]
        for name, peak in (("ramp_peak_z", "peak_z"), (f"ramp_peak_{WATTS}", "peak_size")):
            yield name, labels, np.max([peaks[peak], peaks[f"earlier_{peak}"]], initial=-np.inf)
        for name, count in zip(CLASS_NAMES, view.ramps[:, window].sum(axis=0), strict=True):
            yield "ramps_total", (*labels, name), count
        for name, boundary in zip(CLASS_NAMES[1:], classes.boundaries, strict=True):
            yield "class_boundary_z", (*labels, name), boundary
    for persistence_s, power in zip(view.persistence_s, mean_of_rows(view.wavelet_power[reporting]), strict=True):
        yield "wavelet_power", (site, window_key(persistence_s)), power
    yield from _outlook_samples(view, reporting, per_sensor)
    for row in np.flatnonzero(reporting) if per_sensor else ():
        yield f"sensor_ghi_{WATTS}", (site, view.site.sensor_ids[row]), view.newest["ghi"][row]


def _outlook_samples(view: SiteView, reporting: Bools, per_sensor: bool) -> Iterator[Sample]:
    site, outlook = (view.site.id,), view.outlook
    if score := outlook.forecast:
        yield "forecast_skill", site, _or_nan(score.skill)
        yield "forecast_trusted", site, score.trusted
        yield "forecasts_scored_total", site, score.scored
    if not reporting.any():
        return
    newest = {view.site.sensor_ids[row]: each for row, each in enumerate(view.forecasts) if each and reporting[row]}
    chances = {name: each.probability for name, each in newest.items() if each.probability is not None}
    arrivals_s = (each.arrival.time.timestamp() for each in newest.values() if each.arrival)
    yield "ramp_probability", site, max(chances.values(), default=np.nan)
    yield "ramp_arrival_timestamp_seconds", site, min(arrivals_s, default=np.nan)
    for name, chance in chances.items() if per_sensor else ():
        yield "sensor_ramp_probability", (*site, name), chance
    if motion := outlook.cloud_motion:
        yield "cloud_speed_meters_per_second", site, motion.speed
        yield "cloud_from_degrees", site, motion.from_deg
        yield "cloud_motion_quality", site, motion.quality
    if plant := outlook.plant:
        yield "plant_power_watts", site, _or_nan(plant.power_w)
        yield "plant_ramp_ratio", site, _or_nan(plant.percent_min) / 100
        yield "plant_ramp_limit_ratio", site, plant.limit_percent_min / 100


def _or_nan(value: float | None) -> float:
    return np.nan if value is None else value
