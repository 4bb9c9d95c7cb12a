"""Sums over each sensor's solar day, and the indices that follow from them."""

import datetime as dt
import math
from dataclasses import dataclass

import numpy as np

from .._arrays import NEVER, Bools, Floats, Ints, Records, State, compiled
from ..solar.station import day_to_date, to_ms
from ..solar.sun import Sun
from .sky import MIN_COVERAGE
from .wavelet import WaveletIndices, level_count

_SUMS = np.dtype(
    [
        ("sensor", "i8"),
        ("day", "i8"),
        ("sunset_ms", "i8"),
        ("pending", "i8"),
        ("slot", "i8"),
        ("previous", "f8"),
        ("samples", "i8"),
        ("ghi", "f8"),
        ("extraterrestrial", "f8"),
        ("clear_sky", "f8"),
        ("clear_sky_day", "f8"),
        ("change", "f8"),
        ("squared_difference", "f8"),
    ]
)


@dataclass(frozen=True)
class DayIndices:
    """One sensor's solar day. Sums run over valid readings in daylight; with none, the ratios are NaN.

    Attributes:
        date: The solar day.
        samples: Valid readings in daylight.
        coverage: The share of the day's clear-sky energy that those cover.
        kt: Daily clearness index: GHI over extraterrestrial horizontal irradiance.
        dci: Daily clear-sky index: GHI over Simplified Solis GHI.
        darr: Daily aggregate ramp rate: the sum of absolute changes from step to step, kW/m².
        rmsd: Root mean square difference between GHI and extraterrestrial irradiance, W/m².
        wavelet: The day's mean wavelet indices.
    """

    date: dt.date
    samples: int
    coverage: float
    kt: float
    dci: float
    darr: float
    rmsd: float
    wavelet: WaveletIndices

    @property
    def complete(self) -> bool:
        return self.coverage >= MIN_COVERAGE


class DayTracker:
    """Adds readings to each sensor's day and gives the day out at sunset.

    Giving a day out leaves its sums in place: should more daylight readings follow, it is given out again.
    """

    def __init__(self, sensors: int, step_s: float) -> None:
        self._step_s = step_s
        self._sums = np.zeros(sensors, _SUMS)
        self._sums["day"] = NEVER
        # For each level, the sum of the periodogram and the count of its terms.
        self._power = np.zeros((sensors, level_count(step_s), 2))
        self.state: State = {"day_sums": self._sums, "day_power": self._power}

    def update(self, sensor: Ints, ghi: Floats, sun: Sun, periodogram: Floats) -> list[tuple[int, DayIndices]]:
        """Add readings, in increasing slots for each sensor. Returns the sensors and days that they ended."""
        ended = np.empty(len(sensor), _SUMS)
        ended_power = np.empty((len(sensor), *self._power.shape[1:]))
        count = _accumulate(
            self._sums,
            self._power,
            ended,
            ended_power,
            to_ms(self._step_s),
            sensor,
            ghi,
            periodogram,
            sun.slot,
            sun.day,
            sun.daylight,
            sun.extraterrestrial,
            sun.clear_sky,
            sun.clear_sky_day,
            sun.sunset_ms,
        )
        return [(int(ended[i]["sensor"]), self._indices(ended[i], ended_power[i])) for i in range(count)]

    def flush(self, sensors: Bools, now_ms: int) -> list[tuple[int, DayIndices]]:
        """Give out the days of those sensors whose sun has set by `now_ms`."""
        due = np.flatnonzero(sensors & (self._sums["pending"] == 1) & (self._sums["sunset_ms"] <= now_ms))
        self._sums["pending"][due] = 0
        return [(int(sensor), self._indices(self._sums[sensor], self._power[sensor])) for sensor in due]

    def _indices(self, sums: np.void, power: Floats) -> DayIndices:
        samples = int(sums["samples"])
        return DayIndices(
            date=day_to_date(int(sums["day"])),
            samples=samples,
            coverage=min(float(sums["clear_sky"] / sums["clear_sky_day"]), 1.0) if samples else 0.0,
            kt=_ratio(sums["ghi"], sums["extraterrestrial"]),
            dci=_ratio(sums["ghi"], sums["clear_sky"]),
            darr=float(sums["change"]) / 1000 if samples else math.nan,
            rmsd=math.sqrt(_ratio(sums["squared_difference"], samples)),
            wavelet=WaveletIndices(self._step_s, power[:, 0] / np.where(power[:, 1], power[:, 1], np.nan)),
        )


def _ratio(numerator: float, denominator: float) -> float:
    return float(numerator / denominator) if denominator else math.nan


@compiled
def _accumulate(
    sums: Records,
    power: Floats,
    ended: Records,
    ended_power: Floats,
    step_ms: int,
    sensor: Ints,
    ghi: Floats,
    periodogram: Floats,
    slot: Ints,
    day: Ints,
    daylight: Bools,
    extraterrestrial: Floats,
    clear_sky: Floats,
    clear_sky_day: Floats,
    sunset_ms: Ints,
) -> int:
    count = 0
    for i in range(len(sensor)):
        own = sums[sensor[i]]
        after_sunset = not daylight[i] and slot[i] * step_ms >= own["sunset_ms"]
        if own["pending"] and (after_sunset or day[i] != own["day"]):
            own["pending"] = 0
            ended[count] = own
            ended[count]["sensor"] = sensor[i]
            for level in range(power.shape[1]):
                ended_power[count, level, 0] = power[sensor[i], level, 0]
                ended_power[count, level, 1] = power[sensor[i], level, 1]
            count += 1
        if not daylight[i]:
            continue

        if day[i] != own["day"]:
            own["day"], own["sunset_ms"], own["clear_sky_day"] = day[i], sunset_ms[i], clear_sky_day[i]
            own["slot"] = slot[i]
            own["samples"] = 0
            own["ghi"] = own["extraterrestrial"] = own["clear_sky"] = 0.0
            own["change"] = own["squared_difference"] = 0.0
            power[sensor[i]] = 0.0
        own["pending"] = 1
        if np.isnan(ghi[i]):
            continue

        own["samples"] += 1
        own["ghi"] += ghi[i]
        own["extraterrestrial"] += extraterrestrial[i]
        own["clear_sky"] += clear_sky[i]
        own["squared_difference"] += (ghi[i] - extraterrestrial[i]) ** 2
        if slot[i] == own["slot"] + 1 and own["samples"] > 1:
            own["change"] += abs(ghi[i] - own["previous"])
        own["slot"], own["previous"] = slot[i], ghi[i]
        for level in range(periodogram.shape[1]):
            if not np.isnan(periodogram[i, level]):
                power[sensor[i], level, 0] += periodogram[i, level]
                power[sensor[i], level, 1] += 1
    return count
