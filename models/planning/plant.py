"""A PV plant under drifting shadows: each unit sees the mean transparency over its area."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Ints, compiled
from .clouds import CloudField, Shading
from .fractal import FRAME_M

#: The paper's units have 4 MW. This side gives its ramps, and a usual 2 hectares for each MW.
UNIT_SIDE_M, UNIT_POWER_W = 280.0, 4e6
HECTARES_PER_W = UNIT_SIDE_M**2 / 1e4 / UNIT_POWER_W
#: The irradiance at which a plant gives its rating, W/m².
RATED_GHI = 1000.0
# Opacity is summed as whole numbers that wrap around, so the sums stay exact however long the run.
_OPAQUE = 2**14
_MAX_SIDE_M = 100_000


@dataclass(frozen=True)
class Unit:
    """A rectangle of panels with sides along the compass: its centre and size in metres, and its rating."""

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
    """What a plant saw, with a row for each time.

    Attributes:
        plant: Its transparency, weighted by the units' power.
        units, points: Each one's own, if asked for.
        coverage, intensity: As achieved on the strip that passed.
    """

    plant: Floats
    units: NDArray[np.float32]
    points: NDArray[np.float32]
    coverage: float
    intensity: float
    shading: Shading


@dataclass(frozen=True)
class Plant:
    units: tuple[Unit, ...]

    @classmethod
    def grid(
        cls, columns: int, rows: int, side_m: float = UNIT_SIDE_M, gap_m: float = 0, power_w: float = UNIT_POWER_W
    ) -> "Plant":
        """Square units, numbered row by row from the north-west."""
        pitch_m = side_m + gap_m
        places = [
            ((c - (columns - 1) / 2) * pitch_m, ((rows - 1) / 2 - r) * pitch_m)
            for r in range(rows)
            for c in range(columns)
        ]
        return cls(tuple(Unit(f"unit{n}", *place, side_m, side_m, power_w) for n, place in enumerate(places, 1)))

    @property
    def power_w(self) -> float:
        return sum(unit.power_w for unit in self.units)

    @property
    def boxes(self) -> Floats:
        """A row a unit: east, north, width and height."""
        return np.array([(unit.east_m, unit.north_m, unit.width_m, unit.height_m) for unit in self.units])

    @property
    def extent(self) -> tuple[Floats, Floats]:
        """The south-west and north-east corner."""
        boxes = self.boxes
        return (boxes[:, :2] - boxes[:, 2:] / 2).min(axis=0), (boxes[:, :2] + boxes[:, 2:] / 2).max(axis=0)

    @property
    def area_ha(self) -> float:
        """Of the rectangle around it."""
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
        """Let the field drift over. Memory grows with the plant's size and not with the strip's length.

        Args:
            time_s: Seconds from the start, in order.
            from_deg: Where the wind comes from, east of north.
            points: Virtual sensors, in metres east and north.
        """
        view, pixel_m = Footprint(self, from_deg, points), field.pixel_m
        spots = np.array([(*point, 0, 0) for point in points]).reshape(-1, 4)
        lines = view.scanlines(np.concatenate([self.boxes, spots]), pixel_m)
        shift = field.wind_m_s * np.asarray(time_s, np.float64) / pixel_m
        reach = int(lines[:, 3].max()) + 1
        counts = field.histogram(shift[-1] * pixel_m + view.length_m, view.width_m)
        shading = Shading.solve(counts, field.coverage, field.intensity)

        weights = np.array([unit.power_w / self.power_w for unit in self.units])
        pixels = np.bincount(lines[:, 0], lines[:, 3] - lines[:, 2])
        kept = slice(0 if each_unit else len(weights), None)
        plant, own = np.empty(len(shift)), np.empty((len(shift), len(pixels[kept])), np.float32)
        columns, sums, done = slice(lines[:, 1].min(), lines[:, 1].max() + 1), None, 0
        lines[:, 1] -= columns.start
        for first, piece in field.strip(range(int(shift[-1]) + reach + 1), view.width_m):
            if sums is None:
                sums = np.zeros((1 << (reach + len(piece) + 2).bit_length(), columns.stop - columns.start), np.uint32)
            _accumulate(sums, first, (shading.opacity(piece[:, columns]) * _OPAQUE + 0.5).astype(np.uint16))
            ready = max(int(shift.searchsorted(first + len(piece) - reach + 1)), done)
            light = 1 - _opacities(sums, lines, shift[done:ready], len(pixels)) / pixels / _OPAQUE
            plant[done:ready], own[done:ready] = light[:, : len(weights)] @ weights, light[:, kept]
            done = ready
        split = own.shape[1] - len(points)
        return Shade(plant, own[:, :split], own[:, split:], *shading.achieved(counts), shading)


class Footprint:
    """The ground in the strip's terms: upwind from the plant's lee edge, and across with the plant in the middle."""

    def __init__(self, plant: Plant, from_deg: float, points: Sequence[tuple[float, float]] = ()) -> None:
        angle = math.radians(from_deg)
        self._axes = np.array([[math.sin(angle), math.cos(angle)], [math.cos(angle), -math.sin(angle)]]).round(12)
        low, high = plant.extent
        turned = np.array([low, high, (low[0], high[1]), (high[0], low[1]), *points]) @ self._axes.T
        self.length_m, breadth_m = np.ptp(turned, axis=0).tolist()
        self.width_m = max(breadth_m + 64, FRAME_M)
        self._origin = turned.min(axis=0) - [0, (self.width_m - breadth_m) / 2]

    def on_strip(self, ground_m: Floats) -> Floats:
        """From east and north, in the last axis."""
        return np.asarray(ground_m @ self._axes.T - self._origin)

    def scanlines(self, boxes: Floats, pixel_m: int) -> Ints:
        """Rows of box, column, first row and end row. A box that is smaller than a pixel gets the one that it is in."""
        lines = []
        for number, (box, centre) in enumerate(zip(boxes, self.on_strip(boxes[:, :2]) / pixel_m, strict=True)):
            half = box[2:] / 2 / pixel_m
            reach = float(np.abs(self._axes[1]) @ half)
            column = np.arange(math.floor(centre[1] - reach), math.ceil(centre[1] + reach))
            across, low, high = column + 0.5 - centre[1], np.full(len(column), -np.inf), np.full(len(column), np.inf)
            # Along a scanline, each pair of the box's sides bounds an interval.
            for (by_along, by_across), limit in zip(self._axes.T, half, strict=True):
                ends = (np.array([[-limit], [limit]]) - by_across * across) / (by_along or 1e-12)
                low, high = np.maximum(low, ends.min(axis=0)), np.minimum(high, ends.max(axis=0))
            first, end = (np.floor(centre[0] + each + 0.5) for each in (low, high))
            own = np.column_stack([np.full(len(column), number), column, first, end])[end > first]
            lines.append(own if len(own) else [[number, centre[1], centre[0], centre[0] + 1]])
        return np.concatenate(lines).astype(np.int64).clip(0)


@compiled
def _accumulate(sums: NDArray[np.uint32], first: int, opacity: NDArray[np.uint16]) -> None:
    """Row r of the ring holds each column's sum over the rows before r."""
    mask = len(sums) - 1
    for row in range(len(opacity)):
        before, after = sums[(first + row) & mask], sums[(first + row + 1) & mask]
        for column in range(opacity.shape[1]):
            after[column] = before[column] + opacity[row, column]


@compiled
def _opacities(sums: NDArray[np.uint32], lines: Ints, shift: Floats, boxes: int) -> Floats:
    """Each box's summed opacity at each shift, which falls between two rows."""
    totals, mask = np.zeros((len(shift), boxes)), len(sums) - 1
    for step in range(len(shift)):
        row = int(shift[step])
        after = shift[step] - row
        for line in range(len(lines)):
            box, column, first, end = lines[line, 0], lines[line, 1], row + lines[line, 2], row + lines[line, 3]
            here = np.uint32(sums[end & mask, column] - sums[first & mask, column])
            ahead = np.uint32(sums[(end + 1) & mask, column] - sums[(first + 1) & mask, column])
            totals[step, box] += here * (1 - after) + ahead * after
    return totals
