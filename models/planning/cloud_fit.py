"""The clouds that would give a measured day's distribution of light."""

import numpy as np
from scipy.optimize import least_squares

from .._arrays import Floats
from .clouds import DIFFUSE_SHARE, LEVELS, CloudField, Shading
from .fractal import FRAME_M

_SHARES = np.linspace(0.01, 0.99, 99)
# A sensor's own clear sky is the top of its readings, if that is this near to the model's.
_CLEAR_LEVELS = 0.9, 1.1


def clear_level(clear_sky_index: Floats) -> float:
    """The median of what is near a clear sky, which cloud enhancement hardly moves; 1 if nothing is."""
    near = clear_sky_index[(clear_sky_index > _CLEAR_LEVELS[0]) & (clear_sky_index < _CLEAR_LEVELS[1])]
    return float(np.median(near)) if len(near) > len(clear_sky_index) / 10 else 1.0


def fit_clouds(clear_sky_index: Floats) -> tuple[float, float]:
    """Coverage and intensity, by least squares on the percentiles of opacity."""
    opacity = np.clip((1 - clear_sky_index / clear_level(clear_sky_index)) / (1 - DIFFUSE_SHARE), 0, 1)
    measured = np.quantile(opacity, 1 - _SHARES)
    counts = CloudField(pixel_m=16).histogram(100 * FRAME_M)
    surface = LEVELS[np.cumsum(counts).searchsorted(_SHARES * counts.sum())]

    def misfit(guess: Floats) -> Floats:
        return Shading(guess[0], np.exp(guess[1])).opacity(surface) - measured

    # Past the highest ground a cut means nothing more to the model.
    bounds = [surface[0] - 1, -4], [LEVELS[np.flatnonzero(counts)[-1]], 6]
    best = min(
        (least_squares(misfit, [cut, 0], bounds=bounds) for cut in surface[[5, 50, 95]]), key=lambda fit: fit.cost
    )
    shading = Shading(best.x[0], float(np.exp(best.x[1])))
    return shading.achieved(counts)[0], min(max(Shading.intensity_of(counts, shading.depth), 0.001), 0.999)
