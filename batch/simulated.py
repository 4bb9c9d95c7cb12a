"""Simulated sensors under a fractal cloud field."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..data.readings import Readings
from ..data.settings import Site
from ..models._arrays import Floats, Ints
from ..models.planning.clouds import DIFFUSE_SHARE, CloudField, shaded_ghi
from ..models.planning.fractal import FRAME_M
from ..models.solar.station import DAY_MS, Station
from ..models.solar.sun import locate_sun

# The standard deviation of the sensors' noise, in W/m².
_NOISE = 0.3
_SPACING_M = 120


@dataclass(frozen=True)
class SimulatedSite:
    """Sensors at `east_m` and `north_m` from the station, with the wind from the west."""

    station: Station
    sensors: Sequence[str]
    east_m: Sequence[float]
    north_m: Sequence[float]

    @classmethod
    def of(cls, site: Site) -> "SimulatedSite":
        """Sensors stand where the configuration puts them, or else in a slanting row."""
        places = [place or (n * _SPACING_M, n * _SPACING_M / 2) for n, place in enumerate(site.positions_m)]
        east_m, north_m = zip(*places, strict=True)
        return cls(site.station, site.sensor_ids, east_m, north_m)

    def transparency(self, field: CloudField, steps: int) -> Floats:
        """The share of direct light that gets through, with a row for each step and a column for each sensor."""
        across_m = (FRAME_M / 2 + np.array(self.north_m)) % FRAME_M
        return field.transparency_at(self.east_m, across_m, np.arange(steps) * self.station.step_s)

    def readings(self, time_ms: Ints, transparency: Floats, seed: int) -> Readings:
        """What the sensors report at those stamps, in order of time."""
        clear_sky = locate_sun(self.station, time_ms).clear_sky[:, None]
        ghi = shaded_ghi(transparency, clear_sky * (1 - DIFFUSE_SHARE), clear_sky * DIFFUSE_SHARE)
        ghi = np.round(ghi + np.random.default_rng(seed).normal(0, _NOISE, ghi.shape), 1)
        count = len(self.sensors)
        return Readings(self.sensors, np.tile(np.arange(count), len(time_ms)), np.repeat(time_ms, count), ghi.ravel())

    def slots_ms(self, day: int) -> Ints:
        step_ms = self.station.step_ms
        first = -((self.station.day_shift_ms - day * DAY_MS) // step_ms)
        return (first + np.arange(DAY_MS // step_ms)) * step_ms

    def daytime_ms(self, day: int) -> Ints:
        """The slots of a solar day that have the sun above the horizon."""
        time_ms = self.slots_ms(day)
        return np.asarray(time_ms[locate_sun(self.station, time_ms).above(0)])

    def day(self, day: int, field: CloudField) -> Readings:
        time_ms = self.daytime_ms(day)
        return self.readings(time_ms, self.transparency(field, len(time_ms)), field.seed)
