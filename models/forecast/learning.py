"""Learns the probability of a ramp online, and scores it against the base rate.

Of the forecast modules, only this one loads river, which is slow to import.
"""

import math
from collections.abc import Hashable, Sequence

import numpy as np
from river import linear_model, optim

from .features import FEATURES

#: A learner's stored state. The last of the `weights` is the intercept, and `squares` are AdaGrad's sums of squared
#: gradients. `scored` counts forecasts with an outcome, and `ramps` those that a ramp followed. `brier` and
#: `base_brier` are decaying sums of the squared errors of the model and of the base rate.
LEARNER = np.dtype(
    [("weights", "f8", FEATURES + 1), ("squares", "f8", FEATURES + 1)]
    + [(name, "f8") for name in ("scored", "ramps", "brier", "base_brier")]
)
#: Warnings start once the model has this Brier skill, has scored this many forecasts for each sensor, and has seen a
#: ramp follow this many of its forecasts.
MIN_SKILL, MIN_SCORED, MIN_RAMPS = 0.05, 180, 50
_LEARNING_RATE = 0.06
_FIRST_LOG_ODDS = -2.0
# AdaGrad's steps shrink for ever. Halving its sums this often lets it follow the seasons.
_FORGET_EVERY = 100_000
# The skill is averaged over about this many forecasts for each sensor: six hours of daylight at one in ten seconds.
_SKILL_MEMORY = 2160


class RampLearner:
    """One site's logistic regression, trained on the forecasts of all its sensors. The model is ours.

    Args:
        sensors: The number of sensors at the site.
        saved: A `LEARNER` record to resume from, or None to start untrained.

    Example:
        An untrained model has log odds of -2. A ramp that follows raises them.

        >>> learner, features = RampLearner(sensors=1), [0.0] * FEATURES
        >>> probability = learner.predict(features)
        >>> learner.learn(features, probability, ramp_followed=True)
        >>> round(probability, 3), round(learner.predict(features), 3), learner.trusted
        (0.119, 0.123, False)
    """

    def __init__(self, sensors: int, saved: np.void | None = None) -> None:
        state = _untrained() if saved is None else saved
        self.scored, self._ramps = float(state["scored"]), float(state["ramps"])
        self._brier, self._base_brier = float(state["brier"]), float(state["base_brier"])
        self._decay, self._min_scored = 1 - 1 / (_SKILL_MEMORY * sensors), MIN_SCORED * sensors
        self._optimizer = optim.AdaGrad(_LEARNING_RATE)
        self._optimizer.g2.update(enumerate(state["squares"].tolist()))
        self._model = linear_model.LogisticRegression(self._optimizer, intercept_init=_FIRST_LOG_ODDS, intercept_lr=0)
        # river has no public way to set weights, short of a pickle.
        for number, weight in enumerate(state["weights"].tolist()):
            self._model._weights[number] = weight

    def saved(self) -> np.void:
        """The learner's state, as a `LEARNER` record."""
        state, weights, squares = _untrained(), self._model.weights, self._optimizer.g2
        state["weights"] = [weights[number] for number in range(FEATURES + 1)]
        state["squares"] = [squares[number] for number in range(FEATURES + 1)]
        state["scored"], state["ramps"] = self.scored, self._ramps
        state["brier"], state["base_brier"] = self._brier, self._base_brier
        return state

    def predict(self, features: Sequence[float]) -> float:
        """The probability of a ramp, from 0 to 1, given the `features` of a `features.STEP`."""
        return float(self._model.predict_proba_one(_as_inputs(features))[True])

    def learn(self, features: Sequence[float], probability: float, ramp_followed: bool) -> None:
        """Score a past forecast against its outcome, and then train on it.

        The base rate is scored with its present value, not the one at the time of the forecast, which favours it.

        Args:
            features: The features that the forecast was made from.
            probability: The forecast that was made, from 0 to 1.
            ramp_followed: Whether a ramp ended within its horizon.
        """
        self._brier = self._brier * self._decay + (probability - ramp_followed) ** 2
        self._base_brier = self._base_brier * self._decay + (self.base_rate - ramp_followed) ** 2
        self.scored, self._ramps = self.scored + 1, self._ramps + ramp_followed
        self._model.learn_one(_as_inputs(features), ramp_followed)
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
        """Whether the skill is known and is high enough for warnings to be sent."""
        return self.skill >= MIN_SKILL


def _untrained() -> np.void:
    state: np.void = np.zeros(1, LEARNER)[0]
    state["squares"] = 1.0
    return state


def _as_inputs(features: Sequence[float]) -> dict[Hashable, float]:
    """The features as river takes them, with a constant last input for the intercept."""
    return dict(enumerate([*features, 1.0]))
