"""A PV array's power under a clear sky, so that its days can be classed like a pyranometer's.

Power is in thousandths of the array's rating, so that it has the scale of irradiance in W/m².
"""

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
# The fit ignores readings with less clear-sky irradiance than this on the plane, W/m².
_BRIGHT = 200.0
_CLEAR_QUANTILE, _CLEAR_WITHIN = 0.9, 0.05
# The planes to try: degrees from the horizontal, and degrees from facing the equator.
_TILTS, _TURNS = range(0, 61, 10), range(-90, 91, 15)


@dataclass(frozen=True)
class Array:
    """The orientation and output of a PV array.

    Attributes:
        tilt: Degrees from the horizontal; None for a tracker on a north-south axis.
        azimuth: Degrees east of north.
        performance: Its clear-sky power, in thousandths of the rating, for each W/m² on its plane.
        limit: The most that its inverter delivers, in thousandths of the rating.
    """

    tilt: float | None
    azimuth: float
    performance: float = 1.0
    limit: float = np.inf


class _ClearSky:
    def __init__(self, station: Station, time_ms: Ints) -> None:
        times = pd.to_datetime(time_ms, unit="ms", utc=True)
        position = pvlib.solarposition.ephemeris(times, station.latitude, station.longitude)
        self._zenith, self._azimuth = position["apparent_zenith"].to_numpy(), position["azimuth"].to_numpy()
        self._irradiance = pvlib.clearsky.simplified_solis(
            90 - self._zenith, pressure=pvlib.atmosphere.alt2pres(station.altitude)
        )

    def power(self, array: Array) -> Floats:
        tilt, azimuth = array.tilt, array.azimuth
        if array.tilt is None:
            tracker = pvlib.tracking.singleaxis(self._zenith, self._azimuth, max_angle=60)
            tilt, azimuth = tracker["surface_tilt"], tracker["surface_azimuth"]
        irradiance = pvlib.irradiance.get_total_irradiance(
            tilt,
            azimuth,
            self._zenith,
            self._azimuth,
            self._irradiance["dni"],
            self._irradiance["ghi"],
            self._irradiance["dhi"],
        )
        return np.asarray(np.minimum(np.nan_to_num(irradiance["poa_global"]) * array.performance, array.limit))


def fit_array(station: Station, time_ms: Ints, power: Floats, tilt: float | None, azimuth: float | None) -> Array:
    """Find the array whose clear-sky power is within 5% of the most readings. This fit is ours.

    Args:
        station: Where and how the power was measured.
        time_ms: The readings' stamps, Unix milliseconds.
        power: The readings, in thousandths of the rating.
        tilt: Degrees from the horizontal, or None to fit it.
        azimuth: Degrees east of north, or None to fit it. If both are None, a tracker is tried too.

    Returns:
        The best array.

    Raises:
        ValueError: If there is hardly any power, or only with the sun low.

    Example:
        Simulated power that follows clear-sky GHI comes from a flat array.

        >>> station, time_ms = Station(40, 0, step_s=600), np.arange(0, DAY_MS, 600_000)
        >>> array = fit_array(station, time_ms, 0.8 * locate_sun(station, time_ms).clear_sky, tilt=None, azimuth=180)
        >>> array.tilt, round(array.performance, 1)
        (0, 0.8)
    """
    lit = np.flatnonzero(power > 0)
    rows = lit[:: len(lit) // _FIT_SAMPLES + 1]
    if len(rows) < _MIN_FIT_SAMPLES:
        raise ValueError("there is hardly any power in it")
    sky, power = _ClearSky(station, time_ms[rows] + station.midpoint_ms), power[rows]
    equator = 180 if station.latitude >= 0 else 0
    azimuths = [(equator + turn) % 360 for turn in sorted(_TURNS, key=abs)] if azimuth is None else [azimuth]
    planes = [Array(*plane) for plane in itertools.product(_TILTS if tilt is None else [tilt], azimuths)]
    if tilt is None and azimuth is None:
        planes.append(Array(tilt=None, azimuth=equator))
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

    matches, arrays = zip(*map(scored, planes), strict=True)
    if max(matches) < 0:
        raise ValueError("the sun is never high enough when it has power")
    best: Array = arrays[int(np.argmax(matches))]
    return best


def power_days(station: Station, array: Array, time_ms: Ints, power: Floats) -> list[DayIndices]:
    """Compute daily indices from PV power, as `Series.days` does from irradiance.

    This applies equations 1 and 2 of Poddar, Kay and Boland (2024) to power, with the array's clear-sky power as the
    reference.

    Args:
        station: Where and how the power was measured.
        array: The array, usually from `fit_array`.
        time_ms: The readings' stamps in increasing order, Unix milliseconds.
        power: The readings, in thousandths of the rating.

    Returns:
        Each day's indices. The daily clear-sky index `dci` has no unit, and the daily aggregate ramp rate `darr` is in
        multiples of the rating. `kt` and `rmsd` have no meaning for power.

    Example:
        >>> station, time_ms = Station(0, 0, step_s=600), np.arange(0, DAY_MS, 600_000)
        >>> half_of_clear = locate_sun(station, time_ms).clear_sky / 2
        >>> [day] = power_days(station, Array(tilt=0, azimuth=180), time_ms, half_of_clear)
        >>> round(day.dci, 1)
        0.5
    """
    sun = locate_sun(station, time_ms)
    first = np.diff(sun.slot, prepend=sun.slot[:1] - 1) > 0
    sun, time_ms, power = sun[first], time_ms[first], power[first]
    days, day = np.unique(sun.day, return_inverse=True)
    knots_ms = (station.day_start_ms(days[:, None]) + np.arange(0, DAY_MS, _KNOT_MS)).ravel()
    clear = _ClearSky(station, knots_ms).power(array)
    daylight = locate_sun(station, knots_ms - station.midpoint_ms).daylight
    daily = (clear * daylight).reshape(len(days), -1).sum(axis=1) * _KNOT_MS / station.step_ms
    sun = replace(sun, clear_sky=np.interp(time_ms + station.midpoint_ms, knots_ms, clear), clear_sky_day=daily[day])
    sums = DayTracker(1, station.step_s)
    ended = sums.update(np.zeros(len(power), np.int64), power, sun, np.empty((len(power), 0)))
    return list({each.date: each for _, each in ended + sums.flush(np.ones(1, bool), 2**62)}.values())
