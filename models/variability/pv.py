"""A PV array's power under a clear sky, so that its days can be classed like a pyranometer's."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pvlib

from .._arrays import Floats, Ints
from ..solar.station import DAY_MS, Station
from ..solar.sun import locate_sun
from .daily import DayIndices, DayTracker

_KNOT_MS = 600_000
_FIT_SAMPLES = 4000
_MIN_FIT_SAMPLES = 6
_BRIGHT = 200.0
_CLEAR_QUANTILE, _CLEAR_WITHIN = 0.9, 0.05
_TILTS, _TURNS = range(0, 61, 10), range(-90, 91, 15)


@dataclass(frozen=True)
class Array:
    """Power is in thousandths of the rating, so that it reads like W/m².

    Attributes:
        tilt: Degrees from the horizontal; None for a tracker on a north-south axis.
        azimuth: Degrees east of north.
        performance: Its clear-sky power over the irradiance on its plane.
        limit: The most that its inverter gives.
    """

    tilt: float | None
    azimuth: float
    performance: float = 1.0
    limit: float = np.inf


class _Sky:
    def __init__(self, station: Station, time_ms: Ints) -> None:
        times = pd.to_datetime(time_ms, unit="ms", utc=True)
        position = pvlib.solarposition.ephemeris(times, station.latitude, station.longitude)
        self._sun = position["apparent_zenith"].to_numpy(), position["azimuth"].to_numpy()
        self._light = pvlib.clearsky.simplified_solis(
            90 - self._sun[0], pressure=pvlib.atmosphere.alt2pres(station.altitude)
        )

    def power(self, array: Array) -> Floats:
        plane = array.tilt, array.azimuth
        if array.tilt is None:
            tracker = pvlib.tracking.singleaxis(*self._sun, max_angle=60)
            plane = tracker["surface_tilt"], tracker["surface_azimuth"]
        light = pvlib.irradiance.get_total_irradiance(
            *plane, *self._sun, *(self._light[k] for k in ("dni", "ghi", "dhi"))
        )
        return np.asarray(np.minimum(np.nan_to_num(light["poa_global"]) * array.performance, array.limit))


def fit_array(station: Station, time_ms: Ints, power: Floats, tilt: float | None, azimuth: float | None) -> Array:
    """The plane under which most readings come within 5% of a clear sky. What is given is kept."""
    lit = np.flatnonzero(power > 0)
    rows = lit[:: len(lit) // _FIT_SAMPLES + 1]
    if len(rows) < _MIN_FIT_SAMPLES:
        raise ValueError("there is hardly any power in it")
    sky, power, equator = _Sky(station, time_ms[rows] + station.midpoint_ms), power[rows], 180 * (station.latitude >= 0)
    azimuths = [(equator + turn) % 360 for turn in sorted(_TURNS, key=abs)] if azimuth is None else [azimuth]
    planes = [Array(*plane) for plane in itertools.product(_TILTS if tilt is None else [tilt], azimuths)]
    limit = float(np.quantile(power, 0.999))

    def scored(array: Array) -> tuple[int, Array]:
        clear = sky.power(array)
        bright = clear > _BRIGHT
        if not bright.any():
            return -1, array
        array = replace(
            array, performance=float(np.quantile(power[bright] / clear[bright], _CLEAR_QUANTILE)), limit=limit
        )
        expected = np.minimum(clear * array.performance, limit)
        return int((np.abs(power - expected) < _CLEAR_WITHIN * expected).sum()), array

    matches, best = max(
        map(scored, planes + [Array(None, equator)] * (tilt is azimuth is None)), key=lambda pair: pair[0]
    )
    if matches < 0:
        raise ValueError("the sun is never high enough when it has power")
    return best


def power_days(station: Station, array: Array, time_ms: Ints, power: Floats) -> list[DayIndices]:
    """As `Series.days`, for stamps in order. Kt and RMSD mean nothing here."""
    sun = locate_sun(station, time_ms)
    first = np.diff(sun.slot, prepend=sun.slot[:1] - 1) > 0
    sun, time_ms, power = sun[first], time_ms[first], power[first]
    days, day = np.unique(sun.day, return_inverse=True)
    knots_ms = (station.day_start_ms(days[:, None]) + np.arange(0, DAY_MS, _KNOT_MS)).ravel()
    clear = _Sky(station, knots_ms).power(array)
    daylight = locate_sun(station, knots_ms - station.midpoint_ms).daylight
    daily = (clear * daylight).reshape(len(days), -1).sum(axis=1) * _KNOT_MS / station.step_ms
    sun = replace(sun, clear_sky=np.interp(time_ms + station.midpoint_ms, knots_ms, clear), clear_sky_day=daily[day])
    sums = DayTracker(1, station.step_s)
    ended = sums.update(np.zeros(len(power), np.int64), power, sun, np.empty((len(power), 0)))
    return list({each.date: each for _, each in ended + sums.flush(np.ones(1, bool), 2**62)}.values())
