"""One simulation's settings, and running it."""

import datetime as dt
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from ...data.errors import UserError, quoted, suggestion
from ...data.settings import Duration
from ...data.units import parse_power
from ...models._arrays import Floats, Ints, Records
from ...models.planning.clouds import DIFFUSE_SHARE, CloudField, shaded_ghi
from ...models.planning.plant import RATED_GHI, UNIT_POWER_W, UNIT_SIDE_M, Footprint, Plant, Shade
from ...models.solar.station import Station

MAX_BYTES = 2 * 2**30
_MAX_UNITS = 10_000
# Shading this many pixels takes about an hour.
_MAX_PIXELS = 3e11
#: Clear-sky GHI in the paper's three periods, W/m².
PERIODS = {"morning": 400.0, "midday": 1000.0, "afternoon": 710.0}
#: With no place given, stamps are of an equinox on the equator, around noon.
_NOON = dt.datetime(2024, 3, 20, 12, tzinfo=dt.UTC)


class ClearSky(NamedTuple):
    """Irradiance on the ground at each step with no cloud, in W/m²."""

    direct: Floats
    diffuse: Floats


@dataclass(frozen=True)
class Case:
    """The defaults are the paper's base case. Names are those of the flags; lengths are in metres, times in seconds.

    Attributes:
        irradiance: Clear-sky GHI, unless a place and `start` give it.
        diffuse: A constant in W/m²; by default a fifth of clear-sky GHI.
        layout: A plant to use instead of the grid of `units`.
    """

    units: str = "5x5"
    unit_size: float = UNIT_SIDE_M
    unit_gap: float = 0.0
    unit_power: float = UNIT_POWER_W
    coverage: float = 0.6
    intensity: float = 0.3
    wind: float = 7.5
    wind_from: float = 270.0
    irradiance: float = RATED_GHI
    diffuse: float | None = None
    duration: float = 6000.0
    step: float = 1.0
    pixel: int = 1
    seed: int = 0
    latitude: float | None = None
    longitude: float | None = None
    start: dt.datetime | None = None
    layout: Plant | None = None

    def changed(self, flag: str, text: str) -> "Case":
        """A copy with one setting changed, given its flag and value as a user would type them."""
        name = flag.replace("-", "_")
        known = [field.name.replace("_", "-") for field in fields(self) if field.name not in ("layout", "start")]
        if flag.replace("_", "-") not in known or (self.layout and name.startswith("unit")):
            raise UserError(f"--sweep cannot vary {quoted(flag)} here; {suggestion(flag, known)}")
        readers: dict[str, Callable[[str], object]] = {"units": str, "pixel": int, "seed": int}
        readers |= {"duration": Duration.parse, "step": Duration.parse}
        try:
            value = parse_power(text, "unit-power") if name == "unit_power" else readers.get(name, float)(text)
        except ValueError:
            raise UserError(f"{quoted(text)} is not a value for {flag}") from None
        return replace(self, **{name: value})  # type: ignore[arg-type]

    def plant(self) -> Plant:
        columns, _, rows = self.units.lower().partition("x")
        if not (columns.isdecimal() and rows.isdecimal() and 0 < int(columns[:9]) * int(rows[:9]) <= _MAX_UNITS):
            raise UserError(
                f"--units {quoted(self.units)} must be columns by rows, such as 5x5, and {_MAX_UNITS:,} at most"
            )
        if not 0 <= self.unit_gap < 1e5:
            raise UserError("--unit-gap must be from 0 to 100 km")
        try:
            return self.layout or Plant.grid(int(columns), int(rows), self.unit_size, self.unit_gap, self.unit_power)
        except ValueError:
            raise UserError("--unit-size must be above 0 and at most 100 km, and --unit-power above 0") from None

    def field(self) -> CloudField:
        try:
            return CloudField(self.coverage, self.intensity, self.wind, self.pixel, self.seed)
        except ValueError as error:
            raise UserError(str(error)) from None

    @property
    def steps(self) -> int:
        return int(self.duration / self.step + 1e-9) + 1

    def stamps_ms(self) -> Ints:
        start_s = self.start.timestamp() if self.start else _NOON.timestamp() - self.duration // 2
        return np.asarray(((start_s + np.arange(self.steps) * self.step) * 1000).round(), np.int64)

    def check(self, series: int = 0, points: Sequence[tuple[float, float]] = ()) -> None:
        """Refuse a case that is invalid or too large. `series` is how many series are kept besides the plant's."""
        plant, field = self.plant(), self.field()
        if not 0 <= self.wind_from <= 360 or not 0 < self.irradiance <= 1500:
            raise UserError(
                "--wind-from must be from 0 to 360 degrees, and --irradiance above 0 and at most 1,500 W/m²"
            )
        if self.diffuse is not None and not 0 <= self.diffuse <= self.irradiance:
            raise UserError("--diffuse must be from 0 to the clear-sky irradiance")
        if len({self.latitude is None, self.longitude is None, self.start is None}) > 1:
            raise UserError("a real place and date needs all of --lat, --lon and --start")
        view = Footprint(plant, self.wind_from, points)
        area = (view.length_m / field.pixel_m + 1024) * view.width_m / field.pixel_m
        if (size := 8 * area + 60 * len(plant.units) * math.sqrt(area / len(plant.units))) > MAX_BYTES:
            raise UserError(
                f"a plant this large needs {size / 2**30:,.0f} GiB at this --pixel; raise that, or shrink the plant"
            )
        if (size := self.steps * (200 + 16 * series)) > MAX_BYTES:
            raise UserError(f"{self.steps:,} steps need {size / 2**30:,.0f} GiB; shorten --duration or lengthen --step")
        if (pixels := self.wind * self.duration * view.width_m / field.pixel_m**2) > _MAX_PIXELS:
            raise UserError(f"{pixels:.1e} pixels would take hours; raise --pixel, or lower --duration or --wind")

    def clear_sky(self) -> ClearSky:
        if self.latitude is None or self.longitude is None:
            total = np.full(self.steps, self.irradiance)
        else:
            from ...models.solar.sun import locate_sun

            try:
                total = locate_sun(Station(self.latitude, self.longitude, 1), self.stamps_ms()).clear_sky
            except ValueError as error:
                raise UserError(str(error)) from None
            if not total.any():
                raise UserError("the sun is down for the whole run; check --start, its zone and the sign of --lon")
        diffuse = total * DIFFUSE_SHARE if self.diffuse is None else np.minimum(total, self.diffuse)
        return ClearSky(total - diffuse, diffuse)


@dataclass(frozen=True)
class Run:
    case: Case
    plant: Plant
    shade: Shade
    sky: ClearSky

    @property
    def power(self) -> Floats:
        """The plant's power, as a share of its rating."""
        return shaded_ghi(self.shade.plant, self.sky.direct, self.sky.diffuse) / RATED_GHI

    def ghi(self, transparency: Records) -> Floats:
        """GHI in W/m², from transparency with a row for each step and a column for each unit or point."""
        return shaded_ghi(transparency, self.sky.direct[:, None], self.sky.diffuse[:, None])


def run_case(case: Case, points: Sequence[tuple[float, float]] = (), each_unit: bool = False) -> Run:
    plant = case.plant()
    unit_series = len(plant.units) if each_unit else 0
    case.check(len(points) + unit_series, points)
    sky = case.clear_sky()
    time_s = np.arange(case.steps, dtype=np.float64) * case.step
    return Run(case, plant, plant.shade(case.field(), time_s, case.wind_from, points, each_unit), sky)
