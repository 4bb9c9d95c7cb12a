"""Fast-forward selection of scenarios: Algorithm 1 of Buonanno and others (2022), without its matrix of distances."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Ints, compiled

NORMS = (1, 2, 4, math.inf)
_AT_ONCE = 16
_TIE = 1e-12


@dataclass(frozen=True)
class Reduction:
    """The kept scenarios' indices in the order chosen, their probabilities, and the Kantorovich distance."""

    kept: Ints
    probability: Floats
    distance: float


def fast_forward(scenarios: ArrayLike, probability: ArrayLike, keep: int, norm: float = 2) -> Reduction:
    """Keep `keep` of the rows, or fewer if those already stand for all. Of equals, the first is taken.

    What a scenario would gain can only shrink as others are kept. So after the second step, only those whose last gain
    could still be the best are looked at again.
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
    nearest, owner = np.full(count, np.inf), np.zeros(count, np.int64)
    gain, kept, distance = np.full(count, np.inf), list[int](), math.inf
    while len(kept) < min(keep, count) and distance > 0:
        cost, order = np.full(count, np.inf), np.argsort(-gain, kind="stable")[: count - len(kept)]
        done, at_once = 0, count if len(kept) < 2 else _AT_ONCE
        while done < len(order) and (not done or gain[order[done]] >= (distance - cost.min()) - _TIE * distance):
            some = order[done : done + at_once]
            cost[some] = _costs(hours, weights, nearest, some, float(norm))
            gain[some] = distance - cost[some]
            done, at_once = done + at_once, 2 * at_once
        best = int(np.argmax(cost <= cost.min() * (1 + _TIE)))
        _distances(hours, best, float(norm), own := np.empty(count))
        owner[own < nearest], owner[best] = len(kept), len(kept)
        nearest, distance, gain[best] = np.minimum(nearest, own), float(cost[best]), -np.inf
        kept.append(best)
    return Reduction(np.array(kept), np.bincount(owner, weights, len(kept)).astype(np.float64), distance)


@compiled
def _distances(hours: Floats, one: int, norm: float, out: Floats) -> None:
    """The norm is tested outside the loops over scenarios, so that those are vectorised."""
    out[:] = 0.0
    for hour in range(len(hours)):
        values, own = hours[hour], hours[hour, one]
        if norm == 1:
            for k in range(len(out)):
                out[k] += abs(values[k] - own)
        elif norm == 2:
            for k in range(len(out)):
                out[k] += (values[k] - own) ** 2
        elif norm == 4:
            for k in range(len(out)):
                out[k] += (values[k] - own) ** 4
        else:
            for k in range(len(out)):
                apart = abs(values[k] - own)
                out[k] = apart if apart > out[k] else out[k]
    for _ in range(1 if norm == 2 else 2 if norm == 4 else 0):
        for k in range(len(out)):
            out[k] = math.sqrt(out[k])


@compiled
def _costs(hours: Floats, weights: Floats, nearest: Floats, candidates: Ints, norm: float) -> Floats:
    """Equation 13. A kept scenario is at no distance from itself, so it drops out of the sum."""
    costs, apart = np.zeros(len(candidates)), np.empty(len(weights))
    for number, candidate in enumerate(candidates):
        _distances(hours, candidate, norm, apart)
        total = 0.0
        for k in range(len(weights)):
            total += weights[k] * min(apart[k], nearest[k])
        costs[number] = total
    return costs
