"""The wavelet analysis of a day as Woyte, Belmans and Nijs (2007) do it: a stretch around solar noon."""

import math
from dataclasses import dataclass

import numpy as np
import pywt

from .._arrays import Floats, Ints
from ..resampling import interval_means
from ..solar.station import DAY_MS, Station
from ..solar.sun import locate_sun
from .wavelet import WaveletIndices, stationary_haar

#: With a longer step, over 2% of the signal's power goes unseen.
MAX_FAITHFUL_STEP_S = 8.0
_PAPER_STEP_S, _PAPER_LEVELS = 5.0, 12
_MIN_LEVELS = 3
_MIN_PRESENT = 0.8
_MAX_GAP_MS = 600_000


@dataclass(frozen=True)
class Stretch:
    """Evenly spaced means of the clearness index, as many as a power of two."""

    start_ms: int
    step_s: float
    clearness: Floats

    @property
    def levels(self) -> int:
        return int(math.log2(len(self.clearness)))

    def indices(self) -> tuple[WaveletIndices, float]:
        """The indices, and what Parseval's identity (equation 3) leaves over, as a share of the signal's power."""
        approximation, details = stationary_haar(self.clearness, self.levels)
        cf_p, power = np.square(details).mean(axis=1), np.square(self.clearness).mean()
        residual = abs(np.square(approximation).mean() + cf_p.sum() - power) / power if power else 0.0
        return WaveletIndices(self.step_s, cf_p), float(residual)

    def smoothed_periodogram(self) -> Floats:
        """A row a level, finest first. Each is cleared of the scales finer than its own, and keeps its mean."""
        rows = np.square(stationary_haar(self.clearness, self.levels)[1])
        for finer in range(self.levels):
            if finer:
                approximation, details = stationary_haar(rows[finer], finer)
                rows[finer] = pywt.iswt([approximation, *np.zeros_like(details)], "haar", norm=True)
            # A coefficient is stored where its wavelet begins, and belongs at its middle.
            rows[finer] = np.roll(rows[finer], 2**finer)
        return rows


def stretch_shape(step_s: float) -> tuple[float, int] | None:
    """The step and length of a stretch: the paper's, or as many of a longer step as fit its 5.7 hours."""
    step_s = max(step_s, _PAPER_STEP_S)
    levels = int(math.log2(_PAPER_STEP_S * 2**_PAPER_LEVELS / step_s))
    return (step_s, 2**levels) if levels >= _MIN_LEVELS else None


def solar_noons_ms(station: Station, days: Ints) -> Ints:
    """The sun's height through a day is a cosine, and this is its phase."""
    turn = (np.arange(24) + 0.5) / 24 - 0.5
    mean_noon_ms = days * DAY_MS + DAY_MS // 2 - station.solar_offset_ms
    time_ms = (mean_noon_ms[:, None] + turn * DAY_MS).astype(np.int64) - station.midpoint_ms
    height = locate_sun(station, time_ms.ravel()).cos_zenith.reshape(time_ms.shape)
    lag = np.angle(height @ np.exp(2j * np.pi * turn)) / (2 * np.pi)
    # Near a pole the day's drift outweighs the cosine. The equation of time stays within 17 minutes.
    return np.asarray(mean_noon_ms + np.clip(lag * DAY_MS, -1_020_000, 1_020_000).astype(np.int64))


def noon_stretch(station: Station, time_ms: Ints, clearness: Floats, noon_ms: int) -> Stretch | None:
    """None if too much of it is missing, or has the sun too low. Short gaps are bridged by a line."""
    if (shape := stretch_shape(station.step_s)) is None:
        return None
    step_ms, count = round(shape[0] * 1000), shape[1]
    start_ms = round((noon_ms - step_ms * count / 2) / max(step_ms, 60_000)) * max(step_ms, 60_000)
    rows = slice(*time_ms.searchsorted(np.array([start_ms, start_ms + step_ms * count]) - station.midpoint_ms))
    have_ms, means = interval_means(station, time_ms[rows], clearness[rows], step_ms, start_ms)
    edges_ms = np.concatenate([[start_ms - step_ms], have_ms, [start_ms + step_ms * count]])
    if len(means) < _MIN_PRESENT * count or np.diff(edges_ms).max() > max(_MAX_GAP_MS, step_ms):
        return None
    return Stretch(start_ms, shape[0], np.interp(start_ms + step_ms * np.arange(count), have_ms, means))
