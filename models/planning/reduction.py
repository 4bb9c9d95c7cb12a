"""Fast-forward selection of scenarios, after Buonanno and others (2022)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Ints, compiled

NORMS = (1, 2, 4, math.inf)
# The number of candidates in a step's first batch. Each further batch is twice as large.
_AT_ONCE = 16
# Costs within this relative difference count as equal.
_TIE = 1e-12


@dataclass(frozen=True)
class Reduction:
    """The result of `fast_forward`.

    Attributes:
        kept: The row numbers of the kept scenarios, in the order in which they were chosen.
        probability: Each one's probability, with that of the dropped scenarios nearest to it: equation 18 of Buonanno
            and others (2022).
        distance: The Kantorovich distance from all the scenarios to those kept, in the scenarios' unit.

    Example:
        >>> from rampwatch.models import fast_forward
        >>> fast_forward([[100], [500]], [0.75, 0.25], keep=1)
        Reduction(kept=array([0]), probability=array([1.]), distance=100.0)
    """

    kept: Ints
    probability: Floats
    distance: float


def fast_forward(scenarios: ArrayLike, probability: ArrayLike, keep: int, norm: float = 2) -> Reduction:
    """Select a few scenarios to represent many: Algorithm 1 (equations 7 to 18) of Buonanno and others (2022).

    The choice is the paper's, and a tie goes to the first row. The shortcut is ours: the gain from keeping a scenario
    can only shrink as others are kept. So no matrix of distances is stored, and after the second step a scenario is
    evaluated again only if its last gain could still be the best.

    Args:
        scenarios: A row for each scenario, in any one unit, such as 24 hourly values in W/m².
        probability: Each scenario's probability.
        keep: How many to keep. Fewer are kept if all the others are copies of those.
        norm: The norm that measures distance: 1, 2 or 4 (equation 8), or `math.inf` (equation 19).

    Returns:
        The kept rows, their new probabilities, and the distance that remains.

    Raises:
        ValueError: If the norm or `keep` is not valid, a value is not finite, or a probability is missing or negative.

    Example:
        The first scenario is dropped. It lies 10 W/m² from the second, which takes over its probability.

        >>> from rampwatch.models import fast_forward
        >>> reduced = fast_forward([[100], [110], [500]], probability=[0.25, 0.5, 0.25], keep=2)
        >>> reduced.kept.tolist(), reduced.probability.tolist(), reduced.distance
        ([1, 2], [0.75, 0.25], 2.5)
    """
    points, weights = np.array(scenarios, np.float64, ndmin=2), np.array(probability, np.float64)
    if norm not in NORMS or keep < 1:
        raise ValueError("the norm must be 1, 2, 4 or infinity, and at least one scenario must be kept")
    if (
        weights.shape != points.shape[:1]
        or not np.isfinite(points).all()
        or not (weights >= 0).all()
        or not weights.any()
    ):
        raise ValueError("each scenario needs finite values and a probability of 0 or more")
    hours, count = np.ascontiguousarray(points.T[np.ptp(points, axis=0) > 0]), len(weights)
    nearest, nearest_kept = np.full(count, np.inf), np.zeros(count, np.int64)
    gain, kept, distance = np.full(count, np.inf), list[int](), math.inf
    while len(kept) < min(keep, count) and distance > 0:
        cost, order = np.full(count, np.inf), np.argsort(-gain, kind="stable")[: count - len(kept)]
        done, at_once = 0, count if len(kept) < 2 else _AT_ONCE
        while done < len(order) and (not done or gain[order[done]] >= (distance - cost.min()) - _TIE * distance):
            batch = order[done : done + at_once]
            cost[batch] = _costs(hours, weights, nearest, batch, float(norm))
            gain[batch] = distance - cost[batch]
            done, at_once = done + at_once, 2 * at_once
        best = int(np.argmax(cost <= cost.min() * (1 + _TIE)))
        to_best = np.empty(count)
        _distances(hours, best, float(norm), to_best)
        nearest_kept[to_best < nearest], nearest_kept[best] = len(kept), len(kept)
        nearest, distance, gain[best] = np.minimum(nearest, to_best), float(cost[best]), -np.inf
        kept.append(best)
    return Reduction(np.array(kept), np.bincount(nearest_kept, weights, len(kept)).astype(np.float64), distance)


@compiled
def _distances(hours: Floats, scenario: int, norm: float, out: Floats) -> None:
    """Write each scenario's distance from one of them to `out`, by equation 8 or 19.

    The norm is tested outside the loops over scenarios, so that those are vectorised.
    """
    out[:] = 0.0
    for hour in range(len(hours)):
        values, reference = hours[hour], hours[hour, scenario]
        if norm == 1:
            for k in range(len(out)):
                out[k] += abs(values[k] - reference)
        elif norm == 2:
            for k in range(len(out)):
                out[k] += (values[k] - reference) ** 2
        elif norm == 4:
            for k in range(len(out)):
                out[k] += (values[k] - reference) ** 4
        else:
            for k in range(len(out)):
                difference = abs(values[k] - reference)
                out[k] = difference if difference > out[k] else out[k]
    square_roots = 1 if norm == 2 else 2 if norm == 4 else 0
    for _ in range(square_roots):
        for k in range(len(out)):
            out[k] = math.sqrt(out[k])


@compiled
def _costs(hours: Floats, weights: Floats, nearest: Floats, candidates: Ints, norm: float) -> Floats:
    """Equation 13. A kept scenario is at no distance from itself, so it drops out of the sum."""
    costs, distances = np.zeros(len(candidates)), np.empty(len(weights))
    for number, candidate in enumerate(candidates):
        _distances(hours, candidate, norm, distances)
        total = 0.0
        for k in range(len(weights)):
            total += weights[k] * min(distances[k], nearest[k])
        costs[number] = total
    return costs
