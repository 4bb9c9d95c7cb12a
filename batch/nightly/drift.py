"""The nightly look for drift: in a site's class shares, and in each sensor against its neighbours."""

import datetime as dt

import numpy as np
import pandas as pd
from msgspec.structs import replace

from ...data.outlook import Drift, DriftRecord
from ...data.records import Alert, classes_for, content_id, finite
from ...data.settings import DriftKind, Site
from ...data.store import Store
from ...models.quality.change_detection import class_shift, neighbour_ratios, sensor_drift
from ...models.solar.station import to_datetime

# Long enough for slow soiling to add up. A change that is older becomes the new normal.
_SENSOR_DAYS = 180
_NAMED = 3


def classes_changed_on(store: Store, site: Site, as_of: dt.date) -> dt.date | None:
    """The first day of the present regime, if the class shares have shifted. The fit then starts there."""
    known = record.drift.classes_since if (record := store.drifts.of(site.id)) else None
    in_force = store.calibrations.in_force(site.id)
    if in_force is None or in_force.provisional or (known and in_force.days[0] < known):
        return known
    first = max(as_of - dt.timedelta(site.calibration.history_days - 1), known or dt.date.min)
    days, window_s = store.profiles.between(site.id, first, as_of), site.main_window_s
    classes = classes_for(in_force, window_s)
    shift = class_shift(np.array([1 - day.ramps[window_s].shares(classes)["low"] for day in days]))
    return known if shift is None else days[shift].date


def record_drift(store: Store, site: Site, as_of: dt.date, classes_since: dt.date | None, now_ms: int) -> None:
    """Once the night's calibration is in force."""
    changes, since = _sensors(store, site, as_of) if site.drift.sensors else ({}, {})
    drifting = tuple(sorted(since, key=lambda sensor: -abs(changes[sensor])))
    alerts = dict(record.alerts) if (record := store.drifts.of(site.id)) else {}

    def stands(kind: DriftKind, message: str | None, sensor: str | None = None) -> None:
        before, now = alerts.get(kind), to_datetime(now_ms)
        text = f"{site.id}: {message}{' (simulated)' * site.simulated}"
        if before and before.end is None:
            after = (
                replace(before, message=text, sensor=sensor) if message else replace(before, end=max(now, before.start))
            )
            alerts[kind] = before if after == before else replace(after, revision=before.revision + 1)
        elif message:
            alerts[kind] = Alert(content_id(site.id, kind, as_of), site.id, kind, "warning", now, None, text, sensor)

    in_force = store.calibrations.in_force(site.id)
    outdated = classes_since and in_force and in_force.days and in_force.days[0] < classes_since
    asking = f"the mix of ramp classes has been different since {classes_since}, so it needs calibrating on those days"
    stands("class_drift", asking if outdated else None)
    worst = [
        f"{sensor} reads {abs(changes[sensor]):.0%} {'lower' if changes[sensor] < 0 else 'higher'} since "
        f"{since[sensor]}"
        for sensor in drifting[:_NAMED]
    ]
    more = f" and {len(drifting) - _NAMED} more have drifted" * (len(drifting) > _NAMED)
    stands("sensor_drift", f"against its neighbours, {', '.join(worst)}{more}" if worst else None, *drifting[:1])
    store.drifts.save(site.id, DriftRecord(Drift(as_of, classes_since, changes, drifting), alerts))


def _sensors(store: Store, site: Site, as_of: dt.date) -> tuple[dict[str, float], dict[str, str]]:
    """Each sensor's change, and for those that have drifted, since when."""
    rows = store.results.daily_kt(site.id, as_of - dt.timedelta(_SENSOR_DAYS - 1), as_of)
    kt = pd.DataFrame(rows, columns=["date", "sensor", "kt"]).pivot(index="date", columns="sensor", values="kt")
    kt = kt.reindex(columns=list(site.sensor_ids))
    changes, since = {}, {}
    for sensor, ratio in zip(site.sensor_ids, neighbour_ratios(kt.to_numpy(float)).T, strict=True):
        change, day = sensor_drift(ratio)
        if finite(change) is not None:
            changes[sensor] = round(change, 4)
        if day is not None:
            since[sensor] = str(kt.index[day])
    return changes, since
