"""A site as the API shows it: its settings, its live figures and what the store knows of it."""

from msgspec import Struct

from ...data.outlook import Drift, Outlook
from ...data.records import CalibrationRecord, classes_for, is_provisional, window_key
from ...data.settings import Site
from ...data.store import Store
from ...data.store.calibrations import Run
from ...models.solar.station import Label
from ..engine.status import LiveFigures, SensorStatus


class SiteStatus(Struct):
    """A site's settings, the calibration in force and its sensors."""

    id: str
    name: str
    latitude: float
    longitude: float
    altitude: float
    step_s: float
    label: Label
    timezone: str
    windows_s: tuple[float, ...]
    simulated: bool
    provisional: bool
    thresholds: dict[str, dict[str, list[float]]]
    calibration: CalibrationRecord | None
    pinned: bool
    nightly: Run | None
    outlook: Outlook
    drift: Drift | None
    sensors: list[SensorStatus]


def site_status(site: Site, live: LiveFigures, store: Store) -> SiteStatus:
    drift = store.drifts.of(site.id) if site.drift.classes or site.drift.sensors else None
    thresholds = {window_key(w): classes_for(live.calibration, w).thresholds.round(6).tolist() for w in site.windows_s}
    return SiteStatus(
        id=site.id,
        name=site.name or site.id,
        latitude=site.latitude,
        longitude=site.longitude,
        altitude=site.altitude,
        step_s=site.station.step_s,
        label=site.label,
        timezone=site.zone.key,
        windows_s=site.windows_s,
        simulated=site.simulated,
        provisional=is_provisional(live.calibration, site.windows_s),
        thresholds={key: {"up": up, "down": down} for key, (up, down) in thresholds.items()},
        calibration=live.calibration,
        pinned=store.calibrations.is_pinned(site.id),
        nightly=store.calibrations.runs(site.id).get(site.id),
        outlook=live.outlook,
        drift=drift.drift if drift else None,
        sensors=live.sensors,
    )
