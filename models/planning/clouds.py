"""Fractal cloud shadows (Dilger and de Oliveira, 2024): a fractal surface cut at a height, drifting by."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Ints, compiled
from .fractal import FRAME_M, Heights, heights

#: The layers' depth is solved at this coverage and kept at others, so that sparser clouds are thinner.
REFERENCE_COVERAGE = 0.6
#: Of a clear sky's GHI: the paper's midday has 800 W/m² direct and 200 W/m² diffuse.
DIFFUSE_SHARE = 0.2
PIXELS_M = (1, 2, 4, 8, 16, 32)

_HIGHEST, _BINS = 16.0, 2**14
#: The heights that a histogram counts.
LEVELS = (np.arange(_BINS) + 0.5) * 2 * _HIGHEST / _BINS - _HIGHEST
# Rows are made this many pixels at a time, which stays in the processor's cache.
_PIXELS_AT_ONCE = 2**19


@dataclass(frozen=True)
class Shading:
    """Turns heights of the fractal surface into shadow.

    Attributes:
        cut: Ground is shaded where the surface is below this height.
        depth: How far below the cut the shadow becomes opaque.
    """

    cut: float
    depth: float

    @classmethod
    def solve(cls, counts: Ints, coverage: float, intensity: float) -> "Shading":
        """From counts of `LEVELS`: the cut that shades `coverage`, and the depth that gives the mean `intensity`."""
        low, high = -20.0, 20.0
        for _ in range(40):
            middle = (low + high) / 2
            low, high = (middle, high) if cls.intensity_of(counts, math.exp(middle)) > intensity else (low, middle)
        return cls(_cut(counts, coverage) if coverage else -math.inf, math.exp(low))

    @classmethod
    def intensity_of(cls, counts: Ints, depth: float) -> float:
        """The mean opacity of shaded ground that this depth gives, at the reference coverage."""
        shading = cls(_cut(counts, REFERENCE_COVERAGE), depth)
        return shading.achieved(counts)[1]

    def achieved(self, counts: Ints) -> tuple[float, float]:
        """The coverage, and the mean opacity of what is shaded."""
        shaded = int(counts[self.cut > LEVELS].sum())
        return shaded / int(counts.sum()), float((counts * self.opacity(LEVELS)).sum()) / shaded if shaded else 0.0

    def opacity(self, surface: Floats | Heights) -> Floats:
        """The share of direct light that is blocked: the paper's mean over layers, with endless layers."""
        return np.asarray(np.clip((self.cut - surface) / self.depth, 0.0, 1.0))


def _cut(counts: Ints, coverage: float) -> float:
    return float(LEVELS[np.cumsum(counts).searchsorted(coverage * counts.sum())] + _HIGHEST / _BINS)


@dataclass(frozen=True)
class CloudField:
    """Shadows on a strip, 2,048 m wide unless it needs to be wider, that drifts along its length.

    Attributes:
        coverage: The share of the ground in shadow.
        intensity: The mean opacity of shaded ground, at 60% coverage.
        wind_m_s: The speed of the drift.
        pixel_m: The side of a pixel: a power of two from 1 to 32.
        seed: The same seed gives the same clouds.
    """

    coverage: float = REFERENCE_COVERAGE
    intensity: float = 0.3
    wind_m_s: float = 7.5
    pixel_m: int = 4
    seed: int = 0

    def __post_init__(self) -> None:
        if not 0 <= self.coverage <= 1:
            raise ValueError(f"coverage must be from 0 to 1, not {self.coverage:g}")
        if not 0.001 <= self.intensity <= 0.999:
            raise ValueError(f"intensity must be from 0.001 to 0.999, not {self.intensity:g}")
        if not 0 < self.wind_m_s < math.inf:
            raise ValueError(f"wind must be above 0 m/s, not {self.wind_m_s:g}")
        if self.pixel_m not in PIXELS_M:
            raise ValueError(f"a pixel must be 1, 2, 4, 8, 16 or 32 m, not {self.pixel_m:g}")
        if self.seed < 0:
            raise ValueError(f"seed must not be negative, as {self.seed} is")

    def strip(self, rows: range, width_m: float = FRAME_M) -> Iterator[tuple[int, Heights]]:
        """Heights indexed [along, across], in pieces, each with its first row."""
        columns = range(math.ceil(max(width_m, FRAME_M) / self.pixel_m))
        at_once = max(_PIXELS_AT_ONCE // len(columns), 64)
        for first in rows[::at_once]:
            yield first, heights(self.seed, self.pixel_m, range(first, min(first + at_once, rows.stop)), columns)

    def histogram(self, length_m: float, width_m: float = FRAME_M) -> Ints:
        """How many pixels of the strip's first `length_m` are at each of `LEVELS`."""
        counts = np.zeros(_BINS, np.int64)
        for _, piece in self.strip(range(math.ceil(length_m / self.pixel_m) + 1), width_m):
            _count(counts, piece)
        return counts

    def transparency_at(self, along_m: ArrayLike, across_m: ArrayLike, time_s: ArrayLike) -> Floats:
        """The share of direct light that reaches fixed points, a row a time and a column a point.

        Args:
            along_m: Each point's distance downwind of any common origin.
            across_m: Each point's distance from one side of the strip.
            time_s: Seconds from the start.
        """
        along, across, time = (np.asarray(x, dtype=np.float64) for x in (along_m, across_m, time_s))
        if (across < 0).any() or (time < 0).any():
            raise ValueError("neither a point's distance across the strip nor a time can be negative")
        distance_m, width_m = self.wind_m_s * time[:, None] + (along.max() - along), across.max() + self.pixel_m
        row, after = np.divmod(distance_m.ravel() / self.pixel_m, 1)
        column = np.broadcast_to(across // self.pixel_m, distance_m.shape).ravel().astype(np.int64)
        order, surface, counts = np.argsort(row, kind="stable"), np.zeros(row.size), np.zeros(_BINS, np.int64)
        in_order = row[order].astype(np.int64)
        before = 1 - after
        for first, piece in self.strip(range(in_order[-1] + 2), width_m):
            _count(counts, piece)
            # A point lies between two rows, which may be in different pieces.
            for ahead, weight in ((0, before), (1, after)):
                span = slice(*in_order.searchsorted([first - ahead, first - ahead + len(piece)]))
                here = order[span]
                surface[here] += weight[here] * piece[in_order[span] + ahead - first, column[here]]
        return 1 - Shading.solve(counts, self.coverage, self.intensity).opacity(surface).reshape(distance_m.shape)


def shaded_ghi(transparency: Floats, direct: Floats | float, diffuse: Floats | float) -> Floats:
    """GHI under a shadow, from the horizontal direct and diffuse irradiance of a clear sky in W/m²."""
    return transparency * direct + diffuse


@compiled
def _count(counts: Ints, surface: Heights) -> None:
    per_height = np.float32(_BINS / (2 * _HIGHEST))
    for row in range(surface.shape[0]):
        for column in range(surface.shape[1]):
            counts[min(max(int(surface[row, column] * per_height + _BINS // 2), 0), _BINS - 1)] += 1
