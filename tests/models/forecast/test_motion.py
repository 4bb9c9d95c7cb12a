import numpy as np
import pytest

from rampwatch.models import CloudField
from rampwatch.models.forecast.motion import cloud_motion
from rampwatch.models.planning.plant import Plant

SCATTERED = np.random.default_rng(0).uniform(-450, 450, (16, 2))
GRID = Plant.grid(4, 4, 150).boxes[:, :2]


def sky(places, from_deg=270, speed=8, coverage=0.5):
    field = CloudField(coverage, 0.5, speed, 4, seed=from_deg)
    light = Plant.grid(1, 1).shade(field, np.arange(1000.0), from_deg, [tuple(each) for each in places]).points.T
    return 0.2 + 0.8 * light + np.random.default_rng(1).normal(0, 0.001, light.shape)


@pytest.mark.parametrize("places", [SCATTERED, GRID], ids=["scattered", "grid"])
@pytest.mark.parametrize(
    ("from_deg", "speed"), [(0, 5), (33, 7.5), (115, 15), (160, 3), (200, 10), (270, 6), (305, 22)]
)
def test_a_known_wind_is_found_within_a_tenth_and_ten_degrees(places, from_deg, speed):
    found = cloud_motion(sky(places, from_deg, speed), places, 1)
    assert found.speed_m_s == pytest.approx(speed, rel=0.1)
    assert abs((found.from_deg - from_deg + 180) % 360 - 180) < 10


def test_gaps_and_a_dead_sensor_do_not_spoil_it():
    index = sky(GRID)
    index[np.random.default_rng(0).random(index.shape) < 0.05], index[3], index[5] = np.nan, np.nan, 0.4
    found = cloud_motion(index, GRID, 1)
    assert found.speed_m_s == pytest.approx(8, rel=0.1)
    assert found.from_deg == pytest.approx(270, abs=10)


def test_there_is_no_answer_without_a_drifting_pattern_or_enough_sensors():
    cloudy, noise = sky(GRID), np.random.default_rng(0).normal(0.5, 0.1, (16, 1000))
    in_unison = np.tile(cloudy[0], (16, 1))
    for index in (sky(GRID, coverage=0), noise, in_unison):
        assert cloud_motion(index, GRID, 1) is None
    assert cloud_motion(cloudy[[0, 5]], GRID[[0, 5]], 1) is None
    assert cloud_motion(cloudy[:4], GRID[:4], 1) is None
