"""Estimates of a plant's mean irradiance from one sensor in it. Each takes an unbroken series."""

import math
from typing import Literal

import numpy as np

from .._arrays import Floats

Smoothing = Literal["moving_mean", "low_pass", "wvm", "none"]
_WVM_POINTS_A_SIDE = 15


def cut_off_hz(area_ha: float) -> float:
    """Marcos and others' fit, as Dilger and de Oliveira (2024) give it."""
    return float(0.02 * area_ha**-0.499)


def low_pass_memory(area_ha: float, step_s: float) -> float:
    """The share of its last value that the first-order filter keeps at each step."""
    return math.exp(-2 * math.pi * cut_off_hz(area_ha) * step_s)


def smoothed(method: Smoothing, values: Floats, step_s: float, area_ha: float, wind_m_s: float) -> Floats:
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

    spots_m = (np.arange(_WVM_POINTS_A_SIDE) + 0.5) / _WVM_POINTS_A_SIDE * side_m
    return np.asarray(wvm(values, [(x, y) for x in spots_m for y in spots_m], wind_m_s, step_s)[0])
