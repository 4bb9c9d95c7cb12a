"""Days of hourly irradiance to plan for (Buonanno and others, 2022), and a form that keeps the hours together."""

import math
import warnings
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import softmax

from .._arrays import Floats
from .reduction import fast_forward

ScenarioMethod = Literal["correlated", "paper"]
_RIVALS = {
    "beta": (stats.beta, {"floc": 0, "fscale": 1}),
    "weibull": (stats.weibull_min, {"floc": 0}),
    "logistic": (stats.logistic, {}),
}
_MATCHING_ROUNDS = 50


@dataclass(frozen=True)
class Recipe:
    """The paper's n_S, n_P, n_R, metric and p. With no `outlier_factor` every value stays."""

    method: ScenarioMethod = "correlated"
    draws: int = 1000
    keep: int = 10
    regions: int = 7
    norm: float = 2
    outlier_factor: float | None = None
    seed: int = 0


@dataclass(frozen=True)
class Hour:
    """One hour's values after outliers have gone, and the beta fitted to them; none for an hour that is constant."""

    values: Floats
    beta: tuple[float, ...] | None

    @classmethod
    def fit(cls, values: Floats, outlier_factor: float | None) -> "Hour":
        if outlier_factor is not None:
            low, high = np.quantile(values, [0.25, 0.75])
            values = values[
                (values >= low - outlier_factor * (high - low)) & (values <= high + outlier_factor * (high - low))
            ]
        return cls(values, _fitted("beta", _scaled(values))[:2] if np.ptp(values) else None)

    def regions(self, count: int, method: ScenarioMethod) -> tuple[Floats, Floats]:
        """Their centres in W/m², and their probabilities."""
        if self.beta is None:
            return self.values[:1], np.ones(1)
        edges = np.linspace(0, 1, count + 1)
        middle = (edges[:-1] + edges[1:]) / 2
        # The paper takes width times the height at the centre, which misses the spike of a J or U shape.
        mass = (
            softmax(stats.beta.logpdf(middle, *self.beta))
            if method == "paper"
            else np.diff(stats.beta.cdf(edges, *self.beta))
        )
        return self.values.min() + middle * np.ptp(self.values), mass

    def likelihoods(self) -> dict[str, float]:
        """Akaike's criterion for each of the paper's four distributions; the lowest fits best."""
        scaled = _scaled(self.values)
        fits = {
            name: 4 - 2 * family.logpdf(scaled, *_fitted(name, scaled)).sum() for name, (family, _) in _RIVALS.items()
        }
        return {
            name: float(value) for name, value in (fits | {"arcsine": -2 * stats.arcsine.logpdf(scaled).sum()}).items()
        }


def _scaled(values: Floats) -> Floats:
    """Min-max, drawn in by half a sample: exactly 0 and 1 have no likelihood."""
    return np.asarray(((values - values.min()) / np.ptp(values) * (len(values) - 1) + 0.5) / len(values))


def _fitted(name: str, scaled: Floats) -> tuple[float, ...]:
    family, fixed = _RIVALS[name]
    with warnings.catch_warnings(action="ignore"):
        try:
            fit = family.fit(scaled, **fixed)
        except stats.FitError:
            fit = family.fit(scaled, method="MM", **fixed)
    return tuple(map(float, fit))


@dataclass(frozen=True)
class Scenarios:
    """A row of 24 values in W/m² for each scenario, the likeliest first.

    Attributes:
        distance: From all the draws to those that are kept, in W/m² under the norm.
        drawn_mean: The mean daily energy in Wh/m² before the hours' means were matched.
    """

    ghi: Floats
    probability: Floats
    distance: float
    drawn_mean: float

    def energy(self) -> tuple[float, float]:
        """The mean and standard deviation of daily energy, Wh/m²."""
        mean = float(self.probability @ self.ghi.sum(axis=1))
        return mean, math.sqrt(self.probability @ (self.ghi.sum(axis=1) - mean) ** 2)

    def spread(self) -> float:
        """The paper's measure: the 97.5th less the 2.5th percentile, averaged over the hours with light."""
        low, high = np.quantile(self.ghi, [0.025, 0.975], axis=0)
        return float((high - low)[lit].mean()) if (lit := self.ghi.any(axis=0)).any() else 0.0

    def energy_score(self, days: Floats) -> float:
        """How well they foretell those days, in W/m²; lower is better."""
        among = self.probability @ cdist(self.ghi, self.ghi) @ self.probability
        return float((cdist(days, self.ghi) @ self.probability).mean() - among / 2)


def generate(history: Floats, recipe: Recipe) -> tuple[Scenarios, list[Hour]]:
    """`history` has a row of 24 hourly means for each day."""
    hours = [Hour.fit(values, recipe.outlier_factor) for values in history.T]
    random = np.random.default_rng(recipe.seed)
    tied = recipe.method == "correlated"
    spins = _tied_spins(history, recipe.draws, random) if tied else random.random((recipe.draws, len(hours)))
    draws, log_weight = np.empty(spins.shape), np.zeros(recipe.draws)
    for number, hour in enumerate(hours):
        centres, mass = hour.regions(recipe.regions, recipe.method)
        # The paper's wheel has the likeliest region first. A copula needs them from dark to bright.
        wheel = np.arange(len(mass)) if tied else np.argsort(-mass, kind="stable")
        region = wheel[np.cumsum(mass[wheel])[:-1].searchsorted(spins[:, number])]
        draws[:, number] = centres[region]
        log_weight += 0 if tied else np.log(mass[region])
    reduced = fast_forward(draws, softmax(log_weight), recipe.keep, recipe.norm)
    order = np.argsort(-reduced.probability, kind="stable")
    ghi, probability = draws[reduced.kept[order]], reduced.probability[order]
    drawn_mean = float(probability @ ghi.sum(axis=1))
    return Scenarios(
        _matched(ghi, probability, hours) if tied else ghi, probability, reduced.distance, drawn_mean
    ), hours


def _tied_spins(history: Floats, count: int, random: np.random.Generator) -> Floats:
    """A Gaussian copula of the hours' ranks. Sobol points cover it more evenly than random ones."""
    scores = stats.norm.ppf(stats.rankdata(history, axis=0) / (len(history) + 1))
    scores = (scores - scores.mean(axis=0)) / np.where(np.ptp(scores, axis=0), scores.std(axis=0), np.inf)
    variances, axes = np.linalg.eigh(scores.T @ scores / len(history))
    points = stats.qmc.Sobol(history.shape[1], seed=random).random_base2(math.ceil(math.log2(count)))[:count]
    # The first dimensions of the points are the most even, so they get the largest components.
    normal = stats.norm.ppf(points.clip(1e-12, 1 - 1e-12))
    return np.asarray(stats.norm.cdf(normal @ (axes * np.sqrt(variances.clip(0))).T[::-1]))


def _matched(ghi: Floats, probability: Floats, hours: list[Hour]) -> Floats:
    """Scale each hour to history's mean, within history's range. Ten days of region centres miss it by chance."""
    low, mean, high = np.array([(hour.values.min(), hour.values.mean(), hour.values.max()) for hour in hours]).T
    for _ in range(_MATCHING_ROUNDS):
        ghi = np.clip(ghi * mean / np.where(mean, probability @ ghi, 1), low, high)
    return ghi
