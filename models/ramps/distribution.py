"""The sizes of a set of ramps, in a form that is small and adds up over days and sensors."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Ints
from .scoring import CLASS_NAMES, LOW, Moments, RampClasses

#: The histogram's bin centres, W/m². They are 0.1 apart up to 100, and 1 apart above.
SIZES = np.concatenate([np.arange(1000) / 10, np.arange(100, 2400)])
_EDGES = (SIZES[:-1] + SIZES[1:]) / 2
_UP, _DOWN = range(2)


@dataclass(frozen=True)
class RampDistribution:
    """A histogram of the ramps over one window. Each array has up ramps first and down ramps second.

    Attributes:
        counts: How many ramps are nearest to each of `SIZES`.
        sums: The exact sum of sizes, W/m².
        squares: The exact sum of squared sizes, (W/m²)².
        zeros: The number of ramps of zero, which are neither up nor down.

    Example:
        >>> ramps = RampDistribution.of(np.array([10.0, 20, 30, 0, -5]))
        >>> ramps.total, ramps.up
        (5, Moments(mean=20.0, std=10.0))
    """

    counts: Ints
    sums: Floats
    squares: Floats
    zeros: int

    @classmethod
    def of(cls, delta: Floats) -> "RampDistribution":
        """Count signed ramps in W/m², skipping NaN."""
        sizes = (delta[delta > 0], -delta[delta < 0])
        return cls(
            counts=np.array([np.bincount(_EDGES.searchsorted(s), minlength=len(SIZES)) for s in sizes]),
            sums=np.array([s.sum() for s in sizes]),
            squares=np.array([np.square(s).sum() for s in sizes]),
            zeros=int((delta == 0).sum()),
        )

    @classmethod
    def pool(cls, parts: Iterable["RampDistribution"]) -> "RampDistribution":
        """Add up the distributions of several days or sensors."""
        total = cls.of(np.empty(0))
        for part in parts:
            total = cls(
                total.counts + part.counts,
                total.sums + part.sums,
                total.squares + part.squares,
                total.zeros + part.zeros,
            )
        return total

    @property
    def total(self) -> int:
        """The number of ramps, with those of zero."""
        return int(self.counts.sum()) + self.zeros

    @property
    def up(self) -> Moments:
        """The moments of up ramps, W/m²; NaN with fewer than two."""
        return _moments(int(self.counts[_UP].sum()), self.sums[_UP], self.squares[_UP])

    @property
    def down(self) -> Moments:
        """The moments of down ramps, W/m²; NaN with fewer than two."""
        return _moments(int(self.counts[_DOWN].sum()), self.sums[_DOWN], self.squares[_DOWN])

    @property
    def either(self) -> Moments:
        """The moments of up and down ramps taken together, W/m²."""
        return _moments(int(self.counts.sum()), self.sums.sum(), self.squares.sum())

    def shares(self, classes: RampClasses) -> dict[str, float]:
        """The share of ramps in each class, from 0 to 1, by the class's name."""
        levels = classes.score(np.concatenate([SIZES, -SIZES])).level
        counts = np.bincount(levels, weights=self.counts.ravel(), minlength=len(CLASS_NAMES))
        counts[LOW] += self.zeros
        return dict(zip(CLASS_NAMES, (counts / max(self.total, 1)).tolist(), strict=True))


def _moments(count: int, total: float, squares: float) -> Moments:
    """Equations 2 and 3 of Benavides Cesar and Perpiñán-Lamigueiro (2025), from sums."""
    if count < 2:
        return Moments(math.nan, math.nan)
    mean = float(total / count)
    return Moments(mean, math.sqrt(max(squares - total * mean, 0.0) / (count - 1)))
