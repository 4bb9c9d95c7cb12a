"""Fits the settings of a `CloudField` to a measured day's distribution of light. The fit is ours."""

import numpy as np
from scipy.optimize import least_squares

from .._arrays import Floats
from .clouds import DIFFUSE_SHARE, LEVELS, CloudField, Shading
from .fractal import FRAME_M

_SHARES = np.linspace(0.01, 0.99, 99)
# A clear-sky index in this range is taken to be a clear sky, as the sensor sees it.
_LOWEST_CLEAR, _HIGHEST_CLEAR = 0.9, 1.1


def clear_level(clear_sky_index: Floats) -> float:
    """Find the clear-sky index that a sensor reads under a clear sky.

    Args:
        clear_sky_index: Measured irradiance over the clear-sky model's, with no unit.

    Returns:
        The median of the values between 0.9 and 1.1, which cloud enhancement hardly moves. It is 1 unless more than a
        tenth of the values are in that range.

    Example:
        >>> clear_level(np.array([0.3, 0.95, 0.96, 0.97, 1.3]))
        0.96
    """
    near = clear_sky_index[(clear_sky_index > _LOWEST_CLEAR) & (clear_sky_index < _HIGHEST_CLEAR)]
    return float(np.median(near)) if len(near) > len(clear_sky_index) / 10 else 1.0


def fit_clouds(clear_sky_index: Floats) -> tuple[float, float]:
    """Fit clouds to a measured day, by least squares on the percentiles of opacity.

    Args:
        clear_sky_index: Measured irradiance over the clear-sky model's, with no unit and no NaN.

    Returns:
        The `coverage` and `intensity` for a `CloudField`, each from 0 to 1.

    Example:
        The fit recovers the settings of a simulated day.

        >>> field = CloudField(coverage=0.4, intensity=0.5, pixel_m=32)
        >>> transparency = field.transparency_at([0], [1000], range(0, 86_400, 10)).ravel()
        >>> [round(value, 1) for value in fit_clouds(0.2 + 0.8 * transparency)]
        [0.4, 0.5]
    """
    opacity = np.clip((1 - clear_sky_index / clear_level(clear_sky_index)) / (1 - DIFFUSE_SHARE), 0, 1)
    measured = np.quantile(opacity, 1 - _SHARES)
    counts = CloudField(pixel_m=16).histogram(100 * FRAME_M)
    surface = LEVELS[np.cumsum(counts).searchsorted(_SHARES * counts.sum())]

    def misfit(guess: Floats) -> Floats:
        cut, log_depth = guess
        return Shading(cut, np.exp(log_depth)).opacity(surface) - measured

    # Lower and upper bounds on the cut and the log of the depth. A cut at the highest point already shades everything.
    bounds = [surface[0] - 1, -4], [LEVELS[np.flatnonzero(counts)[-1]], 6]
    best = min(
        (least_squares(misfit, [cut, 0], bounds=bounds) for cut in surface[[5, 50, 95]]), key=lambda fit: fit.cost
    )
    cut, log_depth = best.x
    shading = Shading(cut, float(np.exp(log_depth)))
    coverage, _ = shading.achieved(counts)
    return coverage, min(max(Shading.intensity_of(counts, shading.depth), 0.001), 0.999)
