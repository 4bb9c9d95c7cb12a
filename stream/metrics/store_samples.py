"""The metrics that come from counts and from the store."""

from collections.abc import Iterable, Iterator
from typing import get_args

from ...data import clock
from ...data.fleet import Fleet
from ...data.readings import Outcome
from ...data.settings import Severity
from ...data.store import Store
from ..engine.counters import Counters
from .exposition import Sample

_UNATTRIBUTED = (Outcome.MALFORMED, Outcome.UNKNOWN_SENSOR)


def counter_samples(counters: Counters, sites: Iterable[int], scoring: bool = True) -> Iterator[Sample]:
    """Counts for those sites. A process that is not `scoring` has only rejections to count."""
    for reason in _UNATTRIBUTED:
        yield "rejected_readings_total", ("", reason.label), counters.readings[-1, reason]
    shown = [
        ("rejected_readings_total" if outcome.rejected else "readings_total", outcome.label, int(outcome))
        for outcome in Outcome
        if outcome not in _UNATTRIBUTED and (scoring or outcome.rejected)
    ]
    for number in sites:
        site, counts = counters.fleet.sites[number].id, counters.readings[number].tolist()
        for name, label, outcome in shown:
            yield name, (site, label), counts[outcome]
        if scoring:
            for kind in counters.fleet.sites[number].alert_kinds:
                yield "alerts_opened_total", (site, kind), counters.alerts.get((site, kind), 0)
            for name in ("high", "severe"):
                yield "ramp_events_total", (site, name), counters.events[site, name]
    yield "checkpoint_failures_total", (), counters.checkpoint_failures


def store_samples(store: Store, fleet: Fleet) -> Iterator[Sample]:
    results, calibrations = store.results, store.calibrations
    alerts = results.count_open_alerts()
    skies = results.latest_skies(list(fleet.site_index))
    runs, pinned, muted = calibrations.runs(), calibrations.pinned(), store.mutes.active(clock.now_ms())
    drifts = store.drifts.all()
    for site, settings in zip(fleet.site_index, fleet.sites, strict=True):
        yield "site_info", (site, settings.name or site, str(settings.simulated).lower()), 1
        yield "site_muted", (site,), site in muted
        for severity in get_args(Severity):
            yield "alerts_open", (site, "ramp", severity), alerts.pop((site, "ramp", severity), 0)
        if settings.drift.sensors:
            yield "drifting_sensors", (site,), len(drifts[site].drift.drifting) if site in drifts else 0
        run = runs.get(site)
        yield "calibration_pinned", (site,), site in pinned
        yield "calibration_failed", (site,), run is not None and run.status in ("kept", "failed")
        if run is not None and run.succeeded is not None:
            yield "calibration_last_success_timestamp_seconds", (site,), run.succeeded.timestamp()
        if site in skies:
            counts, means = skies[site]
            yield from (("sky_class_sensors", (site, name), count) for name, count in counts.items())
            yield from ((f"day_{name}", (site,), mean) for name, mean in means.items() if mean is not None)
    # For the other kinds, eighteen more series for each site would mostly be zeros.
    yield from (("alerts_open", labels, count) for labels, count in alerts.items() if labels[0] in fleet.site_index)
