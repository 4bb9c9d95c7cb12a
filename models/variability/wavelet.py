"""Haar wavelet energy of the clearness index (Woyte, Belmans and Nijs, 2007)."""

import math
from dataclasses import dataclass

import numpy as np
import pywt
from numpy.typing import ArrayLike

from .._arrays import NEVER, Floats, Ints, Records, State, compiled
from ..solar.sun import Sun

#: Nearer the horizon the clearness index divides by almost nothing.
MIN_ELEVATION_DEG = 5.0
#: A gap of up to this many steps is bridged by a straight line; a longer one restarts the transform.
MAX_GAP_STEPS = 3
MIN_LONGEST_PERSISTENCE_S = 1000.0
#: Time constant of the recent mean, or four steps if that is longer.
RECENT_S = 600.0

# A sensor's newest valid sample, and how many steps lead up to it with no long gap.
_NEWEST = np.dtype([("slot", "i8"), ("day", "i8"), ("run", "i8"), ("clearness", "f8")])


@dataclass(frozen=True)
class WaveletIndices:
    """Fluctuation indices by level (equations 5 to 7 of the paper), finest first.

    Attributes:
        step_s: Seconds between samples.
        cf_p: Power index: the mean squared Haar coefficient. NaN where no coefficient was defined.
    """

    step_s: float
    cf_p: Floats

    @property
    def persistence_s(self) -> Floats:
        return self._persistence_steps * self.step_s

    @property
    def cf_e(self) -> Floats:
        """Energy index."""
        return self._persistence_steps * self.cf_p

    @property
    def buffer_s(self) -> Floats:
        """Energy that a buffer needs to ride out a typical fluctuation, in seconds at a clearness of 1."""
        return self.persistence_s * np.sqrt(self.cf_p)

    @property
    def _persistence_steps(self) -> Floats:
        return np.exp2(np.arange(len(self.cf_p), dtype=np.float64))


def level_count(step_s: float) -> int:
    """How many levels it takes for the longest persistence to reach 1,000 s."""
    return 1 + max(0, math.ceil(math.log2(MIN_LONGEST_PERSISTENCE_S / step_s)))


def clearness_index(ghi: Floats, sun: Sun) -> Floats:
    """GHI over extraterrestrial horizontal irradiance; NaN with the sun under 5°."""
    return ghi / np.where(sun.above(MIN_ELEVATION_DEG), sun.extraterrestrial, np.nan)


def wavelet_indices(clearness: ArrayLike, step_s: float, levels: int) -> WaveletIndices:
    """The paper's indices for an unbroken stretch of the clearness index, taken as periodic.

    Args:
        clearness: Evenly spaced values, as many as a multiple of 2**levels. The paper takes 4,096.
        step_s: Seconds between them.
        levels: How many levels to compute.
    """
    signal = np.array(clearness, dtype=np.float64)
    if signal.ndim != 1 or levels < 1 or not len(signal) or len(signal) % 2**levels:
        raise ValueError(f"{levels} levels need a multiple of {2**levels} values, not {signal.size}")
    if not np.isfinite(signal).all():
        raise ValueError("the clearness index has missing values: fill them or choose another stretch")
    return WaveletIndices(step_s, np.square(stationary_haar(signal, levels)[1]).mean(axis=1))


def stationary_haar(signal: Floats, levels: int) -> tuple[Floats, Floats]:
    """The approximation, and the details with a row a level, finest first; scaled so that power is kept."""
    approximation, *details = pywt.swt(signal, "haar", level=levels, norm=True, trim_approx=True)
    return approximation, np.array(details[::-1])


class HaarTracker:
    """The same periodogram online for many sensors, in constant time a level.

    Each sensor keeps a ring of cumulative sums, in which a coefficient is a second difference. The sums are
    fixed-point integers that wrap around, so they are exact and cannot drift however long they run.
    """

    def __init__(self, sensors: int, step_s: float) -> None:
        self.levels = level_count(step_s)
        self._weight = 1 - math.exp(-step_s / max(RECENT_S, 4 * step_s))
        self._newest = np.zeros(sensors, _NEWEST)
        self._newest["slot"] = NEVER
        # Sensors report side by side, so those of one moment lie side by side in memory.
        self._sums = np.zeros((2**self.levels + 1, sensors), np.int32)
        # For each level, a weighted sum of the periodogram and the sum of its weights.
        self._recent = np.zeros((sensors, self.levels, 2))
        self.state: State = {"haar_newest": self._newest, "haar_sums": self._sums.T, "haar_recent": self._recent}

    def update(self, sensor: Ints, ghi: Floats, sun: Sun) -> Floats:
        """The periodogram, a row a reading and a column a level; NaN where undefined.

        Each sensor's slots must increase.
        """
        readings = sensor, sun.slot, sun.day, clearness_index(ghi, sun)
        return _periodogram(self._newest, self._sums, self._recent, self._weight, *readings)

    def recent(self, sensors: slice, slot: Ints) -> Floats:
        """Those sensors' exponentially weighted mean periodogram; NaN if it has lapsed by their `slot`."""
        total, weight = self._recent[sensors, :, 0], self._recent[sensors, :, 1]
        defined = (weight > 0) & (slot - self._newest["slot"][sensors] <= MAX_GAP_STEPS)[:, None]
        return np.asarray(total / np.where(defined, weight, np.nan))


@compiled
def _periodogram(
    newest: Records,
    sums: Records,
    recent: Floats,
    weight: float,
    sensor: Ints,
    slot: Ints,
    day: Ints,
    clearness: Floats,
) -> Floats:
    levels, size = recent.shape[1], len(sums)
    # The longest second difference then fits 32 bits while the index spans under 4; it can span 2.3.
    scale = 2.0 ** (30 - levels)
    power = np.empty((len(sensor), levels))
    for i, own in enumerate(sensor):
        run = 0
        if not np.isnan(clearness[i]):
            last = newest[own]
            steps = slot[i] - last["slot"]
            # Restarting at solar midnight lets a day be recomputed from its own readings alone.
            if steps > MAX_GAP_STEPS + 1 or day[i] != last["day"]:
                last["run"], steps = 0, 1
                recent[own] = 0.0
            head = slot[i] % size
            slope = (clearness[i] - last["clearness"]) / steps
            for back in range(steps - 1, -1, -1):
                sums[head - back, own] = sums[head - back - 1, own] + round((clearness[i] - slope * back) * scale)
            run = last["run"] + steps
            last["slot"], last["day"], last["run"], last["clearness"] = slot[i], day[i], run, clearness[i]

        per_unit = 1 / scale
        for level in range(levels):
            half = 1 << level
            per_unit *= 0.5
            if run < 2 * half:
                power[i, level] = np.nan
                continue
            difference = np.int32(sums[head, own] - 2 * sums[head - half, own] + sums[head - 2 * half, own])
            power[i, level] = squared = (difference * per_unit) ** 2
            recent[own, level, 0] += weight * (squared - recent[own, level, 0])
            recent[own, level, 1] += weight * (1.0 - recent[own, level, 1])
    return power
