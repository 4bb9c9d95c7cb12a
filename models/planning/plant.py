"""A PV plant under drifting shadows, after Dilger and de Oliveira (2024)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Ints, compiled
from .clouds import CloudField, Shading
from .fractal import FRAME_M

#: The paper's units have 4 MW, and it does not give their size. We chose 280 m to match the magnitudes of its ramps,
#: so our agreement with them is partly a fit. That side also gives a usual 2 hectares for each MW.
UNIT_SIDE_M, UNIT_POWER_W = 280.0, 4e6
HECTARES_PER_W = UNIT_SIDE_M**2 / 1e4 / UNIT_POWER_W
#: The irradiance at which a plant gives its rating, W/m².
RATED_GHI = 1000.0
# Opacity is summed as whole numbers that wrap around, so the sums stay exact however long the run.
_OPAQUE = 2**14
_MAX_SIDE_M = 100_000

# The columns of `Plant.boxes`: the centre's metres east and north, then the width and height in metres.
_CENTRE, _SIZE = slice(0, 2), slice(2, 4)
# The columns of `Footprint.scanlines`.
_BOX, _COLUMN, _FIRST_ROW, _END_ROW = range(4)


@dataclass(frozen=True)
class Unit:
    """A rectangle of panels whose sides run east-west and north-south.

    Attributes:
        id: Its name.
        east_m: Its centre's distance east of the origin, metres.
        north_m: Its centre's distance north of the origin, metres.
        width_m: Its size from east to west, metres. The default of 280 was chosen to match the paper's magnitudes.
        height_m: Its size from north to south, metres.
        power_w: Its rating, W.
    """

    id: str
    east_m: float
    north_m: float
    width_m: float = UNIT_SIDE_M
    height_m: float = UNIT_SIDE_M
    power_w: float = UNIT_POWER_W

    def __post_init__(self) -> None:
        sized = 0 < self.width_m <= _MAX_SIDE_M and 0 < self.height_m <= _MAX_SIDE_M and 0 < self.power_w < math.inf
        if not sized or not math.isfinite(self.east_m + self.north_m):
            raise ValueError(f"unit {self.id!r:.60} needs a position, sides from 0 to 100 km, and a power above 0")


@dataclass(frozen=True)
class Shade:
    """The shadows that passed over a plant. Transparency runs from 0 to 1, and each array has a row for each time.

    Attributes:
        plant: The plant's transparency, weighted by the units' ratings.
        units: Each unit's transparency, if that was asked for.
        points: The transparency at each virtual sensor.
        coverage: The shaded share of the strip that passed.
        intensity: The mean opacity of its shaded part.
        shading: The cut and depth that were used.
    """

    plant: Floats
    units: NDArray[np.float32]
    points: NDArray[np.float32]
    coverage: float
    intensity: float
    shading: Shading


@dataclass(frozen=True)
class Plant:
    """A PV plant.

    Attributes:
        units: Its rectangles of panels.

    Example:
        >>> plant = Plant.grid(columns=5, rows=5)
        >>> plant.power_w, plant.area_ha
        (100000000.0, 196.0)
    """

    units: tuple[Unit, ...]

    @classmethod
    def grid(
        cls, columns: int, rows: int, side_m: float = UNIT_SIDE_M, gap_m: float = 0, power_w: float = UNIT_POWER_W
    ) -> "Plant":
        """Lay out square units of `side_m` and `power_w` each, `gap_m` apart, numbered by row from the north-west."""
        pitch_m = side_m + gap_m
        places = [
            ((c - (columns - 1) / 2) * pitch_m, ((rows - 1) / 2 - r) * pitch_m)
            for r in range(rows)
            for c in range(columns)
        ]
        return cls(tuple(Unit(f"unit{n}", *place, side_m, side_m, power_w) for n, place in enumerate(places, 1)))

    @property
    def power_w(self) -> float:
        """The plant's rating, W."""
        return sum(unit.power_w for unit in self.units)

    @property
    def boxes(self) -> Floats:
        """A row for each unit, in metres: its centre east and north, its width and its height."""
        return np.array([(unit.east_m, unit.north_m, unit.width_m, unit.height_m) for unit in self.units])

    @property
    def extent(self) -> tuple[Floats, Floats]:
        """The south-west and north-east corners, each in metres east and north."""
        boxes = self.boxes
        centre, half = boxes[:, _CENTRE], boxes[:, _SIZE] / 2
        return (centre - half).min(axis=0), (centre + half).max(axis=0)

    @property
    def area_ha(self) -> float:
        """The area of the rectangle around the plant, hectares."""
        low, high = self.extent
        return float(np.prod(high - low)) / 1e4

    def shade(
        self,
        field: CloudField,
        time_s: Floats,
        from_deg: float = 270.0,
        points: Sequence[tuple[float, float]] = (),
        each_unit: bool = False,
    ) -> Shade:
        """Drift the shadows over the plant, and average them over each unit: equation 1 of the paper.

        Memory grows with the plant's size and not with the strip's length.

        Args:
            field: The clouds.
            time_s: Seconds from the start, in increasing order.
            from_deg: Where the wind comes from, degrees east of north.
            points: Virtual sensors, in metres east and north.
            each_unit: Whether to return each unit's transparency too.

        Returns:
            The transparency over the plant, the units and the points.
        """
        footprint, pixel_m = Footprint(self, from_deg, points), field.pixel_m
        point_boxes = np.array([(*point, 0, 0) for point in points]).reshape(-1, 4)
        lines = footprint.scanlines(np.concatenate([self.boxes, point_boxes]), pixel_m)
        shift = field.wind_m_s * np.asarray(time_s, np.float64) / pixel_m
        length_rows = int(lines[:, _END_ROW].max()) + 1
        counts = field.histogram(shift[-1] * pixel_m + footprint.length_m, footprint.width_m)
        shading = Shading.solve(counts, field.coverage, field.intensity)

        weights = np.array([unit.power_w / self.power_w for unit in self.units])
        pixels = np.bincount(lines[:, _BOX], lines[:, _END_ROW] - lines[:, _FIRST_ROW])
        kept = slice(0 if each_unit else len(weights), None)
        plant, each_box = np.empty(len(shift)), np.empty((len(shift), len(pixels[kept])), np.float32)
        columns, sums, done = slice(lines[:, _COLUMN].min(), lines[:, _COLUMN].max() + 1), None, 0
        lines[:, _COLUMN] -= columns.start
        for first, piece in field.strip(range(int(shift[-1]) + length_rows + 1), footprint.width_m):
            if sums is None:
                sums = np.zeros(
                    (1 << (length_rows + len(piece) + 2).bit_length(), columns.stop - columns.start), np.uint32
                )
            _accumulate(sums, first, (shading.opacity(piece[:, columns]) * _OPAQUE + 0.5).astype(np.uint16))
            ready = max(int(shift.searchsorted(first + len(piece) - length_rows + 1)), done)
            transparency = 1 - _opacities(sums, lines, shift[done:ready], len(pixels)) / pixels / _OPAQUE
            plant[done:ready], each_box[done:ready] = transparency[:, : len(weights)] @ weights, transparency[:, kept]
            done = ready
        split = each_box.shape[1] - len(points)
        coverage, intensity = shading.achieved(counts)
        return Shade(plant, each_box[:, :split], each_box[:, split:], coverage, intensity, shading)


class Footprint:
    """A plant's position on the cloud strip.

    The strip's first coordinate runs upwind from the plant's downwind edge. Its second runs across the wind, with the
    plant in the middle.

    Args:
        plant: The plant.
        from_deg: Where the wind comes from, degrees east of north.
        points: Virtual sensors that the strip must also cover, in metres east and north.
    """

    def __init__(self, plant: Plant, from_deg: float, points: Sequence[tuple[float, float]] = ()) -> None:
        angle = math.radians(from_deg)
        self._axes = np.array([[math.sin(angle), math.cos(angle)], [math.cos(angle), -math.sin(angle)]]).round(12)
        (west, south), (east, north) = plant.extent
        turned = np.array([(west, south), (east, north), (west, north), (east, south), *points]) @ self._axes.T
        self.length_m, breadth_m = np.ptp(turned, axis=0).tolist()
        self.width_m = max(breadth_m + 64, FRAME_M)
        self._origin = turned.min(axis=0) - [0, (self.width_m - breadth_m) / 2]

    def on_strip(self, ground_m: Floats) -> Floats:
        """Convert metres east and north, in the last axis, to metres along and across the strip."""
        return np.asarray(ground_m @ self._axes.T - self._origin)

    def scanlines(self, boxes: Floats, pixel_m: int) -> Ints:
        """Cut boxes, laid out like `Plant.boxes`, into runs of pixels along the wind.

        Returns:
            A row for each run: its box, its column, its first row and the row after its last. A box that is smaller
            than a pixel gets the pixel that it is in.
        """
        lines = []
        _, across_axis = self._axes
        centres = self.on_strip(boxes[:, _CENTRE]) / pixel_m
        for number, (box, (centre_row, centre_column)) in enumerate(zip(boxes, centres, strict=True)):
            half = box[_SIZE] / 2 / pixel_m
            half_across = float(np.abs(across_axis) @ half)
            column = np.arange(math.floor(centre_column - half_across), math.ceil(centre_column + half_across))
            across = column + 0.5 - centre_column
            low, high = np.full(len(column), -np.inf), np.full(len(column), np.inf)
            # Along a scanline, each pair of the box's sides bounds an interval.
            for (by_along, by_across), limit in zip(self._axes.T, half, strict=True):
                ends = (np.array([[-limit], [limit]]) - by_across * across) / (by_along or 1e-12)
                low, high = np.maximum(low, ends.min(axis=0)), np.minimum(high, ends.max(axis=0))
            first, end = (np.floor(centre_row + each + 0.5) for each in (low, high))
            box_lines = np.column_stack([np.full(len(column), number), column, first, end])[end > first]
            lines.append(box_lines if len(box_lines) else [[number, centre_column, centre_row, centre_row + 1]])
        return np.concatenate(lines).astype(np.int64).clip(0)


@compiled
def _accumulate(sums: NDArray[np.uint32], first: int, opacity: NDArray[np.uint16]) -> None:
    """Add rows of opacity to the ring buffer `sums`, whose row r holds each column's sum over the rows before r."""
    mask = len(sums) - 1
    for row in range(len(opacity)):
        before, after = sums[(first + row) & mask], sums[(first + row + 1) & mask]
        for column in range(opacity.shape[1]):
            after[column] = before[column] + opacity[row, column]


@compiled
def _opacities(sums: NDArray[np.uint32], lines: Ints, shift: Floats, boxes: int) -> Floats:
    """Each box's summed opacity at each shift of the strip, interpolated between the two nearest rows."""
    totals, mask = np.zeros((len(shift), boxes)), len(sums) - 1
    for step in range(len(shift)):
        row = int(shift[step])
        fraction = shift[step] - row
        for line in range(len(lines)):
            box, column = lines[line, _BOX], lines[line, _COLUMN]
            first, end = row + lines[line, _FIRST_ROW], row + lines[line, _END_ROW]
            here = np.uint32(sums[end & mask, column] - sums[first & mask, column])
            ahead = np.uint32(sums[(end + 1) & mask, column] - sums[(first + 1) & mask, column])
            totals[step, box] += here * (1 - fraction) + ahead * fraction
    return totals
