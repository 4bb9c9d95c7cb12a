"""The wavelet analysis of a day as in Woyte, Belmans and Nijs (2007): one stretch of it, around solar noon."""

import math
from dataclasses import dataclass

import numpy as np
import pywt

from .._arrays import Floats, Ints
from ..resampling import interval_means
from ..solar.station import DAY_MS, Station
from ..solar.sun import locate_sun
from .wavelet import WaveletIndices, stationary_haar

#: A longer step misses over 2% of the signal's power (section 3.1 of the paper).
MAX_FAITHFUL_STEP_S = 8.0
_PAPER_STEP_S, _PAPER_LEVELS = 5.0, 12
_MIN_LEVELS = 3
_MIN_PRESENT = 0.8
_MAX_GAP_MS = 600_000


@dataclass(frozen=True)
class Stretch:
    """Evenly spaced means of the clearness index.

    Attributes:
        start_ms: The start of the first mean, Unix milliseconds.
        step_s: The length of each mean, seconds.
        clearness: The means, with no unit. Their number is a power of two.

    Example:
        >>> indices, residual = Stretch(0, 5, np.array([0.7, 0.7, 0.3, 0.3])).indices()
        >>> indices.cf_p.round(3).tolist(), round(residual, 9)
        ([0.02, 0.02], 0.0)
    """

    start_ms: int
    step_s: float
    clearness: Floats

    @property
    def levels(self) -> int:
        """The number of wavelet levels that its length allows."""
        return int(math.log2(len(self.clearness)))

    def indices(self) -> tuple[WaveletIndices, float]:
        """The indices (equation 5), and the error in Parseval's identity (equation 3) as a share of the power."""
        approximation, details = stationary_haar(self.clearness, self.levels)
        cf_p, power = np.square(details).mean(axis=1), np.square(self.clearness).mean()
        residual = abs(np.square(approximation).mean() + cf_p.sum() - power) / power if power else 0.0
        return WaveletIndices(self.step_s, cf_p), float(residual)

    def smoothed_periodogram(self) -> Floats:
        """Smooth the periodogram (equation 4) as in section 3.2 of the paper.

        Returns:
            A row for each level, finest first. Each keeps its mean, and loses the scales finer than its own.
        """
        _, coefficients = stationary_haar(self.clearness, self.levels)
        rows = np.square(coefficients)
        for level in range(self.levels):
            if level:
                approximation, details = stationary_haar(rows[level], level)
                rows[level] = pywt.iswt([approximation, *np.zeros_like(details)], "haar", norm=True)
            # A coefficient is stored where its wavelet begins, and belongs at its middle.
            rows[level] = np.roll(rows[level], 2**level)
        return rows


def stretch_shape(step_s: float) -> tuple[float, int] | None:
    """Choose the step and length of the stretch to analyse.

    Section 5.1 of Woyte, Belmans and Nijs (2007) takes 4,096 means of 5 s, or 5.7 hours. For a longer step, we take the
    largest power of two that fits in that time.

    Args:
        step_s: Seconds between the station's readings.

    Returns:
        The step in seconds and the number of means, or None if fewer than eight fit.

    Example:
        >>> stretch_shape(1), stretch_shape(60), stretch_shape(3600)
        ((5.0, 4096), (60, 256), None)
    """
    step_s = max(step_s, _PAPER_STEP_S)
    levels = int(math.log2(_PAPER_STEP_S * 2**_PAPER_LEVELS / step_s))
    return (step_s, 2**levels) if levels >= _MIN_LEVELS else None


def solar_noons_ms(station: Station, days: Ints) -> Ints:
    """Find true solar noon. The sine of the sun's elevation is a cosine in time, and we take its phase.

    Args:
        station: The place.
        days: Solar days, in days since 1970.

    Returns:
        Each day's noon, Unix milliseconds.

    Example:
        On 11 February 2024, the sun crosses the Greenwich meridian 14 minutes after 12:00 UTC.

        >>> [noon_ms] = solar_noons_ms(Station(0, 0, step_s=60), np.array([19_764])).tolist()
        >>> round((noon_ms % DAY_MS - DAY_MS / 2) / 60_000)
        14
    """
    turn = (np.arange(24) + 0.5) / 24 - 0.5
    mean_noon_ms = days * DAY_MS + DAY_MS // 2 - station.solar_offset_ms
    time_ms = (mean_noon_ms[:, None] + turn * DAY_MS).astype(np.int64) - station.midpoint_ms
    height = locate_sun(station, time_ms.ravel()).cos_zenith.reshape(time_ms.shape)
    lag = np.angle(height @ np.exp(2j * np.pi * turn)) / (2 * np.pi)
    # Near a pole, the change of declination outweighs the cosine. The equation of time never exceeds 17 minutes.
    return np.asarray(mean_noon_ms + np.clip(lag * DAY_MS, -1_020_000, 1_020_000).astype(np.int64))


def noon_stretch(station: Station, time_ms: Ints, clearness: Floats, noon_ms: int) -> Stretch | None:
    """Cut out the stretch around solar noon, as in section 5.1 of Woyte, Belmans and Nijs (2007).

    The handling of gaps is ours: those of up to ten minutes are bridged by a straight line.

    Args:
        station: How the readings were sampled.
        time_ms: Their stamps in increasing order, Unix milliseconds.
        clearness: Their clearness index, with no unit; NaN where missing or where the sun is too low.
        noon_ms: Solar noon, Unix milliseconds.

    Returns:
        The stretch. None if the step is too long, over 20% is missing, or there is a longer gap.

    Example:
        >>> time_ms = np.arange(0, DAY_MS, 60_000)
        >>> stretch = noon_stretch(Station(0, 0, step_s=60), time_ms, np.full(1440, 0.7), noon_ms=DAY_MS // 2)
        >>> len(stretch.clearness), stretch.start_ms // 60_000  # It starts 128 minutes before noon.
        (256, 592)
    """
    if (shape := stretch_shape(station.step_s)) is None:
        return None
    step_s, count = shape
    step_ms = round(step_s * 1000)
    start_ms = round((noon_ms - step_ms * count / 2) / max(step_ms, 60_000)) * max(step_ms, 60_000)
    rows = slice(*time_ms.searchsorted(np.array([start_ms, start_ms + step_ms * count]) - station.midpoint_ms))
    have_ms, means = interval_means(station, time_ms[rows], clearness[rows], step_ms, start_ms)
    edges_ms = np.concatenate([[start_ms - step_ms], have_ms, [start_ms + step_ms * count]])
    if len(means) < _MIN_PRESENT * count or np.diff(edges_ms).max() > max(_MAX_GAP_MS, step_ms):
        return None
    return Stretch(start_ms, step_s, np.interp(start_ms + step_ms * np.arange(count), have_ms, means))
