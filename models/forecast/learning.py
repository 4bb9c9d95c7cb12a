"""Learning the chance of a ramp online, and keeping score against the base rate."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from river import linear_model, optim

from .features import FEATURES

#: A learner as plain data. The last weight is the intercept's.
LEARNER = np.dtype(
    [("weights", "f8", FEATURES + 1), ("squares", "f8", FEATURES + 1)]
    + [(name, "f8") for name in ("scored", "ramps", "brier", "base_brier")]
)
#: Warnings need this skill, on this many forecasts for each sensor, and this many in all that a ramp followed.
MIN_SKILL, MIN_SCORED, MIN_RAMPS = 0.05, 180, 50
_RATE = 0.06
_FIRST_LOG_ODDS = -2.0
# AdaGrad's steps shrink for ever. Halving its sums this often lets it follow the seasons.
_FORGET_EVERY = 100_000
# For each sensor: six hours of daylight at one forecast in ten seconds.
_SKILL_MEMORY = 2160


class RampLearner:
    """One logistic regression for a site, which all of its sensors teach."""

    def __init__(self, sensors: int, saved: np.void | None = None) -> None:
        row: Any = (np.zeros(FEATURES + 1), np.ones(FEATURES + 1), 0, 0, 0, 0) if saved is None else saved.item()
        weights, squares, score = np.asarray(row[0]), np.asarray(row[1]), row[2:]
        self.scored, self._ramps, self._brier, self._base_brier = map(float, score)
        self._kept, self._min_scored = 1 - 1 / (_SKILL_MEMORY * sensors), MIN_SCORED * sensors
        self._optimizer = optim.AdaGrad(_RATE)
        self._optimizer.g2.update(enumerate(squares.tolist()))
        self._model = linear_model.LogisticRegression(self._optimizer, intercept_init=_FIRST_LOG_ODDS, intercept_lr=0)
        # river can restore weights only from a pickle, or like this.
        for number, weight in enumerate(weights.tolist()):
            self._model._weights[number] = weight

    def saved(self) -> tuple[object, ...]:
        """A row of `LEARNER`."""
        weights, squares = (
            [each[n] for n in range(FEATURES + 1)] for each in (self._model.weights, self._optimizer.g2)
        )
        return weights, squares, self.scored, self._ramps, self._brier, self._base_brier

    def predict(self, features: Sequence[float]) -> float:
        return float(self._model.predict_proba_one(_as_inputs(features))[True])

    def learn(self, features: Sequence[float], probability: float, came: bool) -> None:
        """Score what was forecast at the time, and then learn. The base rate is today's, which favours it."""
        self._brier = self._brier * self._kept + (probability - came) ** 2
        self._base_brier = self._base_brier * self._kept + (self.base_rate - came) ** 2
        self.scored, self._ramps = self.scored + 1, self._ramps + came
        self._model.learn_one(_as_inputs(features), came)
        if not self.scored % _FORGET_EVERY:
            self._optimizer.g2.update({number: square / 2 for number, square in self._optimizer.g2.items()})

    @property
    def base_rate(self) -> float:
        """The share of all scored forecasts that a ramp followed."""
        return (self._ramps + 0.1) / (self.scored + 1)

    @property
    def skill(self) -> float:
        """The recent Brier skill score. It is NaN until there have been enough forecasts and ramps to tell."""
        is_known = self.scored >= self._min_scored and self._ramps >= MIN_RAMPS and self._base_brier
        return 1 - self._brier / self._base_brier if is_known else math.nan

    @property
    def trusted(self) -> bool:
        return self.skill >= MIN_SKILL


def _as_inputs(features: Sequence[float]) -> dict[Hashable, float]:
    return dict(enumerate([*features, 1.0]))
