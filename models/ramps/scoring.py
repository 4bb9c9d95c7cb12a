"""Z scores of ramps, and the four classes that boundaries on the scores define."""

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
#: Indices into `RampClasses.boundaries`, and columns of `RampClasses.thresholds`.
MODERATE_BOUNDARY, HIGH_BOUNDARY, SEVERE_BOUNDARY = range(3)

# The columns of `class_table`.
_UP_MEAN, _UP_STD, _DOWN_MEAN, _DOWN_STD, _MODERATE_Z, _HIGH_Z, _SEVERE_Z = range(7)


@dataclass(frozen=True)
class Moments:
    """The mean and spread of the sizes of ramps in one direction.

    These are equations 2 and 3 of Benavides Cesar and Perpiñán-Lamigueiro (2025).

    Attributes:
        mean: The mean size, W/m².
        std: The sample standard deviation of the size, W/m².

    Example:
        >>> from rampwatch.models import Moments
        >>> Moments(mean=20, std=40).z(100).tolist()
        [2.0]
    """

    mean: float
    std: float

    def size(self, z: ArrayLike) -> Floats:
        """Convert Z scores to ramp sizes. This inverts equation 4 of Benavides Cesar and Perpiñán-Lamigueiro (2025).

        Args:
            z: One or more scores, in standard deviations above the mean.

        Returns:
            The sizes, W/m².

        Example:
            >>> from rampwatch.models import Moments
            >>> Moments(mean=20, std=40).size([0, 2]).tolist()
            [20.0, 100.0]
        """
        return self.mean + np.asarray(z, dtype=np.float64) * self.std

    def z(self, size: ArrayLike) -> Floats:
        """Convert ramp sizes to Z scores: equation 4 of Benavides Cesar and Perpiñán-Lamigueiro (2025).

        Args:
            size: One or more sizes, W/m², with no sign.

        Returns:
            An array of scores, in standard deviations above the mean.

        Example:
            >>> from rampwatch.models import Moments
            >>> Moments(mean=20, std=40).z([10, 20, 100]).tolist()
            [-0.25, 0.0, 2.0]
        """
        return _z_score(np.array(size, dtype=np.float64, ndmin=1), self.mean, self.std)


@dataclass(frozen=True)
class Scores:
    """The Z scores and classes of some ramps, as `RampClasses.score` returns them.

    Attributes:
        z: The Z score, in standard deviations. NaN for no ramp, and for a ramp of zero, which has no direction.
        level: The class as an index into `CLASS_NAMES`, or -1 for no ramp.

    Example:
        >>> from rampwatch.models import Moments, RampClasses
        >>> classes = RampClasses(up=Moments(20, 40), down=Moments(20, 40), boundaries=(2, 5, 10))
        >>> scores = classes.score([float("nan"), 0, 100])
        >>> scores.z.tolist(), scores.level.tolist()
        ([nan, nan, 2.0], [-1, 0, 1])
    """

    z: Floats
    level: Codes


@dataclass(frozen=True)
class RampClasses:
    """The moments and boundaries that class the ramps of one window as low, moderate, high or severe.

    The classes are those of section 2.1 of Benavides Cesar and Perpiñán-Lamigueiro (2025).

    Attributes:
        up: The moments of up ramps, W/m².
        down: The moments of down ramps, W/m².
        boundaries: The three Z scores at which moderate, high and severe begin.

    Example:
        >>> from rampwatch.models import CLASS_NAMES, Moments, RampClasses
        >>> classes = RampClasses(up=Moments(20, 40), down=Moments(30, 50), boundaries=(2, 5, 10))
        >>> [CLASS_NAMES[level] for level in classes.score([50, 250, -250, -600]).level]
        ['low', 'high', 'moderate', 'severe']
    """

    up: Moments
    down: Moments
    boundaries: tuple[float, ...]

    @property
    def thresholds(self) -> Floats:
        """The boundaries as ramp sizes in W/m²: a row for up ramps and a row for down ramps.

        Example:
            >>> from rampwatch.models import Moments, RampClasses
            >>> RampClasses(up=Moments(20, 40), down=Moments(30, 50), boundaries=(2, 5, 10)).thresholds.tolist()
            [[100.0, 220.0, 420.0], [130.0, 280.0, 530.0]]
        """
        return np.array([self.up.size(self.boundaries), self.down.size(self.boundaries)])

    def score(self, delta: ArrayLike) -> Scores:
        """Score and class ramps, by equation 4 of Benavides Cesar and Perpiñán-Lamigueiro (2025).

        The paper classes on |z| (Algorithm 2, step 11). We class on z, because on |z| a steady sky can rank above a
        real ramp.

        Args:
            delta: Signed ramps, W/m²; NaN where there is none.

        Returns:
            Their Z scores and classes, in the shape of `delta`.

        Example:
            >>> from rampwatch.models import Moments, RampClasses
            >>> classes = RampClasses(up=Moments(20, 40), down=Moments(30, 50), boundaries=(2, 5, 10))
            >>> scores = classes.score([60, -330])
            >>> scores.z.tolist(), scores.level.tolist()
            ([1.0, 6.0], [0, 2])
        """
        ramps = np.array(delta, dtype=np.float64)
        scores = score_ramps(ramps.reshape(-1, 1), np.zeros(ramps.size, np.int64), class_table([self])[None])
        return Scores(scores.z.reshape(ramps.shape), scores.level.reshape(ramps.shape))


def class_table(windows: Sequence[RampClasses]) -> Floats:
    """Pack one site's classes for `score_ramps`: a row for each window, with its moments and then its boundaries."""
    return np.array([[w.up.mean, w.up.std, w.down.mean, w.down.std, *w.boundaries] for w in windows])


def score_ramps(delta: Floats, site: Ints, table: Floats) -> Scores:
    """Score the ramps of many sites at once, by equation 4 of Benavides Cesar and Perpiñán-Lamigueiro (2025).

    Args:
        delta: Signed ramps, W/m², with a row for each reading and a column for each window.
        site: Each reading's index into `table`.
        table: The `class_table` of each site, stacked.

    Returns:
        Z scores and classes, in the shape of `delta`.

    Example:
        The same ramp is high at a calm site and low at a cloudy one.

        >>> calm, cloudy = (RampClasses(m, m, (2, 5, 10)) for m in (Moments(10, 10), Moments(50, 100)))
        >>> table = np.array([class_table([calm]), class_table([cloudy])])
        >>> score_ramps(np.array([[100.0], [100.0]]), np.array([0, 1]), table).z.tolist()
        [[9.0], [0.5]]
    """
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
                mean, std = (row[_DOWN_MEAN], row[_DOWN_STD]) if ramp < 0 else (row[_UP_MEAN], row[_UP_STD])
                score = _z_score(abs(ramp), mean, std)
                z[i, window] = score
                # The level is the number of boundaries that the score reaches.
                level[i, window] = (score >= row[_MODERATE_Z]) + (score >= row[_HIGH_Z]) + (score >= row[_SEVERE_Z])
    return z, level
