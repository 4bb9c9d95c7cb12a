"""Where and how a series is measured, and the slots and solar days that follow from that."""

import datetime as dt
import math
from dataclasses import dataclass
from typing import Literal, TypeVar, get_args

import numpy as np
from numpy.typing import NDArray

Label = Literal["instant", "start", "end"]

DAY_MS = 86_400_000
METRES_PER_DEGREE = 111_195
MIN_STEP_S = 0.1
MAX_STEP_S = 3600.0
MAX_WINDOW_S = 3600.0
_DEFAULT_WINDOWS_S = (10.0, 60.0)
_EPOCH = dt.date(1970, 1, 1)

_Whole = TypeVar("_Whole", int, NDArray[np.int64])


@dataclass(frozen=True)
class Station:
    """A place and the way its irradiance is sampled.

    Attributes:
        latitude: Degrees north.
        longitude: Degrees east.
        step_s: Seconds between readings.
        altitude: Metres above sea level.
        label: What a stamp marks: an instant, or the start or end of an averaging interval.
    """

    latitude: float
    longitude: float
    step_s: float
    altitude: float = 0.0
    label: Label = "instant"

    def __post_init__(self) -> None:
        for name, value, low, high, unit in (
            ("latitude", self.latitude, -90, 90, "degrees"),
            ("longitude", self.longitude, -180, 180, "degrees"),
            ("altitude", self.altitude, -500, 9000, "metres"),
            ("step", self.step_s, MIN_STEP_S, MAX_STEP_S, "seconds"),
        ):
            if not low <= value <= high:
                raise ValueError(f"{name} must be between {low:g} and {high:g} {unit}, not {value:g}")
        if self.label not in get_args(Label):
            raise ValueError(f"label must be instant, start or end, not {self.label!r}")

    @property
    def step_ms(self) -> int:
        return to_ms(self.step_s)

    @property
    def midpoint_ms(self) -> int:
        """From a stamp to the middle of the interval that it stands for."""
        half = self.step_ms // 2
        return {"instant": 0, "start": half, "end": -half}[self.label]

    @property
    def solar_offset_ms(self) -> int:
        """Mean solar time minus UTC."""
        return round(self.longitude / 360 * DAY_MS)

    def offset_m(self, latitude: float, longitude: float) -> tuple[float, float]:
        """How far east and north a nearby place is."""
        east_deg = (longitude - self.longitude + 180) % 360 - 180
        east_m = east_deg * METRES_PER_DEGREE * math.cos(math.radians(self.latitude))
        return east_m, (latitude - self.latitude) * METRES_PER_DEGREE

    def day_start_ms(self, day: _Whole) -> _Whole:
        """The solar midnight that begins a day. Internal."""
        return day * DAY_MS - self.solar_offset_ms

    def day_at(self, time_ms: int) -> int:
        """The solar day that is running at an instant, in days since 1970."""
        return (time_ms + self.solar_offset_ms) // DAY_MS

    def day_of(self, time_ms: _Whole) -> _Whole:
        """The solar day that a reading with this stamp belongs to."""
        return slot_day(nearest_slot(time_ms, self.step_ms), self.step_ms, self.day_shift_ms)

    @property
    def day_shift_ms(self) -> int:
        """From a stamp in UTC to the middle of its interval in mean solar time."""
        return self.midpoint_ms + self.solar_offset_ms

    @property
    def day_offset_ms(self) -> int:
        """Added to a stamp, this makes `day_of` a plain division by a day, where a day is a whole number of steps."""
        return self.day_shift_ms // self.step_ms * self.step_ms + self.step_ms // 2

    @property
    def default_windows_s(self) -> tuple[float, ...]:
        """The step, 10 s and 60 s, where those are multiples of the step."""
        longer = (window for window in _DEFAULT_WINDOWS_S if to_ms(window) % self.step_ms == 0)
        return tuple(sorted({float(self.step_s), *longer}))

    def window_steps(self, window_s: float) -> int:
        """A ramp window's length in steps."""
        if not 0 < window_s <= MAX_WINDOW_S:
            raise ValueError(f"a window must be above 0 and at most {MAX_WINDOW_S:g} s, not {window_s:g} s")
        steps, remainder = divmod(to_ms(window_s), self.step_ms)
        if remainder or not steps:
            raise ValueError(f"a window of {window_s:g} s is not a multiple of the {self.step_s:g} s step")
        return steps


def to_ms(seconds: float) -> int:
    return round(seconds * 1000)


def nearest_slot(time_ms: _Whole, step_ms: _Whole | int) -> _Whole:
    return (time_ms + step_ms // 2) // step_ms


def slot_day(slot: _Whole, step_ms: _Whole | int, day_shift_ms: _Whole | int) -> _Whole:
    return (slot * step_ms + day_shift_ms) // DAY_MS


def to_datetime(time_ms: int) -> dt.datetime:
    return dt.datetime.fromtimestamp(time_ms / 1000, dt.UTC)


def day_to_date(day: int) -> dt.date:
    return _EPOCH + dt.timedelta(days=day)


def date_to_day(date: dt.date) -> int:
    return (date - _EPOCH).days
