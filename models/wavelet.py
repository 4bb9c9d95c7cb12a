"""Haar wavelet energy of the clearness index (Woyte, Belmans and Nijs, 2007)."""

import math
from dataclasses import dataclass

import numpy as np
import pywt
from numpy.typing import ArrayLike

from ._arrays import NEVER, Floats, Ints, Records, compiled
from .sun import Sun

#: Nearer the horizon the clearness index divides by almost nothing.
MIN_ELEVATION_DEG = 5.0
#: A gap of up to this many steps is bridged by a straight line; a longer one restarts the transform.
MAX_GAP_STEPS = 3
MIN_LONGEST_PERSISTENCE_S = 1000.0
#: Time constant of the recent mean, or four steps if that is longer.
RECENT_S = 600.0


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
    _, *details = pywt.swt(signal, "haar", level=levels, norm=True, trim_approx=True)
    return WaveletIndices(step_s, np.square(details[::-1]).mean(axis=1))


class HaarTracker:
    """The same periodogram online for many sensors, in constant time a level.

    Each sensor keeps a ring of cumulative sums, in which a coefficient is a second difference. The sums are
    fixed-point integers that wrap around, so they are exact and cannot drift however long they run.
    """

    def __init__(self, sensors: int, step_s: float) -> None:
        self.levels = level_count(step_s)
        self._recent_weight = 1 - math.exp(-step_s / max(RECENT_S, 4 * step_s))
        self.state: Records = np.zeros(
            sensors,
            np.dtype(
                [
                    ("slot", "i8"),
                    ("day", "i8"),
                    ("run", "i8"),
                    ("clearness", "f8"),
                    ("recent_sum", "f8", (self.levels,)),
                    ("recent_weight", "f8", (self.levels,)),
                    ("sums", "i4", (2**self.levels + 1,)),
                ],
                align=True,
            ),
        )
        self.state["slot"] = NEVER

    def update(self, sensor: Ints, ghi: Floats, sun: Sun) -> Floats:
        """The periodogram, a row a reading and a column a level; NaN where undefined.

        Each sensor's slots must increase.
        """
        clearness = clearness_index(ghi, sun)
        return _periodogram(self.state, self._recent_weight, sensor, sun.slot, sun.day, clearness)

    def recent(self, sensors: slice, slot: Ints) -> Floats:
        """Those sensors' exponentially weighted mean periodogram; NaN if it has lapsed by their `slot`."""
        state = self.state[sensors]
        defined = (state["recent_weight"] > 0) & (slot - state["slot"] <= MAX_GAP_STEPS)[:, None]
        return np.asarray(state["recent_sum"] / np.where(defined, state["recent_weight"], np.nan))


@compiled
def _periodogram(state: Records, weight: float, sensor: Ints, slot: Ints, day: Ints, clearness: Floats) -> Floats:
    levels = state["recent_sum"].shape[1]
    size = state["sums"].shape[1]
    # The longest second difference then fits 32 bits while the index spans under 4; it can span 2.3.
    scale = 2.0 ** (30 - levels)
    per_unit = 0.5 ** np.arange(1, levels + 1) / scale
    power = np.full((len(sensor), levels), np.nan)
    for i in range(len(sensor)):
        if np.isnan(clearness[i]):
            continue
        own = state[sensor[i]]
        sums, recent_sum, recent_weight = own["sums"], own["recent_sum"], own["recent_weight"]
        steps = slot[i] - own["slot"]
        # Restarting at solar midnight lets a day be recomputed from its own readings alone.
        if steps > MAX_GAP_STEPS + 1 or day[i] != own["day"]:
            own["run"] = 0
            recent_sum[:] = 0.0
            recent_weight[:] = 0.0
            steps = 1
        head = slot[i] % size
        slope = (clearness[i] - own["clearness"]) / steps
        for back in range(steps - 1, -1, -1):
            sums[head - back] = sums[head - back - 1] + round((clearness[i] - slope * back) * scale)
        own["run"] += steps
        own["slot"], own["day"], own["clearness"] = slot[i], day[i], clearness[i]

        for level in range(levels):
            half = 1 << level
            if own["run"] < 2 * half:
                break
            difference = np.int32(sums[head] - 2 * sums[head - half] + sums[head - 2 * half])
            squared = (difference * per_unit[level]) ** 2
            power[i, level] = squared
            recent_sum[level] += weight * (squared - recent_sum[level])
            recent_weight[level] += weight * (1.0 - recent_weight[level])
    return power
