import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from rampwatch.models import fast_forward
from rampwatch.models.planning.scenarios import Hour, Scenarios, ScenarioSettings, generate

NORMS = [1, 2, 4, np.inf]


def algorithm_1(scenarios, probability, keep, norm):
    """Equations 7 to 18 as they stand. Sums that differ only by rounding are ties, and go to the first."""
    first = matrix = np.linalg.norm(scenarios[:, None] - scenarios, norm, axis=2)
    removed, kept = list(range(len(scenarios))), []
    for _ in range(keep):
        z = np.array([sum(probability[k] * matrix[k, u] for k in removed if k != u) for u in removed])
        kept.append(removed.pop(np.argmax(z <= z.min() * (1 + 1e-12))))
        matrix = np.minimum(matrix, matrix[:, [kept[-1]]])
    shares = probability[kept]
    for i in removed:
        shares[first[i, kept].argmin()] += probability[i]
    return kept, shares, z.min()


@pytest.mark.parametrize("norm", NORMS)
@settings(max_examples=15)
@given(st.integers(0, 10_000), st.integers(12, 150), st.integers(1, 10), st.booleans())
def test_fast_forward_is_the_papers_algorithm(norm, seed, count, keep, on_levels):
    random = np.random.default_rng(seed)
    scenarios = random.integers(0, 7, (count, 24)) * 100.0 if on_levels else random.random((count, 24))
    probability = random.dirichlet(np.ones(count)) if seed % 2 else np.full(count, 1 / count)
    kept, shares, distance = algorithm_1(scenarios, probability, keep, norm)
    ours = fast_forward(scenarios, probability, keep, norm)
    assert ours.kept.tolist() == kept
    assert ours.distance == pytest.approx(distance)
    np.testing.assert_allclose(ours.probability, shares)


def test_repeats_are_not_kept_twice():
    reduced = fast_forward([[1, 1], [5, 5], [1, 1]], [0.2, 0.5, 0.3], 3)
    assert reduced.kept.tolist() == [0, 1]
    assert reduced.probability.tolist() == [0.5, 0.5]
    assert reduced.distance == 0


@pytest.mark.parametrize(
    "wrong", [([[1]], [1], 0, 2), ([[1]], [1], 1, 3), ([[np.nan]], [1], 1, 2), ([[1]], [-1], 1, 2)]
)
def test_what_cannot_be_reduced_is_refused(wrong):
    with pytest.raises(ValueError, match="scenario"):
        fast_forward(*wrong)


def history(days=150, seed=0):
    """Days that are bright or dull as a whole."""
    random, sun = np.random.default_rng(seed), np.sin((np.arange(24) - 5.5) / 12 * np.pi).clip(0) * 900
    return sun * (random.beta(1.5, 0.8, (days, 1)) * 0.8 + random.uniform(0, 0.2, (days, 24)))


def test_correlated_keeps_the_spread_of_daily_energy_and_the_papers_method_loses_it():
    days, later = history(), history(seed=1)
    ours, paper = (generate(days, ScenarioSettings(method))[0] for method in ("correlated", "paper"))
    energy = days.sum(axis=1)
    assert ours.energy() == (pytest.approx(energy.mean(), rel=0.01), pytest.approx(energy.std(), rel=0.2))
    assert ours.drawn_mean == pytest.approx(energy.mean(), rel=0.05)
    assert paper.energy()[1] < energy.std() / 2
    assert ours.energy_score(later) < paper.energy_score(later)


@pytest.mark.parametrize("method", ["correlated", "paper"])
def test_night_and_a_constant_hour_stay_as_they_are_and_a_seed_repeats(method):
    days = history()
    days[:, 12] = 640
    first, again, other = (generate(days, ScenarioSettings(method, seed=seed))[0] for seed in (3, 3, 4))
    assert first.ghi[:, :5].max() == 0
    assert first.probability.sum() == pytest.approx(1)
    np.testing.assert_allclose(first.ghi[:, 12], 640)
    assert (first.ghi >= days.min(axis=0)).all()
    assert (first.ghi <= days.max(axis=0)).all()
    assert np.array_equal(first.ghi, again.ghi)
    assert not np.array_equal(first.ghi, other.ghi)


def test_an_hour_drops_outliers_and_knows_a_beta():
    values = 200 + 500 * np.random.default_rng(0).beta(2, 0.9, 2000)
    hour = Hour.fit(np.append(values, 5000), 1.5)
    assert hour.values.max() == values.max()
    assert hour.beta == pytest.approx((2, 0.9), rel=0.12)
    scores = hour.likelihoods()
    assert min(scores, key=scores.get) == "beta"


def test_the_energy_score_is_least_for_the_truth():
    truth, days = history(200), history(200, seed=1)
    scores = [Scenarios(truth * scale, np.full(200, 1 / 200), 0, 0).energy_score(days) for scale in (0.8, 1, 1.2)]
    assert scores[1] == min(scores) == pytest.approx(cdist(days, truth).mean() - cdist(truth, truth).mean() / 2)
