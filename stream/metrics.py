"""Prometheus metrics, gathered at each scrape so that ingest pays nothing for them."""

import math
import time
from collections import Counter
from collections.abc import Iterator
from typing import get_args

import numpy as np
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ..data.readings import Outcome
from ..data.records import Severity, window_key
from ..data.store import Store
from ..models._arrays import NEVER, Bools, Floats
from ..models.classes import CLASS_NAMES
from ..models.sky import SkyClass
from .pipeline import Pipeline
from .status import SiteView
from .tally import Tally

# A sensor's gauges disappear after this long without a reading, or after three steps if that is longer.
_SILENT_AFTER_S = 120.0
_SITE, _WINDOW = ("site",), ("site", "window_seconds")
_WATTS = "watts_per_square_meter"

#: Name without the prefix: labels and help. A name that ends in `_total` is a counter.
FAMILIES: dict[str, tuple[tuple[str, ...], str]] = {
    "readings_total": (("site", "outcome"), "Accepted readings."),
    "rejected_readings_total": (("site", "reason"), "Refused readings. The site is empty if it is unknown."),
    "ramps_total": ((*_WINDOW, "class"), "Scored ramps."),
    "ramp_events_total": (("site", "class"), "Published ramp events."),
    "alerts_opened_total": (("site", "kind"), "Alerts opened."),
    "alerts_open": (("site", "kind", "severity"), "Alerts open now."),
    f"ghi_{_WATTS}": (_SITE, "Newest GHI, averaged over the sensors that are reporting."),
    f"clear_sky_ghi_{_WATTS}": (_SITE, "Simplified Solis GHI at those readings."),
    f"sensor_ghi_{_WATTS}": (("site", "sensor"), "Newest GHI, in fleets up to metrics.max_sensors."),
    "ramp_peak_z": (_WINDOW, "Largest Z score of the last one to two minutes."),
    f"ramp_peak_{_WATTS}": (_WINDOW, "Largest ramp, up or down, of the last one to two minutes."),
    "class_boundary_z": ((*_WINDOW, "class"), "The Z score at which a class begins."),
    "wavelet_power": (("site", "persistence_seconds"), "Recent cf_p, averaged over the reporting sensors."),
    "sky_class_sensors": (("site", "class"), "Sensors in each sky class on the site's last summarised day."),
    "day_kt": (_SITE, "Mean clearness index on that day."),
    "day_dci": (_SITE, "Mean clear-sky index on that day."),
    "day_ndarr": (_SITE, "Mean nDARR on that day."),
    "sensors": (_SITE, "Configured sensors."),
    "sensors_reporting": (_SITE, "Sensors heard from lately."),
    "last_reading_timestamp_seconds": (_SITE, "The newest stamp."),
    "calibration_version": (_SITE, "The calibration in force; 0 if there is none."),
    "calibration_provisional": (_SITE, "1 while fixed thresholds stand in for fitted ones."),
    "calibration_pinned": (_SITE, "1 while a version is pinned."),
    "calibration_failed": (_SITE, "1 if the last nightly run failed or had to keep an older fit."),
    "calibration_last_success_timestamp_seconds": (_SITE, "When a nightly run last went well."),
    "site_info": (("site", "name", "simulated"), "Always 1."),
    "store_writable": ((), "0 while readings are refused because the store cannot be written."),
    "checkpoint_failures_total": ((), "Snapshots or copies to history that failed."),
}

_Sample = tuple[str, tuple[str, ...], float]


class ServiceCollector(Collector):
    def __init__(self, pipeline: Pipeline, store: Store, tally: Tally, max_sensors: int) -> None:
        self._pipeline, self._store, self._tally = pipeline, store, tally
        self._fleet = pipeline.monitor.engine.fleet
        self._per_sensor = len(self._fleet.sensor_ids) <= max_sensors
        step_s = np.array([site.station.step_s for site in self._fleet.sites])[self._fleet.site_of]
        self._silent_after_s = np.maximum(3 * step_s, _SILENT_AFTER_S)

    def collect(self) -> Iterator[Metric]:
        families = {
            name: (CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily)(
                f"rampwatch_{name}", text, labels=labels
            )
            for name, (labels, text) in FAMILIES.items()
        }
        for samples in (self._counts(), self._live(), self._stored()):
            for name, labels, value in samples:
                if math.isfinite(value):
                    families[name].add_metric(labels, value)
        yield from families.values()

    def _counts(self) -> Iterator[_Sample]:
        tally = self._tally
        unattributed = (Outcome.MALFORMED, Outcome.UNKNOWN_SENSOR)
        for reason in unattributed:
            yield "rejected_readings_total", ("", reason.label), tally.readings[-1, reason]
        for site, counts in zip(self._fleet.sites, tally.readings.tolist(), strict=False):
            for outcome in Outcome:
                if outcome not in unattributed:
                    name = "rejected_readings_total" if outcome.rejected else "readings_total"
                    yield name, (site.id, outcome.label), counts[outcome]
            for name in ("high", "severe"):
                yield "ramp_events_total", (site.id, name), tally.events[site.id, name]
            yield "alerts_opened_total", (site.id, "ramp"), tally.alerts[site.id]
            yield "site_info", (site.id, site.name or site.id, str(site.simulated).lower()), 1
        yield "store_writable", (), self._pipeline.monitor.trouble is None
        yield "checkpoint_failures_total", (), tally.checkpoint_failures

    def _live(self) -> Iterator[_Sample]:
        monitor = self._pipeline.monitor
        heard = ~self._pipeline.idle.idle(time.monotonic(), self._silent_after_s)
        for number in range(len(self._fleet.sites)):
            with monitor.lock:
                view = SiteView.of(monitor.engine, number)
            reporting = heard[self._fleet.sensors_at(number)] & (view.newest["time_ms"] != NEVER)
            yield from _site_samples(view, reporting, self._per_sensor)

    def _stored(self) -> Iterator[_Sample]:
        results, calibrations = self._store.results, self._store.calibrations
        alerts = Counter((alert.site, alert.kind, alert.severity) for alert in results.open_alerts())
        runs, pinned = calibrations.runs(), calibrations.pinned()
        for site in self._fleet.site_index:
            for severity in get_args(Severity):
                yield "alerts_open", (site, "ramp", severity), alerts[site, "ramp", severity]
            run = runs.get(site)
            yield "calibration_pinned", (site,), site in pinned
            yield "calibration_failed", (site,), run is not None and run.status in ("kept", "failed")
            if run is not None and run.succeeded is not None:
                yield "calibration_last_success_timestamp_seconds", (site,), run.succeeded.timestamp()
            if days := results.latest_sky(site):
                classes = Counter(day[0] for day in days)
                for name in get_args(SkyClass):
                    yield "sky_class_sensors", (site, name), classes[name]
                means = _mean(np.array([day[1:] for day in days], dtype=np.float64))
                for name, mean in zip(("day_kt", "day_dci", "day_ndarr"), means, strict=True):
                    yield name, (site,), mean


def _site_samples(view: SiteView, reporting: Bools, per_sensor: bool) -> Iterator[_Sample]:
    site, live = view.site.id, view.newest[reporting]
    yield "sensors", (site,), len(reporting)
    yield "sensors_reporting", (site,), len(live)
    yield "last_reading_timestamp_seconds", (site,), np.fmax.reduce(view.newest_ms) / 1000
    yield "calibration_version", (site,), view.calibration.version if view.calibration else 0
    yield "calibration_provisional", (site,), view.provisional
    yield f"ghi_{_WATTS}", (site,), float(_mean(live["ghi"]))
    yield f"clear_sky_ghi_{_WATTS}", (site,), float(_mean(live["clear_sky"]))
    for window, (window_s, classes) in enumerate(zip(view.site.windows_s, view.classes, strict=True)):
        labels = site, window_key(window_s)
        peaks = view.windows[reporting, window]
        for name, peak in (("ramp_peak_z", "peak_z"), (f"ramp_peak_{_WATTS}", "peak_size")):
            yield name, labels, np.max([peaks[peak], peaks[f"earlier_{peak}"]], initial=-np.inf)
        for name, count in zip(CLASS_NAMES, view.ramps[:, window].sum(axis=0), strict=True):
            yield "ramps_total", (*labels, name), count
        for name, boundary in zip(CLASS_NAMES[1:], classes.boundaries, strict=True):
            yield "class_boundary_z", (*labels, name), boundary
    for persistence_s, power in zip(view.persistence_s, _mean(view.wavelet_power[reporting]), strict=True):
        yield "wavelet_power", (site, window_key(persistence_s)), power
    for row in np.flatnonzero(reporting) if per_sensor else ():
        yield f"sensor_ghi_{_WATTS}", (site, view.site.sensor_ids[row]), view.newest["ghi"][row]


def _mean(rows: Floats) -> Floats:
    """The mean over rows of what is not NaN; NaN, with no warning, if nothing is."""
    count = np.sum(~np.isnan(rows), axis=0)
    return np.asarray(np.nansum(rows, axis=0) / np.where(count, count, np.nan))
