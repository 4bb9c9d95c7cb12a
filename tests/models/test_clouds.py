import itertools

import numpy as np
import pytest

from rampwatch.models import CloudField
from rampwatch.models.clouds import FRAME_M


def strip(field, frames):
    return np.concatenate([frame[:-1] for frame in itertools.islice(field.frames(), frames)])


@pytest.mark.parametrize("coverage", [0, 0.15, 0.6, 1])
def test_coverage_is_the_one_asked_for(coverage):
    field = CloudField(coverage, pixel_m=16)
    assert (field.shading(20 * FRAME_M).opacity(strip(field, 20)) > 0).mean() == pytest.approx(coverage, abs=0.01)


def test_intensity_holds_at_60_percent_and_sparser_clouds_are_thinner():
    def intensity(coverage):
        field = CloudField(coverage, intensity=0.3, pixel_m=16)
        opacity = field.shading(20 * FRAME_M).opacity(strip(field, 20))
        return opacity[opacity > 0].mean()

    assert intensity(0.6) == pytest.approx(0.3, abs=0.015)
    assert intensity(0.15) < 0.2


def test_the_surface_is_continuous_where_frames_join():
    steps = np.abs(np.diff(strip(CloudField(pixel_m=16), 41), axis=0)).mean(axis=1)
    side = FRAME_M // 16
    # Two unrelated frames would differ by over three times the usual step.
    for at_joins in (steps[side - 1 :: side], steps[side::side]):
        assert at_joins.mean() == pytest.approx(steps.mean(), rel=0.25)


def test_coarser_pixels_sample_the_same_clouds_and_another_seed_gives_others():
    fine, coarse, other = (strip(CloudField(pixel_m=pixel, seed=seed), 3) for pixel, seed in ((8, 1), (32, 1), (32, 2)))
    np.testing.assert_array_equal(fine[::4, ::4], coarse)
    assert not np.allclose(coarse, other)


def test_a_shadow_reaches_a_sensor_downwind_after_distance_over_speed():
    light = CloudField(wind_m_s=8, pixel_m=16).transparency_at([0, 240], [1000, 1000], np.arange(2000))
    assert light.std() > 0.05
    np.testing.assert_allclose(light[30:, 1], light[:-30, 0])


@pytest.mark.parametrize("wrong", [{"coverage": 1.1}, {"intensity": 1}, {"wind_m_s": 0}, {"pixel_m": 3}])
def test_impossible_clouds_are_refused(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong)).partition("_")[0]):
        CloudField(**wrong)
