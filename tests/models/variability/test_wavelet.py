import numpy as np
import pandas as pd
import pytest

from rampwatch.models import Series, Station, wavelet_indices
from rampwatch.models.variability.wavelet import level_count
from tests.support import measured, reference
from tests.support.inputs import EQUATOR, simulated

NOON = slice("2024-03-20 10:00Z", "2024-03-20 13:59:59Z")


def series_of(ghi, station=EQUATOR):
    return Series(station, ghi.index, ghi)


def test_the_online_periodogram_is_the_stationary_wavelet_transform():
    series = series_of(simulated()["a"][NOON])
    np.testing.assert_allclose(series.periodogram(), reference.periodogram(series.clearness, 11), rtol=1e-3, atol=1e-9)


def test_a_gap_of_three_steps_is_bridged_by_a_line():
    ghi = simulated()["a"][NOON].copy()
    ghi.iloc[5000:5003] = np.nan
    series = series_of(ghi)
    expected = reference.periodogram(pd.Series(series.clearness).interpolate().to_numpy(), 11)
    expected[5000:5003] = np.nan
    np.testing.assert_allclose(series.periodogram(), expected, rtol=1e-3, atol=1e-9)


def test_a_coefficient_that_spans_a_longer_gap_is_undefined():
    ghi = simulated()["a"][NOON]
    after = series_of(ghi.drop(ghi.index[5000:5004])).periodogram()[5000:]
    assert np.isnan(after).sum(axis=0).tolist() == [2**level - 1 for level in range(1, 12)]


def test_running_sums_do_not_drift_over_months():
    station, rng = Station(0, 0, 4), np.random.default_rng(0)
    index = pd.date_range("2024-01-01", "2024-04-01", freq="4s", tz="UTC", inclusive="left")
    ghi = pd.Series(rng.uniform(0, 99, len(index)), index)
    last_day = series_of(ghi["2024-03-31":], station).periodogram()
    np.testing.assert_array_equal(series_of(ghi, station).periodogram()[-len(last_day) :], last_day)
    assert np.isfinite(last_day).any()


def test_the_widest_possible_swing_does_not_overflow():
    ghi = simulated()["a"][NOON] * 0 - 4
    ghi.iloc[7000:] = 1900
    series = series_of(ghi)
    np.testing.assert_allclose(series.periodogram(), reference.periodogram(series.clearness, 11), rtol=1e-3, atol=1e-9)


@pytest.mark.parametrize("step_s", [0.1, 1, 2, 5, 60, 600, 1000, 3600])
def test_levels_just_cover_1000_seconds(step_s):
    longest_s = step_s * 2 ** (level_count(step_s) - 1)
    assert 1000 <= longest_s < max(2000, step_s + 1)


def test_power_indices_add_up_to_the_variance():
    clearness = np.random.default_rng(0).random(4096)
    assert wavelet_indices(clearness, 5, 12).cf_p.sum() == pytest.approx(clearness.var())


def test_a_square_wave_peaks_at_its_persistence():
    indices = wavelet_indices(np.arange(5120) // 40 % 2, step_s=5, levels=9)
    peak = indices.cf_p.argmax()
    assert indices.persistence_s[peak] == 160
    assert indices.cf_e[peak] == pytest.approx(32 * indices.cf_p[peak])
    assert indices.buffer_s[peak] == pytest.approx(160 * indices.cf_p[peak] ** 0.5)


@pytest.mark.parametrize(("clearness", "cause"), [(np.ones(100), "multiple of 8"), ([np.nan] * 8, "missing")])
def test_a_stretch_that_cannot_be_transformed_is_refused(clearness, cause):
    with pytest.raises(ValueError, match=cause):
        wavelet_indices(clearness, 1, 3)


@measured.needed
def test_oahu_matches_the_reference_values():
    series = measured.OAHU.series("DH3")
    first = series.time.get_loc("2010-03-24 19:48:00Z")
    clearness = series.clearness[first : first + 5 * 4096].reshape(-1, 5).mean(axis=1)
    expected = [0.00306, 0.00543, 0.00905, 0.01335, 0.01584, 0.01555, 0.01264, 0.00746, 0.00397]
    assert clearness.mean() == pytest.approx(0.648, rel=0.002)
    assert wavelet_indices(clearness, 5, 12).cf_p[:9] == pytest.approx(expected, rel=0.005)
