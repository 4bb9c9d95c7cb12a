"""Scenarios of a day's hourly irradiance, for planning.

The `paper` method is that of Buonanno and others (2022), whose equation numbers are cited here. The `correlated` method
is ours. It keeps the paper's distributions and reduction, ties the hours together with a Gaussian copula, and weights
the draws equally.
"""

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
_FAMILIES = {
    "beta": (stats.beta, {"floc": 0, "fscale": 1}),
    "weibull": (stats.weibull_min, {"floc": 0}),
    "logistic": (stats.logistic, {}),
}
_MATCHING_ROUNDS = 50


@dataclass(frozen=True)
class ScenarioSettings:
    """The settings for `generate`.

    Attributes:
        method: "correlated" or "paper".
        draws: How many scenarios to draw: the paper's n_S.
        keep: How many to keep: n_P.
        regions: How many regions each hour's range is divided into: n_R.
        norm: The norm that measures the distance between scenarios: 1, 2, 4 or infinity.
        outlier_factor: p in equation 1, in interquartile ranges. With None, no value is removed.
        seed: The same seed gives the same scenarios.
    """

    method: ScenarioMethod = "correlated"
    draws: int = 1000
    keep: int = 10
    regions: int = 7
    norm: float = 2
    outlier_factor: float | None = None
    seed: int = 0


@dataclass(frozen=True)
class Hour:
    """The distribution of one hour of the day.

    Attributes:
        values: The hour's history without its outliers, W/m².
        beta: The parameters a and b of the beta distribution (equation 2), or None if the hour is constant.

    Example:
        >>> hour = Hour.fit(np.array([100.0, 200, 300, 400, 500, 5000]), outlier_factor=1.5)
        >>> centres, probability = hour.regions(2, "paper")
        >>> centres.tolist(), probability.round(2).tolist()
        ([200.0, 400.0], [0.5, 0.5])
    """

    values: Floats
    beta: tuple[float, ...] | None

    @classmethod
    def fit(cls, values: Floats, outlier_factor: float | None) -> "Hour":
        """Fit an hour's values in W/m², first removing outliers by equation 1 if its factor p is given."""
        if outlier_factor is not None:
            low, high = np.quantile(values, [0.25, 0.75])
            values = values[
                (values >= low - outlier_factor * (high - low)) & (values <= high + outlier_factor * (high - low))
            ]
        if not np.ptp(values):
            return cls(values, None)
        a, b, _location, _scale = _fitted("beta", _scaled(values))
        return cls(values, (a, b))

    def regions(self, count: int, method: ScenarioMethod) -> tuple[Floats, Floats]:
        """Divide the hour's range into `count` regions of equal width.

        Returns:
            Their centres in W/m², and their probabilities: by equation 5 for `paper`, and exact for `correlated`.
        """
        if self.beta is None:
            return self.values[:1], np.ones(1)
        edges = np.linspace(0, 1, count + 1)
        middle = (edges[:-1] + edges[1:]) / 2
        # The paper takes the width times the density at the centre, which misses the spike of a J or U shape.
        mass = (
            softmax(stats.beta.logpdf(middle, *self.beta))
            if method == "paper"
            else np.diff(stats.beta.cdf(edges, *self.beta))
        )
        return self.values.min() + middle * np.ptp(self.values), mass

    def likelihoods(self) -> dict[str, float]:
        """Akaike's information criterion for each of the four distributions of section 2.3. The lowest fits best."""
        scaled = _scaled(self.values)
        fits = {
            name: 4 - 2 * family.logpdf(scaled, *_fitted(name, scaled)).sum() for name, (family, _) in _FAMILIES.items()
        }
        return {
            name: float(value) for name, value in (fits | {"arcsine": -2 * stats.arcsine.logpdf(scaled).sum()}).items()
        }


def _scaled(values: Floats) -> Floats:
    """Min-max scaling, with each end moved in by half a sample, because exactly 0 and 1 break a likelihood fit."""
    return np.asarray(((values - values.min()) / np.ptp(values) * (len(values) - 1) + 0.5) / len(values))


def _fitted(name: str, scaled: Floats) -> tuple[float, ...]:
    family, fixed = _FAMILIES[name]
    with warnings.catch_warnings(action="ignore"):
        try:
            fit = family.fit(scaled, **fixed)
        except stats.FitError:
            fit = family.fit(scaled, method="MM", **fixed)
    return tuple(map(float, fit))


@dataclass(frozen=True)
class Scenarios:
    """The kept scenarios, likeliest first.

    Attributes:
        ghi: A row of 24 hourly values for each scenario, W/m².
        probability: Each scenario's probability.
        distance: The Kantorovich distance from all the draws to those kept, W/m².
        drawn_mean: The mean daily energy before each hour was scaled to its historical mean, Wh/m².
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
        """The variability measure of section 4, W/m²: the 97.5th less the 2.5th percentile, over the sunlit hours."""
        low, high = np.quantile(self.ghi, [0.025, 0.975], axis=0)
        lit = self.ghi.any(axis=0)
        return float((high - low)[lit].mean()) if lit.any() else 0.0

    def energy_score(self, days: Floats) -> float:
        """The energy score of the scenarios as a forecast of these days, W/m². Lower is better.

        It is not in the paper. `days` has a row of 24 hourly values in W/m² for each day.
        """
        among = self.probability @ cdist(self.ghi, self.ghi) @ self.probability
        return float((cdist(days, self.ghi) @ self.probability).mean() - among / 2)


def generate(history: Floats, recipe: ScenarioSettings) -> tuple[Scenarios, list[Hour]]:
    """Draw scenarios of a day's irradiance, and reduce them to a few.

    The `paper` method follows sections 2.2 to 2.5 of Buonanno and others (2022): outlier removal (equation 1), a beta
    distribution for each hour (2), roulette-wheel sampling (5), a probability for each draw (6) and fast-forward
    selection (Algorithm 1). The `correlated` method is ours.

    Args:
        history: A row of 24 hourly means of global horizontal irradiance for each day, W/m².
        recipe: The method and its settings.

    Returns:
        The kept scenarios, and the distribution that was fitted to each hour.

    Example:
        Five simulated days have light only at noon. The scenarios keep their mean of 600 Wh/m².

        >>> history = np.zeros((5, 24))
        >>> history[:, 12] = [200, 400, 600, 800, 1000]
        >>> scenarios, hours = generate(history, ScenarioSettings(draws=64, keep=3))
        >>> mean, deviation = scenarios.energy()
        >>> scenarios.ghi.shape, round(mean)
        ((3, 24), 600)
    """
    hours = [Hour.fit(values, recipe.outlier_factor) for values in history.T]
    random = np.random.default_rng(recipe.seed)
    correlated = recipe.method == "correlated"
    uniforms = (
        _copula_uniforms(history, recipe.draws, random) if correlated else random.random((recipe.draws, len(hours)))
    )
    draws, log_weight = np.empty(uniforms.shape), np.zeros(recipe.draws)
    for number, hour in enumerate(hours):
        centres, mass = hour.regions(recipe.regions, recipe.method)
        # The paper's roulette wheel has the likeliest region first. A copula needs the regions from dark to bright.
        wheel = np.arange(len(mass)) if correlated else np.argsort(-mass, kind="stable")
        region = wheel[np.cumsum(mass[wheel])[:-1].searchsorted(uniforms[:, number])]
        draws[:, number] = centres[region]
        if not correlated:
            log_weight += np.log(mass[region])
    reduced = fast_forward(draws, softmax(log_weight), recipe.keep, recipe.norm)
    order = np.argsort(-reduced.probability, kind="stable")
    ghi, probability = draws[reduced.kept[order]], reduced.probability[order]
    drawn_mean = float(probability @ ghi.sum(axis=1))
    if correlated:
        ghi = _match_hourly_means(ghi, probability, hours)
    return Scenarios(ghi, probability, reduced.distance, drawn_mean), hours


def _copula_uniforms(history: Floats, count: int, random: np.random.Generator) -> Floats:
    """Draw numbers from 0 to 1 for each hour, from a Gaussian copula of the hours' ranks in the history.

    Sobol points cover the copula more evenly than random ones.
    """
    scores = stats.norm.ppf(stats.rankdata(history, axis=0) / (len(history) + 1))
    scores = (scores - scores.mean(axis=0)) / np.where(np.ptp(scores, axis=0), scores.std(axis=0), np.inf)
    variances, axes = np.linalg.eigh(scores.T @ scores / len(history))
    points = stats.qmc.Sobol(history.shape[1], seed=random).random_base2(math.ceil(math.log2(count)))[:count]
    # The first dimensions of the points are the most even, so they get the largest components.
    normal = stats.norm.ppf(points.clip(1e-12, 1 - 1e-12))
    return np.asarray(stats.norm.cdf(normal @ (axes * np.sqrt(variances.clip(0))).T[::-1]))


def _match_hourly_means(ghi: Floats, probability: Floats, hours: list[Hour]) -> Floats:
    """Scale each hour to its historical mean, within its range. A few scenarios miss that mean by chance."""
    low, mean, high = np.array([(hour.values.min(), hour.values.mean(), hour.values.max()) for hour in hours]).T
    for _ in range(_MATCHING_ROUNDS):
        ghi = np.clip(ghi * mean / np.where(mean, probability @ ghi, 1), low, high)
    return ghi
