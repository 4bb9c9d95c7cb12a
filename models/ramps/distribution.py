"""The sizes of a set of ramps, in a form that is small and adds up over days and sensors."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Ints
from .scoring import CLASS_NAMES, Moments, RampClasses

#: Sizes are counted to the nearest of these: tenths of a W/m² up to 100, and whole ones above.
SIZES = np.concatenate([np.arange(1000) / 10, np.arange(100, 2400)])
_EDGES = (SIZES[:-1] + SIZES[1:]) / 2


@dataclass(frozen=True)
class RampDistribution:
    """Ramps over one window. Index 0 of each array is for up ramps and 1 for down ramps.

    Attributes:
        counts: How many ramps have each of `SIZES`.
        sums: The exact sum of sizes.
        squares: The exact sum of squared sizes.
        zeros: Ramps of no size, which are neither up nor down.
    """

    counts: Ints
    sums: Floats
    squares: Floats
    zeros: int

    @classmethod
    def of(cls, delta: Floats) -> "RampDistribution":
        """From signed ramps in W/m²; NaN is skipped."""
        sizes = (delta[delta > 0], -delta[delta < 0])
        return cls(
            counts=np.array([np.bincount(_EDGES.searchsorted(s), minlength=len(SIZES)) for s in sizes]),
            sums=np.array([s.sum() for s in sizes]),
            squares=np.array([np.square(s).sum() for s in sizes]),
            zeros=int((delta == 0).sum()),
        )

    @classmethod
    def pool(cls, parts: Iterable["RampDistribution"]) -> "RampDistribution":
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
        return int(self.counts.sum()) + self.zeros

    @property
    def up(self) -> Moments:
        return _moments(int(self.counts[0].sum()), self.sums[0], self.squares[0])

    @property
    def down(self) -> Moments:
        return _moments(int(self.counts[1].sum()), self.sums[1], self.squares[1])

    @property
    def either(self) -> Moments:
        """Moments of up and down ramps taken together."""
        return _moments(int(self.counts.sum()), self.sums.sum(), self.squares.sum())

    def shares(self, classes: RampClasses) -> dict[str, float]:
        """The share of ramps in each class."""
        levels = classes.score(np.concatenate([SIZES, -SIZES])).level
        counts = np.bincount(levels, weights=self.counts.ravel(), minlength=len(CLASS_NAMES))
        counts[0] += self.zeros
        return dict(zip(CLASS_NAMES, (counts / max(self.total, 1)).tolist(), strict=True))


def _moments(count: int, total: float, squares: float) -> Moments:
    if count < 2:
        return Moments(math.nan, math.nan)
    mean = float(total / count)
    return Moments(mean, math.sqrt(max(squares - total * mean, 0.0) / (count - 1)))
