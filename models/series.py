"""The methods on one sensor's whole series, for use without a service."""

import datetime as dt
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ._arrays import Bools, Floats, Ints
from .quality.faults import KIND_OF, Cause, Fault, fault_on
from .quality.limits import outside_limits, without_sentinels
from .quality.plausibility import PlausibilityTracker
from .quality.stuck import StuckTracker
from .ramps.calibration import Calibration, Fitter, Method
from .ramps.distribution import RampDistribution
from .ramps.ibedi import DayProfile
from .ramps.rolling import RampTracker
from .ramps.runs import EventTracker
from .ramps.scoring import CLASS_NAMES, RampClass, RampClasses, Scores
from .solar.station import Station, date_to_day, day_to_date, nearest_slot, to_datetime
from .solar.sun import Sun, locate_sun
from .variability.daily import DayIndices, DayTracker
from .variability.sky import DarrRange
from .variability.wavelet import HaarTracker, clearness_index

_END_OF_TIME_MS = 2**62
_CHUNK = 65_536


@dataclass(frozen=True)
class RampEvent:
    """A run of consecutive high or severe ramps in one direction. A ramp is stamped at its later end.

    Attributes:
        start: The first ramp of the run.
        end: The last.
        peak: The largest.
        delta: The largest ramp, W/m²; negative for a fall.
        z: Its score.
        ramp_class: Its class.
    """

    start: dt.datetime
    end: dt.datetime
    peak: dt.datetime
    delta: float
    z: float
    ramp_class: RampClass


class Series:
    """One sensor's GHI, sorted, with one reading a slot and the quality checks applied.

    Args:
        station: Where and how it was measured.
        time: Zone-aware pandas or Python times, NumPy `datetime64` in UTC, or Unix seconds.
        ghi: W/m²; NaN or a sentinel where missing.

    Attributes:
        ghi: What passed the checks, W/m², and NaN elsewhere. Every result lines up with this and `time`.
        too_low: Which readings were below the physical limit.
        too_high: Which were above it.
        repeats: How many readings were left out because an earlier one had a value for their slot.
    """

    def __init__(self, station: Station, time: Any, ghi: ArrayLike) -> None:
        time_ms, values = _to_ms(time), without_sentinels(np.array(ghi, dtype=np.float64))
        if values.shape != time_ms.shape:
            raise ValueError(f"there are {time_ms.size} times but {values.size} values of GHI")
        sun = locate_sun(station, time_ms)
        too_low, too_high = outside_limits(values, sun)
        offered = np.where(too_low, np.nan, values)
        values[too_low | too_high] = np.nan
        kept = _first_in_each_slot(nearest_slot(time_ms, station.step_ms), np.isnan(values))

        self.station = station
        self.ghi: Floats = values[kept]
        self.too_low: Bools = too_low[kept]
        self.too_high: Bools = too_high[kept]
        self.repeats = len(values) - len(kept)
        self._sun = sun[kept]
        self._offered = offered[kept]
        self._sensor = np.zeros(len(kept), np.int64)

    @property
    def time(self) -> pd.DatetimeIndex:
        """The slots, in UTC."""
        return pd.to_datetime(self._sun.slot * self.station.step_ms, unit="ms", utc=True)

    @property
    def sun(self) -> Sun:
        """Internal."""
        return self._sun

    @property
    def clear_sky(self) -> Floats:
        """Simplified Solis GHI, W/m²."""
        return self._sun.clear_sky

    @property
    def clearness(self) -> Floats:
        """GHI over extraterrestrial horizontal irradiance; NaN with the sun under 5°."""
        return clearness_index(self.ghi, self._sun)

    def ramps(self, window_s: float) -> Floats:
        """G(t) - G(t - window) in W/m²; NaN unless both ends are valid and the sun is above 2°."""
        tracker = RampTracker(1, [self.station.window_steps(window_s)])
        return tracker.update(self._sensor, self.ghi, self._sun)[:, 0]

    def events(self, window_s: float, classes: RampClasses) -> list[RampEvent]:
        """The ramp events over one window."""
        delta = self.ramps(window_s)[:, None]
        scores = classes.score(delta)
        tracker = EventTracker(sensors=1, windows=1)
        runs = [
            tracker.update(
                self._sensor[rows],
                self._sun.slot[rows],
                self.ghi[rows],
                delta[rows],
                Scores(scores.z[rows], scores.level[rows]),
            ).copy()
            for rows in self._chunks()
        ]
        return [
            RampEvent(
                start=to_datetime(run["start"] * self.station.step_ms),
                end=to_datetime(run["end"] * self.station.step_ms),
                peak=to_datetime(run["peak"] * self.station.step_ms),
                delta=float(run["delta"]),
                z=float(run["z"]),
                ramp_class=CLASS_NAMES[run["level"]],
            )
            for run in np.concatenate([*runs, tracker.flush(np.ones(1, bool))])
        ]

    def periodogram(self) -> Floats:
        """Squared Haar coefficients of `clearness`, a column a level, finest first; NaN where undefined."""
        return HaarTracker(1, self.station.step_s).update(self._sensor, self.ghi, self._sun)

    def days(self) -> list[DayIndices]:
        """The indices of each solar day that has a reading in daylight."""
        wavelets, sums = HaarTracker(1, self.station.step_s), DayTracker(1, self.station.step_s)
        ended = []
        for rows in self._chunks():
            readings = self._sensor[rows], self.ghi[rows], self._sun[rows]
            ended += sums.update(*readings, wavelets.update(*readings))
        ended += sums.flush(np.ones(1, bool), _END_OF_TIME_MS)
        return list({day.date: day for _, day in ended}.values())

    def faults(self) -> list[Fault]:
        """Spans in which the sensor is stuck, in a wrong unit, or out of line with the sun, by their start."""
        trackers = StuckTracker(1, self.station.step_s), PlausibilityTracker(1, self.station.step_s)
        faults: list[Fault] = []
        standing: dict[Cause, int] = {}
        for rows, tracker in itertools.product(self._chunks(), trackers):
            for transition in tracker.update(self._sensor[rows], self._offered[rows], self._sun[rows]):
                if transition.on:
                    standing[transition.cause] = len(faults)
                    faults.append(Fault(KIND_OF[transition.cause], to_datetime(transition.time_ms), None))
                else:
                    fault = faults[index := standing[transition.cause]]
                    faults[index] = replace(fault, end=max(to_datetime(transition.time_ms), fault.start))
        return sorted(faults, key=lambda fault: fault.start)

    def calibrate(self, method: Method = "stable", windows_s: Sequence[float] | None = None) -> Calibration:
        """Fit ramp classes and the range of DARR on every complete day with no fault; provisional with fewer than ten.

        Raises:
            DegenerateFitError: If the days do not support four classes.
        """
        if not len(self.ghi):
            raise ValueError("cannot calibrate on a series with no readings")
        ramps = {float(window): self.ramps(window) for window in windows_s or self.station.default_windows_s}

        def ramps_on(date: dt.date, window_s: float) -> Floats:
            first, last = self._sun.day.searchsorted([date_to_day(date), date_to_day(date) + 1])
            return ramps[window_s][first:last]

        faults = self.faults()
        days = [
            profile_of([day], {window_s: ramps_on(day.date, window_s) for window_s in ramps})
            for day in self.days()
            if day.complete and fault_on(day.date, self.station, faults) is None
        ]
        darr_range = DarrRange.fit([day.darr for day in days], self.station.step_s)
        fitter = Fitter(self.station, list(ramps), method, ramps_on)
        return fitter.fit(day_to_date(int(self._sun.day[-1])), days, darr_range)

    def _chunks(self) -> list[slice]:
        return [slice(start, start + _CHUNK) for start in range(0, len(self.ghi), _CHUNK)]


def profile_of(sensor_days: Sequence[DayIndices], ramps: dict[float, Floats]) -> DayProfile:
    """Pool the complete days of a site's sensors on one date, and their ramps by window."""
    return DayProfile(
        date=sensor_days[0].date,
        kt=float(np.mean([day.kt for day in sensor_days])),
        rmsd=float(np.mean([day.rmsd for day in sensor_days])),
        darr=tuple(day.darr for day in sensor_days),
        ramps={window_s: RampDistribution.of(delta) for window_s, delta in ramps.items()},
    )


def _first_in_each_slot(slot: Ints, missing: Bools) -> Ints:
    if (np.diff(slot) > 0).all():
        return np.arange(len(slot))
    order = np.lexsort((missing, slot))
    return np.asarray(order[np.append(True, np.diff(slot[order]) > 0)])


def _to_ms(time: Any) -> Ints:
    index = pd.Index(time)
    if index.hasnans:
        raise ValueError("a time is missing")
    if index.empty or pd.api.types.is_numeric_dtype(index):
        seconds = index.to_numpy(np.float64)
        if (np.abs(seconds) > 1e10).any():
            raise ValueError("numeric times must be Unix seconds; these look like a finer unit")
        return np.array(np.round(seconds * 1000), dtype=np.int64)
    stamps = pd.DatetimeIndex(index)
    if stamps.tz is None and not (isinstance(time, np.ndarray) and time.dtype.kind == "M"):
        raise ValueError("the times have no zone: give them one, for example with tz_localize")
    return np.array(stamps.as_unit("ms").asi8, dtype=np.int64)
