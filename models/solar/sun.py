"""The sun at each reading, interpolated from one pvlib table per station and solar day.

pvlib takes a second to load, and is left until a table is needed.
"""

import datetime as dt
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import NEVER, Bools, Floats, Ints, Records, compiled
from .station import DAY_MS, Station, nearest_slot, slot_day

#: Ramps and daily sums count while the sun's true elevation is above this.
DAYLIGHT_ELEVATION_DEG = 2.0

# Straight lines between five-minute knots place the sun within 0.01 degrees.
_KNOT_MS = 300_000
_KNOTS = DAY_MS // _KNOT_MS + 1
_EPHEMERIS_BLOCK_DAYS = 128
_TABLES_AT_ONCE = 512
_AIR_TEMPERATURE_C = 12.0
_HORIZON_REFRACTION_DEG = 0.5667

_TABLE = np.dtype(
    [
        ("day", "i8"),
        ("start_ms", "i8"),
        ("sunrise_ms", "i8"),
        ("sunset_ms", "i8"),
        ("normal", "f8"),
        ("at_noon", "f8"),
        ("clear_sky_day", "f8"),
        ("cos_zenith", "f8", _KNOTS),
        ("clear_sky", "f8", _KNOTS),
    ]
)


@dataclass(frozen=True)
class Sun:
    """Time and sun for each reading of a batch.

    Attributes:
        slot: The nearest multiple of the step, counted from 1970.
        day: The solar day, counted from 1970.
        cos_zenith: Cosine of the true zenith angle at the middle of the interval.
        normal: Extraterrestrial normal irradiance, W/m².
        clear_sky: Simplified Solis GHI, W/m².
        clear_sky_day: The sum of `clear_sky` over a day with no reading missing, W/m².
        at_noon: The day's highest extraterrestrial horizontal irradiance, W/m².
        sunrise_ms: When the day's first daylight begins.
        sunset_ms: When its last ends. With a midnight sun or a polar night, both are solar midnights.
    """

    slot: Ints
    day: Ints
    cos_zenith: Floats
    normal: Floats
    clear_sky: Floats
    clear_sky_day: Floats
    at_noon: Floats
    sunrise_ms: Ints
    sunset_ms: Ints

    def __getitem__(self, rows: Bools | Ints | slice) -> "Sun":
        return Sun(*(column[rows] for column in vars(self).values()))

    @property
    def extraterrestrial(self) -> Floats:
        """Irradiance on a horizontal plane above the atmosphere, W/m²."""
        return self.normal * np.maximum(self.cos_zenith, 0.0)

    def above(self, elevation_deg: float) -> Bools:
        return self.cos_zenith > _cos_zenith_at(elevation_deg)

    @property
    def daylight(self) -> Bools:
        return self.above(DAYLIGHT_ELEVATION_DEG)


class SunTables:
    """Locates the sun for readings of many stations, keeping each station's latest table."""

    def __init__(self, stations: Sequence[Station]) -> None:
        self._latitude = np.array([station.latitude for station in stations], dtype=np.float64)
        self._altitude = np.array([station.altitude for station in stations], dtype=np.float64)
        self._step_ms = np.array([station.step_ms for station in stations], dtype=np.int64)
        self._midpoint_ms = np.array([station.midpoint_ms for station in stations], dtype=np.int64)
        self._offset_ms = np.array([station.solar_offset_ms for station in stations], dtype=np.int64)
        self._day_shift_ms = np.array([station.day_shift_ms for station in stations], dtype=np.int64)
        self._latest = np.zeros(len(stations), _TABLE)
        self._latest["day"] = NEVER

    def locate(self, station: Ints, time_ms: Ints) -> Sun:
        """The sun for each stamp; `station` indexes the stations given at construction."""
        step_ms = self._step_ms[station]
        slot = nearest_slot(time_ms, step_ms)
        day = slot_day(slot, step_ms, self._day_shift_ms[station])
        tables, row = self._tables_for(station, day)
        figures, times_ms = _interpolate(tables, row, time_ms + self._midpoint_ms[station])
        return Sun(slot, day, *figures, *times_ms)

    def _tables_for(self, station: Ints, day: Ints) -> tuple[Records, Ints]:
        if (self._latest["day"][station] == day).all():
            return self._latest, station
        pairs, row = np.unique(day * len(self._latest) + station, return_inverse=True)
        days, stations = np.divmod(pairs, len(self._latest))
        tables = self._latest[stations]
        stale = np.flatnonzero(tables["day"] != days)
        for start in range(0, len(stale), _TABLES_AT_ONCE):
            part = stale[start : start + _TABLES_AT_ONCE]
            tables[part] = self._compute(stations[part], days[part])
        self._latest[stations] = tables
        return tables, row

    def _compute(self, station: Ints, day: Ints) -> Records:
        import pvlib

        tables = np.zeros(len(day), _TABLE)
        tables["day"] = day
        tables["start_ms"] = day * DAY_MS - self._offset_ms[station]
        solar_ms = np.arange(_KNOTS) * _KNOT_MS
        declination_deg, equation_of_time_min, normal = _ephemeris(tables["start_ms"][:, None] + solar_ms)
        hour_angle_deg = solar_ms / DAY_MS * 360 - 180 + equation_of_time_min / 4
        with np.errstate(invalid="ignore"):  # Rounding can put the cosine past 1 with the sun overhead.
            zenith = pvlib.solarposition.solar_zenith_analytical(
                np.radians(self._latitude[station, None]), np.radians(hour_angle_deg), np.radians(declination_deg)
            )
        zenith = np.nan_to_num(zenith)
        tables["normal"] = normal[:, _KNOTS // 2]
        tables["cos_zenith"] = np.cos(zenith)
        tables["clear_sky"] = _clear_sky(90 - np.degrees(zenith), self._altitude[station, None], normal)

        daylight = tables["cos_zenith"] > _cos_zenith_at(DAYLIGHT_ELEVATION_DEG)
        energy = np.trapezoid(tables["clear_sky"] * daylight, dx=_KNOT_MS)
        tables["clear_sky_day"] = energy / self._step_ms[station]
        tables["at_noon"] = tables["normal"] * np.maximum(tables["cos_zenith"].max(axis=1), 0)
        tables["sunrise_ms"] = tables["start_ms"] + np.argmax(daylight, axis=1) * _KNOT_MS
        first_dark_knot = _KNOTS - np.argmax(daylight[:, ::-1], axis=1)
        tables["sunset_ms"] = tables["start_ms"] + np.minimum(first_dark_knot * _KNOT_MS, DAY_MS)
        return tables


def locate_sun(station: Station, time_ms: Ints) -> Sun:
    """The sun at each stamp of one station."""
    return SunTables([station]).locate(np.zeros(len(time_ms), np.int64), time_ms)


def _cos_zenith_at(elevation_deg: float) -> float:
    return math.sin(math.radians(elevation_deg))


def _clear_sky(elevation_deg: Floats, altitude_m: Floats, normal: Floats) -> Floats:
    import pvlib

    pressure_pa = pvlib.atmosphere.alt2pres(altitude_m)
    with np.errstate(divide="ignore", invalid="ignore"):  # The formula has a pole below the horizon.
        refraction_deg = pvlib.spa.atmospheric_refraction_correction(
            pressure_pa / 100, _AIR_TEMPERATURE_C, elevation_deg, _HORIZON_REFRACTION_DEG
        )
    solis = pvlib.clearsky.simplified_solis(
        elevation_deg + np.nan_to_num(refraction_deg), pressure=pressure_pa, dni_extra=normal
    )
    return np.asarray(solis["ghi"])


def _ephemeris(time_ms: Ints) -> tuple[Floats, Floats, Floats]:
    """Declination (degrees), equation of time (minutes) and normal irradiance (W/m²): alike at all places."""
    day = time_ms / DAY_MS
    blocks = np.unique(np.floor(day[:, [0, -1]] / _EPHEMERIS_BLOCK_DAYS)).astype(int)
    days, *columns = np.concatenate([_ephemeris_block(int(block)) for block in blocks], axis=1)
    declination, equation_of_time, normal = (np.interp(day, days, column) for column in columns)
    return declination, equation_of_time, normal


@functools.lru_cache(maxsize=256)
def _ephemeris_block(block: int) -> Floats:
    import pandas as pd
    import pvlib

    days = block * _EPHEMERIS_BLOCK_DAYS + np.arange(_EPHEMERIS_BLOCK_DAYS + 1)
    times = pd.to_datetime(days, unit="D").tz_localize(dt.UTC)
    # Seen from the north pole, the sun's elevation is its declination.
    from_pole = pvlib.solarposition.spa_python(times, latitude=90, longitude=0)
    normal = pvlib.irradiance.get_extra_radiation(times.day_of_year.to_numpy())
    return np.array([days, from_pole["elevation"], from_pole["equation_of_time"], normal], dtype=np.float64)


@compiled
def _interpolate(tables: Records, row: Ints, time_ms: Ints) -> tuple[Floats, Ints]:
    count = len(row)
    figures, times_ms = np.empty((5, count)), np.empty((2, count), np.int64)
    cos_zenith, normal, clear_sky, clear_sky_day, at_noon = figures[0], figures[1], figures[2], figures[3], figures[4]
    for i in range(count):
        table = tables[row[i]]
        # A stamp can lie half a step outside its slot's day, where the sun is at its lowest and stillest.
        position = min(max((time_ms[i] - table["start_ms"]) / _KNOT_MS, 0.0), _KNOTS - 1.0)
        knot = min(int(position), _KNOTS - 2)
        after = position - knot
        cos_zenith[i] = table["cos_zenith"][knot] * (1 - after) + table["cos_zenith"][knot + 1] * after
        clear_sky[i] = table["clear_sky"][knot] * (1 - after) + table["clear_sky"][knot + 1] * after
        normal[i], clear_sky_day[i], at_noon[i] = table["normal"], table["clear_sky_day"], table["at_noon"]
        times_ms[0, i], times_ms[1, i] = table["sunrise_ms"], table["sunset_ms"]
    return figures, times_ms
