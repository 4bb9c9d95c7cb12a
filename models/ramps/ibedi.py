"""Class boundaries from extreme days: IBEDI (Benavides Cesar and Perpiñán-Lamigueiro, 2025), and a steadier variant."""

import datetime as dt
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats
from .distribution import SIZES, RampDistribution
from .linkage import cluster_boundaries
from .scoring import CLASS_NAMES, Moments, RampClasses

EXTREME_DAYS = 10
CLEAR_KT = 0.65
CLOUDY_KT = 0.3

#: The most that a `stable` threshold moves in one night.
MAX_NIGHTLY_MOVE = 0.08
# The severe share that `stable` aims within, and the wider range that overrules the nightly limit.
_SEVERE_SHARE_AIM = (2e-4, 5e-3)
_SEVERE_SHARE_LIMIT = (1.1e-4, 9e-3)
_RESAMPLES = 101
_RESAMPLE_SIZE = 2000
# Real clear days outshine the model a little, and pyranometers flicker.
_CLEAR_SKY_MARGIN = 1.2
_SENSOR_NOISE = 5.0

# Thresholds in W/m² that are typical of fitted ones, at windows of 1 s and 60 s.
_FIXED_WINDOWS_S = (1.0, 60.0)
_FIXED_THRESHOLDS = np.array([[37.0, 85.0, 147.0], [150.0, 370.0, 570.0]])
_FIXED_TOLERANCE = 0.1


class DegenerateFitError(ValueError):
    """The history does not support four classes."""


@dataclass(frozen=True)
class DayProfile:
    """What a fit needs of one solar day at a site, pooled over the sensors whose day is complete.

    Attributes:
        date: The solar day.
        kt: Mean daily clearness index.
        rmsd: Mean root mean square difference from extraterrestrial irradiance, W/m².
        darr: Each sensor's DARR, kW/m².
        ramps: Ramp sizes by window in seconds.
    """

    date: dt.date
    kt: float
    rmsd: float
    darr: tuple[float, ...]
    ramps: Mapping[float, RampDistribution]


def fixed_classes(window_s: float, seen: RampDistribution | None = None) -> RampClasses:
    """Classes at fixed thresholds, for a site with too little history.

    Z scores use the moments of the ramps `seen` so far. Both directions share the boundaries, so they share
    their moments too where separate ones would pull a threshold more than a tenth from its fixed value.
    """
    position = np.log(window_s), np.log(_FIXED_WINDOWS_S)
    thresholds = np.exp([np.interp(*position, np.log(ends)) for ends in _FIXED_THRESHOLDS.T]).round(1)
    typical = Moments(float(thresholds[0]) / 10, float(thresholds[0]) / 4)
    either = seen.either if seen and seen.either.std > 0 and seen.either.mean < thresholds[0] else typical
    shared = RampClasses(either, either, tuple(either.z(thresholds).tolist()))
    if seen is None:
        return shared
    own = replace(shared, up=seen.up, down=seen.down)
    return own if np.allclose(own.thresholds, thresholds, rtol=_FIXED_TOLERANCE, atol=0) else shared


def day_group(kt: float) -> str:
    return "clear" if kt >= CLEAR_KT else "cloudy" if kt < CLOUDY_KT else "partly_cloudy"


def baseline_classes(history: RampDistribution) -> RampClasses:
    """The fixed boundaries that the paper improves on."""
    return replace(_unbounded_classes(history), boundaries=(0.0, 1.0, 2.0))


def paper_days(days: Sequence[DayProfile]) -> list[DayProfile]:
    """The five clear days nearest to extraterrestrial irradiance, and the five cloudy days farthest from it.

    Partly cloudy days make up a shortfall on either side.
    """
    nearest = sorted(days, key=lambda day: (day.kt < CLEAR_KT, day.kt < CLOUDY_KT, day.rmsd))
    half = EXTREME_DAYS // 2
    farthest = sorted(nearest[half:], key=lambda day: (day.kt >= CLOUDY_KT, day.kt >= CLEAR_KT, -day.rmsd))
    return nearest[:half] + farthest[:half]


def stable_days(days: Sequence[DayProfile]) -> list[DayProfile]:
    """A third of the days, and at least ten: half the most variable, 30% the clearest, 20% the darkest."""
    count = max(EXTREME_DAYS, len(days) // 3)
    by_darr = sorted(days, key=lambda day: -float(np.mean(day.darr)))
    variable = by_darr[: count // 2]
    by_kt = sorted(by_darr[count // 2 :], key=lambda day: -day.kt)
    clear = round(count * 0.3)
    return variable + by_kt[:clear] + by_kt[clear:][::-1][: count - len(variable) - clear]


def paper_classes(history: RampDistribution, extreme_ramps: Floats) -> RampClasses:
    """Boundaries between four average-linkage clusters of |z| over the extreme days' signed ramps."""
    unbounded = _unbounded_classes(history)
    z = unbounded.score(extreme_ramps).z
    return _checked(replace(unbounded, boundaries=tuple(_boundaries(np.abs(z[~np.isnan(z)])))), history)


def stable_classes(
    history: RampDistribution,
    extremes: RampDistribution,
    clear_sky_ramp: float,
    previous: RampClasses | None = None,
    nights_since: int = 1,
) -> RampClasses:
    """The mean of the paper's boundaries over many resamples, kept useful and steady.

    Args:
        history: All ramps of the history.
        extremes: The ramps of its extreme days.
        clear_sky_ramp: The largest ramp that the sun alone makes over this window, W/m².
        previous: The last fitted classes, which these stay near.
        nights_since: Nights since those were fitted.
    """
    classes = _unbounded_classes(history)
    z = np.concatenate([classes.up.z(SIZES), classes.down.z(SIZES)])
    size_order = np.argsort(np.abs(z), kind="stable")
    cumulative = np.cumsum(extremes.counts.ravel()[size_order])
    drawn = cumulative.searchsorted(_resample_ranks() * cumulative[-1])
    boundaries = np.mean([_boundaries(resample) for resample in np.abs(z)[size_order][drawn]], axis=0)

    boundaries *= _severe_factor(boundaries[-1], z, history, _SEVERE_SHARE_AIM)
    if previous is not None:
        boundaries = _near_previous(boundaries, classes, previous, nights_since)
        boundaries *= _severe_factor(boundaries[-1], z, history, _SEVERE_SHARE_LIMIT)

    cloudless = clear_sky_ramp * _CLEAR_SKY_MARGIN + _SENSOR_NOISE
    boundaries[1] = max(boundaries[1], classes.up.z(cloudless)[0], classes.down.z(cloudless)[0])
    if boundaries[1] >= boundaries[2]:
        raise DegenerateFitError(f"hardly a ramp exceeds the {cloudless:.0f} W/m² that a clear sky can make")
    return _checked(replace(classes, boundaries=tuple(boundaries.tolist())), history)


@functools.cache
def _resample_ranks() -> Floats:
    # The same ranks are drawn every night, so only a change in the data can move a boundary.
    return np.sort(np.random.default_rng(0).random((_RESAMPLES, _RESAMPLE_SIZE)), axis=1)


def _unbounded_classes(history: RampDistribution) -> RampClasses:
    for direction, moments in (("up", history.up), ("down", history.down)):
        if not moments.std > 1e-6:
            raise DegenerateFitError(f"{direction} ramps are absent or all of one size")
    return RampClasses(history.up, history.down, (np.inf,) * 3)


def _boundaries(magnitudes: Floats) -> list[float]:
    try:
        return [float(boundary) for boundary in cluster_boundaries(magnitudes, len(CLASS_NAMES))]
    except ValueError as error:
        raise DegenerateFitError("the extreme days hold fewer than four sizes of ramp") from error


def _severe_factor(severe: float, z: Floats, history: RampDistribution, share: tuple[float, float]) -> float:
    """What to multiply the boundaries by, so that the severe share of the history is within `share`."""
    seen = history.counts.ravel() > 0
    order = np.argsort(-z[seen], kind="stable")
    falling, at_or_above = z[seen][order], np.cumsum(history.counts.ravel()[seen][order])
    # A boundary midway to the next size makes the matching count of ramps severe.
    candidates = (falling + np.append(falling[1:], falling[-1])) / 2
    fewest = min(int(at_or_above.searchsorted(share[0] * history.total)), len(candidates) - 1)
    most = max(int(at_or_above.searchsorted(share[1] * history.total, side="right")) - 1, fewest)
    return float(np.clip(severe, candidates[most], candidates[fewest]) / severe)


def _near_previous(boundaries: Floats, classes: RampClasses, previous: RampClasses, nights: int) -> Floats:
    """Boundaries whose thresholds in W/m², up and down, are within the nightly limit of the previous."""
    reach = (1 + MAX_NIGHTLY_MOVE) ** min(nights, 365)
    up, down = previous.thresholds
    lowest = np.maximum(classes.up.z(up / reach), classes.down.z(down / reach))
    highest = np.minimum(classes.up.z(up * reach), classes.down.z(down * reach))
    # If up and down ramps changed very differently no boundary suits both, and they share the excess.
    return np.where(lowest <= highest, np.minimum(np.maximum(boundaries, lowest), highest), (lowest + highest) / 2)


def _checked(classes: RampClasses, history: RampDistribution) -> RampClasses:
    for name, share in history.shares(classes).items():
        if not share:
            raise DegenerateFitError(f"the {name} class would be empty")
    return classes
