import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rampwatch.models import CloudField
from rampwatch.models.planning.clouds import Shading
from rampwatch.models.planning.fractal import FRAME_M, heights


def opacity(coverage):
    """Solved on counts, and applied to the pixels themselves."""
    field = CloudField(coverage, intensity=0.3, pixel_m=8)
    shading = Shading.solve(field.histogram(10 * FRAME_M), coverage, 0.3)
    return shading.opacity(heights(0, 8, range(10 * FRAME_M // 8), range(FRAME_M // 8)))


@pytest.mark.parametrize("coverage", [0, 0.15, 0.6, 1])
def test_coverage_is_the_one_asked_for(coverage):
    assert (opacity(coverage) > 0).mean() == pytest.approx(coverage, abs=0.002)


def test_intensity_holds_at_60_percent_and_sparser_clouds_are_thinner():
    dense, sparse = (each[each > 0].mean() for each in (opacity(0.6), opacity(0.15)))
    assert dense == pytest.approx(0.3, abs=0.002)
    assert sparse < 0.2


@given(st.integers(-400, 400), st.integers(-400, 400), st.integers(1, 40), st.integers(1, 40))
def test_any_window_is_exactly_that_part_of_the_whole(top, left, height, width):
    part = heights(3, 16, range(top, top + height), range(left, left + width))
    np.testing.assert_array_equal(part, WHOLE[top + 400 : top + 400 + height, left + 400 : left + 400 + width])


WHOLE = heights(3, 16, range(-400, 440), range(-400, 440))


def test_the_surface_is_no_rougher_where_frames_join():
    side = FRAME_M // 8
    steps = np.abs(np.diff(heights(0, 8, range(60 * side + 1), range(side)), axis=0)).mean(axis=1)
    for at_joins in (steps[side - 1 :: side], steps[side::side]):
        assert at_joins.mean() == pytest.approx(steps.mean(), rel=0.06)


def test_coarser_pixels_sample_the_same_clouds_and_another_seed_gives_others():
    fine, coarse = heights(1, 8, range(400), range(200)), heights(1, 32, range(100), range(50))
    np.testing.assert_array_equal(fine[::4, ::4], coarse)
    assert not np.allclose(coarse, heights(2, 32, range(100), range(50)))


def test_a_shadow_reaches_a_sensor_downwind_after_distance_over_speed():
    light = CloudField(wind_m_s=8, pixel_m=16).transparency_at([0, 240], [1000, 1000], np.arange(2000))
    assert light.std() > 0.05
    np.testing.assert_allclose(light[30:, 1], light[:-30, 0])


@pytest.mark.parametrize("wrong", [{"coverage": 1.1}, {"intensity": 1}, {"wind_m_s": 0}, {"pixel_m": 3}])
def test_impossible_clouds_are_refused(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong)).partition("_")[0]):
        CloudField(**wrong)
