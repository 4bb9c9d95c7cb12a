"""Fractal cloud shadows (Dilger and de Oliveira, 2024): an endless strip of joined square frames."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from ._arrays import Floats, compiled

FRAME_M = 2048
#: The layers' depth is solved at this coverage and kept at others, so that sparser clouds are thinner.
REFERENCE_COVERAGE = 0.6

_COARSE_DIMENSION = 1.9
_FINE_DIMENSION = 1.33
# Half of the 22 half stages that lead down to 1 m. Fixed, so that coarser pixels give the same clouds.
_COARSE_HALF_STAGES = 11
_SAMPLE_SPACING_M = 32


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
    def solve(cls, heights: Floats, coverage: float, intensity: float) -> "Shading":
        """The cut that shades `coverage` of the heights, and the depth that gives the mean `intensity`."""
        reference = float(np.quantile(heights, REFERENCE_COVERAGE))
        shaded = heights[heights < reference]
        depth = brentq(lambda depth: cls(reference, depth).opacity(shaded).mean() - intensity, 1e-12, 1e12)
        return cls(float(np.quantile(heights, coverage)) if coverage else -math.inf, float(depth))

    def opacity(self, heights: Floats) -> Floats:
        """The share of direct light that is blocked: the paper's mean over layers, with endless layers."""
        return np.clip((self.cut - heights) / self.depth, 0.0, 1.0)


@dataclass(frozen=True)
class CloudField:
    """Shadows on a strip 2,048 m wide that drifts along its length.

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
        if self.pixel_m not in (1, 2, 4, 8, 16, 32):
            raise ValueError(f"a pixel must be 1, 2, 4, 8, 16 or 32 m, not {self.pixel_m:g}")

    def frames(self, pixel_m: int | None = None) -> Iterator[Floats]:
        """Heights of frame after frame, indexed [along, across]. Each begins with the row that ended the last.

        Frames with coarser pixels hold every so many of the same heights.
        """
        side = FRAME_M // (pixel_m or self.pixel_m)
        edge = np.empty(0)
        for number in itertools.count():
            noise = np.random.default_rng([self.seed, number]).standard_normal((side + 1) ** 2)
            frame = _displace(side, noise, edge)
            edge = frame[-1].copy()
            yield frame

    def shading(self, length_m: float) -> Shading:
        """The shading that gives the coverage over the first `length_m` of the strip."""
        rows = math.ceil(length_m / _SAMPLE_SPACING_M) + 1
        frames = itertools.islice(self.frames(_SAMPLE_SPACING_M), math.floor(length_m / FRAME_M) + 2)
        heights = np.concatenate([frame[:-1] for frame in frames])[:rows]
        return Shading.solve(heights.ravel(), self.coverage, self.intensity)

    def transparency_at(self, along_m: ArrayLike, across_m: ArrayLike, time_s: ArrayLike) -> Floats:
        """The share of direct light that reaches fixed points, a row a time and a column a point.

        Args:
            along_m: Each point's distance downwind of any common origin.
            across_m: Each point's distance from one side of the strip, under 2,048.
            time_s: Seconds from the start, none negative.
        """
        along, across, time = (np.asarray(x, dtype=np.float64) for x in (along_m, across_m, time_s))
        if (across < 0).any() or (across >= FRAME_M).any() or (time < 0).any():
            raise ValueError(f"points must be 0 to {FRAME_M} m across the strip, and times not negative")
        distance_m = self.wind_m_s * time[:, None] + (along.max() - along)
        frame_number, row = np.divmod(distance_m.ravel() / self.pixel_m, FRAME_M // self.pixel_m)
        column = np.broadcast_to(across // self.pixel_m, distance_m.shape).ravel().astype(np.int64)

        order = np.argsort(frame_number, kind="stable")
        ends = frame_number[order].searchsorted(np.arange(frame_number.max() + 1), side="right")
        heights = np.empty(distance_m.size)
        for here, frame in zip(np.split(order, ends[:-1]), self.frames(), strict=False):
            before = row[here].astype(np.int64)
            after = row[here] - before
            heights[here] = frame[before, column[here]] * (1 - after) + frame[before + 1, column[here]] * after
        return 1 - self.shading(distance_m.max()).opacity(heights).reshape(distance_m.shape)


def shaded_ghi(transparency: Floats, direct: Floats | float, diffuse: Floats | float) -> Floats:
    """GHI under a shadow, from the horizontal direct and diffuse irradiance of a clear sky in W/m²."""
    return transparency * direct + diffuse


@compiled
def _displace(side: int, noise: Floats, first_row: Floats) -> Floats:
    """Midpoint displacement. Noise is used from coarse to fine, whatever the finest stage is."""
    frame = np.empty((side + 1, side + 1))
    frame[0, 0], frame[0, side], frame[side, 0], frame[side, side] = noise[0], noise[1], noise[2], noise[3]
    joined = len(first_row) > 0
    if joined:
        frame[0] = first_row
    used, half_stage, spread, span = 4, 0, 1.0, side
    while span > 1:
        half = span // 2
        for centres in (True, False):
            dimension = _COARSE_DIMENSION if half_stage < _COARSE_HALF_STAGES else _FINE_DIMENSION
            spread *= 2 ** (-(2 - dimension) / 2)
            half_stage += 1
            for row in range(half if centres or joined else 0, side + 1, span if centres else half):
                for column in range(half if centres or row % span == 0 else 0, side + 1, span):
                    mean = _corner_mean(frame, row, column, half) if centres else _side_mean(frame, row, column, half)
                    frame[row, column] = mean + spread * noise[used]
                    used += 1
        span = half
    return frame


@compiled
def _corner_mean(frame: Floats, row: int, column: int, reach: int) -> float:
    above, below = frame[row - reach], frame[row + reach]
    return float(above[column - reach] + above[column + reach] + below[column - reach] + below[column + reach]) / 4


@compiled
def _side_mean(frame: Floats, row: int, column: int, reach: int) -> float:
    total, count = 0.0, 0
    for near_row, near_column in (
        (row - reach, column),
        (row + reach, column),
        (row, column - reach),
        (row, column + reach),
    ):
        if 0 <= near_row < len(frame) and 0 <= near_column < len(frame):
            total += frame[near_row, near_column]
            count += 1
    return total / count
