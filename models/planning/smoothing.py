"""Estimates of a plant's mean irradiance from one sensor in it."""

import math
from typing import Literal

import numpy as np

from .._arrays import Floats

Smoothing = Literal["moving_mean", "low_pass", "wvm", "none"]
_WVM_POINTS_A_SIDE = 15


def cut_off_hz(area_ha: float) -> float:
    """Compute the cut-off frequency of a plant, seen as a low-pass filter of irradiance.

    This is the fit of Marcos and others (2011), as given under equation 5 of Dilger and de Oliveira (2024).

    Args:
        area_ha: The plant's area, hectares.

    Returns:
        0.02 · area^-0.499, in Hz.

    Example:
        >>> cut_off_hz(1), round(cut_off_hz(100), 4)
        (0.02, 0.002)
    """
    return float(0.02 * area_ha**-0.499)


def low_pass_memory(area_ha: float, step_s: float) -> float:
    """Compute the coefficient of the first-order filter whose cut-off is `cut_off_hz`.

    This is our discrete form of equation 5 of Dilger and de Oliveira (2024).

    Args:
        area_ha: The plant's area, hectares.
        step_s: Seconds between samples.

    Returns:
        The share of its last output that the filter keeps at each step: exp(-2π · cut-off · step).

    Example:
        >>> round(low_pass_memory(area_ha=1, step_s=1), 3)
        0.882
    """
    return math.exp(-2 * math.pi * cut_off_hz(area_ha) * step_s)


def smoothed(method: Smoothing, values: Floats, step_s: float, area_ha: float, wind_m_s: float) -> Floats:
    """Estimate the mean over a square plant from one sensor's series.

    Args:
        method: "low_pass" for equation 5 of Dilger and de Oliveira (2024), "moving_mean" for its equation 6, "wvm" for
            pvlib's wavelet variability model, or "none".
        values: The sensor's clear-sky index, evenly spaced and with no gap.
        step_s: Seconds between values.
        area_ha: The plant's area, hectares.
        wind_m_s: The speed of the clouds, m/s. The low-pass filter does not use it.

    Returns:
        The smoothed series, with the length and unit of `values`.

    Example:
        At 10 m/s, a shadow's edge takes five steps of 2 s to cross a plant of 100 m by 100 m.

        >>> edge = np.array([1, 1, 1, 0.5, 0.5, 0.5])
        >>> smoothed("moving_mean", edge, step_s=2, area_ha=1, wind_m_s=10).round(2).tolist()
        [1.0, 0.9, 0.8, 0.7, 0.6, 0.5]
    """
    side_m = math.sqrt(area_ha * 1e4)
    if method == "none" or len(values) < 2:
        return values
    if method == "moving_mean":
        from scipy.ndimage import uniform_filter1d

        size = min(max(round(side_m / wind_m_s / step_s), 1), len(values))
        return np.asarray(uniform_filter1d(values, size, mode="nearest"))
    if method == "low_pass":
        from scipy.signal import lfilter

        kept = low_pass_memory(area_ha, step_s)
        return np.asarray(lfilter([1 - kept], [1, -kept], values - values[0]) + values[0])
    from pvlib.scaling import wvm

    grid_m = (np.arange(_WVM_POINTS_A_SIDE) + 0.5) / _WVM_POINTS_A_SIDE * side_m
    plant_index, _, _ = wvm(values, [(x, y) for x in grid_m for y in grid_m], wind_m_s, step_s)
    return np.asarray(plant_index)
