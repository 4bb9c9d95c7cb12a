"""Z scores of ramps, and the four classes that boundaries on them define."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Codes, Floats, Ints, compiled

RampClass = Literal["low", "moderate", "high", "severe"]
CLASS_NAMES: tuple[RampClass, ...] = ("low", "moderate", "high", "severe")
LOW, MODERATE, HIGH, SEVERE = range(4)
NO_RAMP = -1


@dataclass(frozen=True)
class Moments:
    """Mean and sample standard deviation of the size of ramps in one direction, W/m²."""

    mean: float
    std: float

    def size(self, z: ArrayLike) -> Floats:
        """The ramp size that scores `z`, W/m²."""
        return self.mean + np.asarray(z, dtype=np.float64) * self.std

    def z(self, size: ArrayLike) -> Floats:
        """The score of a ramp of `size` W/m²."""
        return _z_score(np.array(size, dtype=np.float64, ndmin=1), self.mean, self.std)


@dataclass(frozen=True)
class Scores:
    """Scored ramps.

    Attributes:
        z: The Z score; NaN for no ramp, and for a ramp of zero, which has no direction.
        level: The class as an index into `CLASS_NAMES`, or -1 for no ramp.
    """

    z: Floats
    level: Codes


@dataclass(frozen=True)
class RampClasses:
    """What scores and classes the ramps of one window.

    Attributes:
        up: Moments of up ramps.
        down: Moments of down ramps.
        boundaries: The Z scores at which moderate, high and severe begin.
    """

    up: Moments
    down: Moments
    boundaries: tuple[float, ...]

    @property
    def thresholds(self) -> Floats:
        """The boundaries in W/m²: a row for up ramps and a row for down ramps."""
        return np.array([self.up.size(self.boundaries), self.down.size(self.boundaries)])

    def score(self, delta: ArrayLike) -> Scores:
        """Score signed ramps in W/m²."""
        ramps = np.array(delta, dtype=np.float64)
        scores = score_ramps(ramps.reshape(-1, 1), np.zeros(ramps.size, np.int64), class_table([self])[None])
        return Scores(scores.z.reshape(ramps.shape), scores.level.reshape(ramps.shape))


def class_table(windows: Sequence[RampClasses]) -> Floats:
    """One site's row of the table that `score_ramps` reads."""
    return np.array([[w.up.mean, w.up.std, w.down.mean, w.down.std, *w.boundaries] for w in windows])


def score_ramps(delta: Floats, site: Ints, table: Floats) -> Scores:
    """Score a row of ramps a reading, each against its site's row of `table`."""
    return Scores(*_score(delta, site, table))


@compiled
def _z_score(size: Floats, mean: float, std: float) -> Floats:
    return (size - mean) / std


@compiled
def _score(delta: Floats, site: Ints, table: Floats) -> tuple[Floats, Codes]:
    z = np.full(delta.shape, np.nan)
    level = np.full(delta.shape, NO_RAMP, np.int8)
    for i in range(len(site)):
        for window in range(delta.shape[1]):
            ramp = delta[i, window]
            if ramp == 0:
                level[i, window] = LOW
            elif not np.isnan(ramp):
                row = table[site[i], window]
                moments = 2 * (ramp < 0)
                score = _z_score(abs(ramp), row[moments], row[moments + 1])
                z[i, window] = score
                level[i, window] = (score >= row[4]) + (score >= row[5]) + (score >= row[6])
    return z, level
