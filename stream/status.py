"""How a site stands now, copied out of the engine."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
from msgspec import Struct, field

from ..data.records import CalibrationRecord, finite, window_key
from ..data.settings import Site
from ..data.store.calibrations import Run
from ..models._arrays import NEVER, Floats, Ints, Records
from ..models.classes import CLASS_NAMES, RampClass, RampClasses
from ..models.station import Label, to_datetime
from ..models.wavelet import WaveletIndices
from .engine import Engine


@dataclass(frozen=True)
class SiteView:
    """A site's live figures, with a row for each of its sensors.

    Attributes:
        newest_ms: The time of each sensor's newest slot; NaN if it has none.
        newest, windows, ramps: See `Gauges`.
        wavelet_power: The recent mean periodogram, a column a level.
    """

    site: Site
    newest_ms: Floats
    newest: Records
    windows: Records
    ramps: Ints
    wavelet_power: Floats
    classes: list[RampClasses]
    calibration: CalibrationRecord | None
    provisional: bool

    @classmethod
    def of(cls, engine: Engine, number: int) -> "SiteView":
        bank, rows = engine.bank_at(number)
        site = engine.fleet.sites[number]
        slot: Ints = bank.sequencer.newest_slot[rows]
        return cls(
            site=site,
            newest_ms=np.where(slot == NEVER, np.nan, slot * float(bank.step_ms)),
            newest=bank.gauges.newest[rows].copy(),
            windows=bank.gauges.windows[rows].copy(),
            ramps=bank.gauges.ramps[rows].copy(),
            wavelet_power=bank.wavelets.recent(rows, slot),
            classes=bank.classes(number),
            calibration=engine.calibrations.get(site.id),
            provisional=bank.is_provisional(number),
        )

    @property
    def persistence_s(self) -> Floats:
        return WaveletIndices(self.site.station.step_s, self.wavelet_power[0]).persistence_s


class LatestRamp(Struct):
    """A sensor's newest ramp over one window."""

    delta: float
    z: float | None
    ramp_class: RampClass = field(name="class")


class RecentWavelet(Struct):
    """Mean squared Haar coefficient over about the last ten minutes."""

    persistence_s: float
    cf_p: float


class SensorStatus(Struct):
    """A sensor and its newest reading."""

    id: str
    latitude: float | None
    longitude: float | None
    time: dt.datetime | None
    ghi: float | None
    clear_sky: float | None
    ramps: dict[str, LatestRamp]
    wavelet: list[RecentWavelet]


class SiteStatus(Struct):
    """A site's settings, the calibration in force and its sensors."""

    id: str
    name: str
    latitude: float
    longitude: float
    altitude: float
    step_s: float
    label: Label
    windows_s: tuple[float, ...]
    simulated: bool
    provisional: bool
    thresholds: dict[str, dict[str, list[float]]]
    calibration: CalibrationRecord | None
    pinned: bool
    nightly: Run | None
    sensors: list[SensorStatus]


def site_status(view: SiteView, pinned: bool, nightly: Run | None) -> SiteStatus:
    site = view.site
    return SiteStatus(
        id=site.id,
        name=site.name or site.id,
        latitude=site.latitude,
        longitude=site.longitude,
        altitude=site.altitude,
        step_s=site.station.step_s,
        label=site.label,
        windows_s=site.windows_s,
        simulated=site.simulated,
        provisional=view.provisional,
        thresholds={
            window_key(window_s): dict(zip(("up", "down"), classes.thresholds.round(6).tolist(), strict=True))
            for window_s, classes in zip(site.windows_s, view.classes, strict=True)
        },
        calibration=view.calibration,
        pinned=pinned,
        nightly=nightly,
        sensors=[_sensor_status(view, row) for row in range(len(site.sensors))],
    )


def _sensor_status(view: SiteView, row: int) -> SensorStatus:
    sensor, gauge, newest_ms = view.site.sensors[row], view.newest[row], view.newest_ms[row]
    shown = gauge["time_ms"] != NEVER
    ramps = zip(view.site.windows_s, view.windows[row].tolist(), strict=True)
    wavelet = zip(view.persistence_s.tolist(), view.wavelet_power[row].tolist(), strict=True)
    return SensorStatus(
        id=sensor.id,
        latitude=sensor.latitude,
        longitude=sensor.longitude,
        time=None if np.isnan(newest_ms) else to_datetime(int(newest_ms)),
        ghi=finite(float(gauge["ghi"])) if shown else None,
        clear_sky=float(gauge["clear_sky"]) if shown else None,
        ramps={
            window_key(window_s): LatestRamp(round(delta, 6), finite(z), CLASS_NAMES[level])
            for window_s, (delta, z, level, *_) in ramps
            if shown and level >= 0
        },
        wavelet=[RecentWavelet(persistence_s, cf_p) for persistence_s, cf_p in wavelet if not np.isnan(cf_p)],
    )
