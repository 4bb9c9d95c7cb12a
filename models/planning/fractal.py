"""An endless fractal surface, made by midpoint displacement.

Each point's displacement is a hash of the seed and its position. Any window can therefore be computed on its own, from
a margin of coarser points, and windows join exactly. Coarser pixels are a subsample of the same surface.
"""

import functools

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from .._arrays import compiled

#: Heights at the corners of these squares are independent.
FRAME_M = 2048

_COARSE_DIMENSION = 1.9
_FINE_DIMENSION = 1.33
# A stage has two halves: the centres of squares, then the midpoints of their sides. 22 half stages lead down to 1 m,
# and the first 11 use the coarse dimension. That holds for every pixel size, so coarser pixels give the same clouds.
_COARSE_HALF_STAGES = 11
_NOISE_BITS = 14

Heights = NDArray[np.float32]


def heights(seed: int, pixel_m: int, rows: range, columns: range) -> Heights:
    """Compute a window of the fractal surface of section II-A of Dilger and de Oliveira (2024).

    The fractal dimensions, 1.9 and then 1.33, are the paper's. The size of a frame, the scaling of the displacements
    and the hashing that joins windows are ours.

    Args:
        seed: The same seed gives the same surface.
        pixel_m: Metres between pixels: a power of two up to `FRAME_M`.
        rows: The window's rows, in pixels.
        columns: Its columns, in pixels.

    Returns:
        The heights, with no unit. Those at the corners of frames have a standard deviation of 1.

    Example:
        Pixels of 32 m are every second one of the pixels of 16 m.

        >>> fine, coarse = heights(0, 16, range(8), range(8)), heights(0, 32, range(4), range(4))
        >>> np.array_equal(fine[::2, ::2], coarse)
        True
    """
    key = np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]
    return _window(key, pixel_m, rows.start, rows.stop, columns.start, columns.stop)


def _window(key: np.uint64, spacing_m: int, top: int, bottom: int, left: int, right: int) -> Heights:
    if spacing_m == FRAME_M:
        return _corners(key, _normals(), top, bottom, left, right)
    # A side's midpoint needs the centres beside it, and those need the corners beyond.
    coarse_top, coarse_left = top // 2 - 1, left // 2 - 1
    coarse = _window(key, 2 * spacing_m, coarse_top, bottom // 2 + 2, coarse_left, right // 2 + 2)
    half_stage = 2 * ((FRAME_M // spacing_m).bit_length() - 2)
    centre_spread, side_spread = np.float32(_spread(half_stage)), np.float32(_spread(half_stage + 1))
    fine = _refine(coarse, key, _normals(), spacing_m, coarse_top, coarse_left, centre_spread, side_spread)
    return fine[top - 2 * coarse_top : bottom - 2 * coarse_top, left - 2 * coarse_left : right - 2 * coarse_left]


def _spread(half_stage: int) -> float:
    """The displacement's standard deviation. Each half stage shrinks it by 2^(-H/2), with Hurst exponent H = 2 - D."""
    coarse = min(half_stage + 1, _COARSE_HALF_STAGES)
    exponent = coarse * (2 - _COARSE_DIMENSION) + (half_stage + 1 - coarse) * (2 - _FINE_DIMENSION)
    return float(2 ** (-exponent / 2))


@functools.cache
def _normals() -> Heights:
    """Looking up a quantile is several times quicker than drawing a normal number."""
    return np.asarray(ndtri((np.arange(2**_NOISE_BITS) + 0.5) / 2**_NOISE_BITS), np.float32)


@compiled
def _noise(key: np.uint64, normals: Heights, row_m: int, column_m: int) -> np.float32:
    # SplitMix64's mixing of the two coordinates.
    mixed = key + np.uint64(row_m) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(column_m) * np.uint64(0xD1B54A32D192ED03)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.float32(normals[mixed >> np.uint64(64 - _NOISE_BITS)])


@compiled
def _corners(key: np.uint64, normals: Heights, top: int, bottom: int, left: int, right: int) -> Heights:
    corners = np.empty((bottom - top, right - left), np.float32)
    for row in range(top, bottom):
        for column in range(left, right):
            corners[row - top, column - left] = _noise(key, normals, row * FRAME_M, column * FRAME_M)
    return corners


@compiled
def _refine(
    coarse: Heights,
    key: np.uint64,
    normals: Heights,
    spacing_m: int,
    top: int,
    left: int,
    centre_spread: np.float32,
    side_spread: np.float32,
) -> Heights:
    """One stage: the centres of the squares, then the midpoints of their sides. The outermost ring is left unset."""
    rows, columns = coarse.shape
    fine, quarter = np.empty((2 * rows - 1, 2 * columns - 1), np.float32), np.float32(0.25)
    for i in range(rows - 1):
        above, below, even, odd = coarse[i], coarse[i + 1], fine[2 * i], fine[2 * i + 1]
        row_m, column_m = 2 * (top + i) * spacing_m, 2 * left * spacing_m
        for j in range(columns - 1):
            noise = _noise(key, normals, row_m + spacing_m, column_m + (2 * j + 1) * spacing_m)
            odd[2 * j + 1] = quarter * (above[j] + above[j + 1] + below[j] + below[j + 1]) + centre_spread * noise
        for j in range(1, columns - 1):
            noise = _noise(key, normals, row_m + spacing_m, column_m + 2 * j * spacing_m)
            odd[2 * j] = quarter * (above[j] + below[j] + odd[2 * j - 1] + odd[2 * j + 1]) + side_spread * noise
        if i:
            earlier = fine[2 * i - 1]
            for j in range(columns - 1):
                noise = _noise(key, normals, row_m, column_m + (2 * j + 1) * spacing_m)
                around = above[j] + above[j + 1] + earlier[2 * j + 1] + odd[2 * j + 1]
                even[2 * j], even[2 * j + 1] = above[j], quarter * around + side_spread * noise
    return fine
