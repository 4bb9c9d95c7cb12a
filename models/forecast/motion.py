"""Cloud motion from the lags between sensors.

Under a pattern that drifts unchanged, two sensors in line with the wind see the same ramps, a lag apart. Each candidate
velocity is scored by the correlation at its lags, weighted toward the pairs that it puts in line.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from .._arrays import Floats, Ints, compiled

MIN_SENSORS = 3
#: Below this there is no answer. Wrong answers on simulated fields stayed under it.
MIN_QUALITY = 0.25
_SPEEDS_M_S = np.geomspace(1.5, 45, 137)
_FROM_DEG = np.arange(0.0, 360, 2)
# Ramps over a few seconds hold the clouds' edges and little of a sensor's noise.
_RAMP_S = 8.0
# A sky is uniform if the clear-sky index of such ramps has a lower standard deviation.
_UNIFORM = 0.004
# Sensors in a row cannot tell a slanting wind from a faster one. This is the least breadth for their length.
_IN_A_ROW = 0.05
# Correlation fades with the distance across the wind, over one of these lengths.
_BREADTHS_M = np.array([20.0, 60, 180])
# A pair with no correlation is added to each candidate, so that one chance match cannot win.
_SPARE_PAIRS = 1.0
_NEAR_TURNS, _NEARLY = 12, 0.8


@dataclass(frozen=True)
class Motion:
    """`from_deg` is east of north. `quality`, up to 1, is how well pairs in line correlate at their lags."""

    speed_m_s: float
    from_deg: float
    quality: float

    @property
    def heading(self) -> Floats:
        """The way that the clouds go, as a unit vector east and north."""
        return -np.array([math.sin(math.radians(self.from_deg)), math.cos(math.radians(self.from_deg))])


def cloud_motion(clear_sky_index: Floats, position_m: Floats, step_s: float) -> Motion | None:
    """From a row for each sensor, with NaN for gaps, and the sensors' metres east and north."""
    steps = max(round(_RAMP_S / step_s), 1)
    ramps = clear_sky_index[:, steps:] - clear_sky_index[:, :-steps]
    present = np.isfinite(ramps).mean(axis=1) > 0.5
    ramps = np.nan_to_num(ramps)
    lively = present & (ramps.std(axis=1) > _UNIFORM)
    if lively.sum() < MIN_SENSORS:
        return None
    length_m, breadth_m = np.linalg.svd(position_m[lively] - position_m[lively].mean(axis=0), compute_uv=False)
    if breadth_m <= _IN_A_ROW * length_m:
        return None
    first, second = np.triu_indices(int(lively.sum()), 1)
    apart_m = position_m[lively][second] - position_m[lively][first]
    # The root keeps one great shadow from outvoting many small ones.
    correlation = _correlations(np.sign(ramps[lively]) * np.sqrt(np.abs(ramps[lively])), first, second)
    return _best(correlation, apart_m, step_s)


def _best(correlation: Floats, apart_m: Floats, step_s: float) -> Motion | None:
    sums, weights = _beams(correlation, apart_m, np.radians(_FROM_DEG), _SPEEDS_M_S * step_s, _BREADTHS_M)
    # The least-squares fit of each candidate's pattern of correlations, whatever its height.
    fit = sums / np.sqrt(weights + _SPARE_PAIRS)
    direction, breadth, speed = np.unravel_index(fit.argmax(), fit.shape)
    # What dims all sensors at once fits the opposite wind as well, and so has no quality.
    against = sums[(direction + len(_FROM_DEG) // 2) % len(_FROM_DEG), breadth, speed]
    quality = (sums[direction, breadth, speed] - max(against, 0)) / (weights[direction, breadth, speed] + _SPARE_PAIRS)
    if quality < MIN_QUALITY or speed in (0, len(_SPEEDS_M_S) - 1):
        return None
    # The very best direction clings to the line of some pair, so those that fit nearly as well get a say.
    turns = np.arange(-_NEAR_TURNS, _NEAR_TURNS + 1)
    near = fit[(direction + turns) % len(_FROM_DEG)][:, :, max(speed - 2, 0) : speed + 3].max(axis=(1, 2))
    turn = np.average(turns, weights=np.maximum(near - _NEARLY * near.max(), 0))
    from_deg = round(float(direction + turn) * 360 / len(_FROM_DEG), 1) % 360
    return Motion(round(float(_SPEEDS_M_S[speed]), 2), from_deg, round(min(float(quality), 1), 3))


def _correlations(series: Floats, first: Ints, second: Ints) -> Floats:
    """A row a pair, at lags of up to a third of the series either way."""
    length = series.shape[1]
    reach, size = length // 3, fft.next_fast_len(length + length // 3, real=True)
    series = series - series.mean(axis=1, keepdims=True)
    spectra = fft.rfft((series / (np.linalg.norm(series, axis=1, keepdims=True) + 1e-12)).astype(np.float32), size)
    circular = fft.irfft(spectra[first].conj() * spectra[second], size)
    return np.ascontiguousarray(circular[:, np.arange(-reach, reach + 1)], np.float64)


@compiled
def _beams(
    correlation: Floats, apart_m: Floats, from_rad: Floats, metres_a_step: Floats, breadths_m: Floats
) -> tuple[Floats, Floats]:
    """By direction, breadth and speed the weighted sum of correlations, and the squared weights of lags in reach."""
    sums = np.zeros((len(from_rad), len(breadths_m), len(metres_a_step)))
    weights, at = np.zeros_like(sums), np.empty(len(metres_a_step))
    reach, slowness = correlation.shape[1] // 2, 1 / metres_a_step
    for direction in range(len(from_rad)):
        east, north = -math.sin(from_rad[direction]), -math.cos(from_rad[direction])
        for pair in range(len(apart_m)):
            along = apart_m[pair, 0] * east + apart_m[pair, 1] * north
            across = abs(apart_m[pair, 0] * north - apart_m[pair, 1] * east)
            if across > 3 * breadths_m[-1]:
                continue
            row = correlation[pair]
            for speed in range(len(at)):
                lag = along * slowness[speed] + reach
                before = int(lag)
                at[speed] = (
                    row[before] + (lag - before) * (row[before + 1] - row[before]) if 0 <= lag < 2 * reach else 0.0
                )
            for breadth in range(len(breadths_m)):
                weight = math.exp(-across / breadths_m[breadth])
                if weight > 0.05:
                    for speed in range(len(at)):
                        sums[direction, breadth, speed] += weight * at[speed]
                        weights[direction, breadth, speed] += weight**2 * (at[speed] != 0)
    return sums, weights
