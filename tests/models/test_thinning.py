import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rampwatch.models.thinning import bins_of, thin_line


@given(st.integers(0, 1000), st.integers(0, 3000), st.floats(0, 1))
def test_thinning_keeps_each_bins_extremes_and_each_long_gap(seed, count, missing):
    random = np.random.default_rng(seed)
    time_ms = np.cumsum(random.choice([1000, 500_000], count, p=[0.998, 0.002]))
    values = np.where(random.random(count) < missing**4, np.nan, random.normal(size=count).round(1))
    bins = bins_of(time_ms, 3_000_000, 30)
    thin_ms, thin = thin_line(time_ms, values, bins, gap_ms=100_000)

    valid = ~np.isnan(values)
    gaps = (np.diff(time_ms[valid]) > 100_000).sum()
    assert np.isnan(thin).sum() == gaps
    assert len(thin) <= 2 * len(set(bins)) + 3 * gaps + 2
    for each in set(bins[valid]):
        kept, full = thin[bins_of(thin_ms, 3_000_000, 30) == each], values[bins == each]
        assert np.nanmin(kept) == np.nanmin(full)
        assert np.nanmax(kept) == np.nanmax(full)
