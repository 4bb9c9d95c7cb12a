"""Cloud shadows after Dilger and de Oliveira (2024): a fractal surface, cut at a height, that drifts by."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Ints, compiled
from .fractal import FRAME_M, Heights, heights

#: The depth of full opacity is solved at this coverage and kept at others, so that sparser clouds are thinner.
REFERENCE_COVERAGE = 0.6
#: The diffuse share of clear-sky global horizontal irradiance (GHI). The paper's midday has 200 of 1,000 W/m².
DIFFUSE_SHARE = 0.2
PIXELS_M = (1, 2, 4, 8, 16, 32)

_HIGHEST, _BINS = 16.0, 2**14
#: The bin centres of a histogram of heights.
LEVELS = (np.arange(_BINS) + 0.5) * 2 * _HIGHEST / _BINS - _HIGHEST
# Rows are made this many pixels at a time, which stays in the processor's cache.
_PIXELS_AT_ONCE = 2**19


@dataclass(frozen=True)
class Shading:
    """Turns heights of the fractal surface into shadow, as in section II-B of Dilger and de Oliveira (2024).

    Attributes:
        cut: The ground is shaded where the surface is below this height: the paper's h_cut.
        depth: How far below the cut the shadow becomes opaque.

    Example:
        >>> Shading(cut=1, depth=2).opacity(np.array([3.0, 0.5, 0, -4])).tolist()
        [0.0, 0.25, 0.5, 1.0]
    """

    cut: float
    depth: float

    @classmethod
    def solve(cls, counts: Ints, coverage: float, intensity: float) -> "Shading":
        """Find the shading that gives a coverage and an intensity. The paper leaves the depth open, so this is ours.

        Args:
            counts: The surface's histogram, from `CloudField.histogram`.
            coverage: The share of the ground to shade, from 0 to 1.
            intensity: The mean opacity of shaded ground at the reference coverage, from 0 to 1.
        """
        low, high = -20.0, 20.0
        for _ in range(40):
            middle = (low + high) / 2
            low, high = (middle, high) if cls.intensity_of(counts, math.exp(middle)) > intensity else (low, middle)
        return cls(_cut(counts, coverage) if coverage else -math.inf, math.exp(low))

    @classmethod
    def intensity_of(cls, counts: Ints, depth: float) -> float:
        """The mean opacity of shaded ground that this depth gives, at the reference coverage."""
        shading = cls(_cut(counts, REFERENCE_COVERAGE), depth)
        _, intensity = shading.achieved(counts)
        return intensity

    def achieved(self, counts: Ints) -> tuple[float, float]:
        """The share of a histogram's pixels that is shaded, and the mean opacity of those pixels."""
        shaded = int(counts[self.cut > LEVELS].sum())
        return shaded / int(counts.sum()), float((counts * self.opacity(LEVELS)).sum()) / shaded if shaded else 0.0

    def opacity(self, surface: Floats | Heights) -> Floats:
        """The share of direct light that is blocked: the paper's mean over layers, for infinitely many layers."""
        return np.asarray(np.clip((self.cut - surface) / self.depth, 0.0, 1.0))


def _cut(counts: Ints, coverage: float) -> float:
    return float(LEVELS[np.cumsum(counts).searchsorted(coverage * counts.sum())] + _HIGHEST / _BINS)


@dataclass(frozen=True)
class CloudField:
    """Simulated cloud shadows, as in section II of Dilger and de Oliveira (2024).

    They lie on a strip that drifts along its length. It is 2,048 m wide, or wider if the ground to cover needs it. The
    default coverage, intensity and wind are the base case in the paper's section IV.

    Attributes:
        coverage: The share of the ground in shadow, from 0 to 1.
        intensity: The mean opacity of shaded ground at 60% coverage, from 0.001 to 0.999. Sparser clouds are thinner,
            which is our choice.
        wind_m_s: The speed of the drift, m/s.
        pixel_m: The side of a pixel in metres: a power of two from 1 to 32.
        seed: The same seed gives the same clouds.

    Raises:
        ValueError: If a value is out of range.

    Example:
        Over a day, a point is in shadow for about the stated share of the time.

        >>> from rampwatch.models import CloudField
        >>> field = CloudField(coverage=0.3, wind_m_s=10, pixel_m=32)
        >>> transparency = field.transparency_at(along_m=[0], across_m=[1000], time_s=range(0, 86_400, 10))
        >>> round(float((transparency < 1).mean()), 1)
        0.3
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
        """Generate the fractal surface (section II-A of the paper) in pieces, so that a long strip fits in memory.

        Args:
            rows: The rows to generate, in pixels along the wind.
            width_m: The strip's width in metres. Less than 2,048 is taken as 2,048.

        Yields:
            Each piece's first row, and its heights, which have no unit and are indexed [along, across].

        Example:
            >>> from rampwatch.models import CloudField
            >>> [(first, piece.shape) for first, piece in CloudField(pixel_m=32).strip(range(10, 20))]
            [(10, (10, 64))]
        """
        columns = range(math.ceil(max(width_m, FRAME_M) / self.pixel_m))
        at_once = max(_PIXELS_AT_ONCE // len(columns), 64)
        for first in rows[::at_once]:
            yield first, heights(self.seed, self.pixel_m, range(first, min(first + at_once, rows.stop)), columns)

    def histogram(self, length_m: float, width_m: float = FRAME_M) -> Ints:
        """Count the heights of the surface. We find the cut that gives the coverage from these counts.

        Args:
            length_m: How much of the strip to count from its start, metres.
            width_m: The strip's width in metres. Less than 2,048 is taken as 2,048.

        Returns:
            The number of pixels in each of 16,384 equal bins of height, from -16 to 16.

        Example:
            320 m take 11 rows with both ends, and each row has 64 pixels.

            >>> from rampwatch.models import CloudField
            >>> int(CloudField(pixel_m=32).histogram(length_m=320).sum())
            704
        """
        counts = np.zeros(_BINS, np.int64)
        for _, piece in self.strip(range(math.ceil(length_m / self.pixel_m) + 1), width_m):
            _count(counts, piece)
        return counts

    def transparency_at(self, along_m: ArrayLike, across_m: ArrayLike, time_s: ArrayLike) -> Floats:
        """Sample the drifting shadows at fixed points, as sensors would.

        This is the transparency of section III of Dilger and de Oliveira (2024). The coverage is met over the part of
        the strip that passes in the times given, so a longer run has different shadows.

        Args:
            along_m: Each point's distance downwind of any common origin, metres.
            across_m: Each point's distance from one side of the strip, metres.
            time_s: Seconds from the start.

        Returns:
            The share of direct light that arrives, from 0 to 1, with a row for each time and a column for each point.

        Raises:
            ValueError: If a distance across the strip or a time is negative.

        Example:
            At 8 m/s, a point 80 m downwind sees the same shadows 10 s later.

            >>> import numpy as np
            >>> from rampwatch.models import CloudField
            >>> field = CloudField(wind_m_s=8, pixel_m=32)
            >>> upwind, downwind = field.transparency_at(along_m=[0, 80], across_m=[500, 500], time_s=range(600)).T
            >>> np.allclose(downwind[10:], upwind[:-10])
            True
        """
        along, across, time = (np.asarray(x, dtype=np.float64) for x in (along_m, across_m, time_s))
        if (across < 0).any() or (time < 0).any():
            raise ValueError("neither a point's distance across the strip nor a time can be negative")
        distance_m, width_m = self.wind_m_s * time[:, None] + (along.max() - along), across.max() + self.pixel_m
        row, fraction = np.divmod(distance_m.ravel() / self.pixel_m, 1)
        column = np.broadcast_to(across // self.pixel_m, distance_m.shape).ravel().astype(np.int64)
        order, surface, counts = np.argsort(row, kind="stable"), np.zeros(row.size), np.zeros(_BINS, np.int64)
        in_order = row[order].astype(np.int64)
        weights_by_offset = (0, 1 - fraction), (1, fraction)
        for first, piece in self.strip(range(in_order[-1] + 2), width_m):
            _count(counts, piece)
            # A point lies between two rows, which may be in different pieces.
            for ahead, weight in weights_by_offset:
                span = slice(*in_order.searchsorted([first - ahead, first - ahead + len(piece)]))
                here = order[span]
                surface[here] += weight[here] * piece[in_order[span] + ahead - first, column[here]]
        return 1 - Shading.solve(counts, self.coverage, self.intensity).opacity(surface).reshape(distance_m.shape)


def shaded_ghi(transparency: Floats, direct: Floats | float, diffuse: Floats | float) -> Floats:
    """Compute GHI under a shadow: equation 2 of Dilger and de Oliveira (2024).

    Args:
        transparency: The share of direct light that arrives, from 0 to 1.
        direct: A clear sky's direct irradiance on the horizontal, W/m².
        diffuse: Its diffuse irradiance, W/m².

    Returns:
        GHI, W/m².

    Example:
        >>> shaded_ghi(np.array([1, 0.5, 0]), direct=800, diffuse=200).tolist()
        [1000.0, 600.0, 200.0]
    """
    return transparency * direct + diffuse


@compiled
def _count(counts: Ints, surface: Heights) -> None:
    per_height = np.float32(_BINS / (2 * _HIGHEST))
    for row in range(surface.shape[0]):
        for column in range(surface.shape[1]):
            counts[min(max(int(surface[row, column] * per_height + _BINS // 2), 0), _BINS - 1)] += 1
