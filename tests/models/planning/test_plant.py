import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rampwatch.models import CloudField
from rampwatch.models.planning.battery import Battery, RampControl
from rampwatch.models.planning.cloud_fit import fit_clouds
from rampwatch.models.planning.fractal import heights
from rampwatch.models.planning.plant import Footprint, Plant, Unit
from rampwatch.models.planning.smoothing import smoothed

FIELD = CloudField(wind_m_s=8, pixel_m=4, seed=2)


@pytest.mark.parametrize("from_deg", [0, 90, 270, 33, 200])
def test_a_unit_sees_the_mean_of_the_shadow_map_over_its_own_ground(from_deg):
    plant = Plant((Unit("a", 0, 0, 300, 120, 1e6), Unit("b", 500, -200, 80, 400, 3e6)))
    time_s = np.array([0, 333, 1500.0])
    shade = plant.shade(FIELD, time_s, from_deg, each_unit=True)
    surface = heights(2, 4, range(3400), range(512))
    for column, unit in enumerate(plant.units):
        east = unit.east_m + np.arange(0.5, unit.width_m) - unit.width_m / 2
        north = unit.north_m + np.arange(0.5, unit.height_m) - unit.height_m / 2
        along, across = Footprint(plant, from_deg).on_strip(np.stack(np.meshgrid(east, north), axis=-1)).T
        under = (surface[((along + 8 * t) // 4).astype(int), (across // 4).astype(int)] for t in time_s)
        expected = [1 - shade.shading.opacity(each).mean() for each in under]
        np.testing.assert_allclose(shade.units[:, column], expected, atol=0.006)
    np.testing.assert_allclose(shade.plant, shade.units @ [0.25, 0.75], atol=1e-6)


@pytest.mark.parametrize(("from_deg", "upwind"), [(270, (-400, 0)), (0, (0, 400)), (90, (400, 0))])
def test_shadows_come_from_where_the_wind_does(from_deg, upwind):
    first, second = Plant.grid(1, 1).shade(FIELD, np.arange(900.0), from_deg, [upwind, (0, 0)]).points.T
    assert first.std() > 0.05
    np.testing.assert_allclose(second[50:], first[:-50], atol=1e-6)


def test_the_low_pass_halves_the_power_of_a_wave_at_its_cut_off():
    wave = np.sin(2 * np.pi * 0.02 * 100**-0.499 * np.arange(50_000))
    assert smoothed("low_pass", wave, 1, 100, 7.5)[5000:].max() == pytest.approx(math.sqrt(0.5), rel=0.01)


def test_the_moving_mean_takes_as_long_as_a_cloud_needs_to_cross():
    edge = smoothed("moving_mean", np.repeat([0.0, 1.0], 500), 1, 100, 10)
    assert np.diff(edge).max() == pytest.approx(1 / 100)


@pytest.mark.parametrize(("coverage", "intensity"), [(0.3, 0.7), (0.6, 0.3)])
def test_a_fit_finds_the_clouds_that_made_a_series(coverage, intensity):
    light = CloudField(coverage, intensity, 20, 16, 5).transparency_at([0], [700], np.arange(40_000))[:, 0]
    assert fit_clouds(0.2 + 0.8 * light) == pytest.approx((coverage, intensity), abs=0.08)


def test_a_sudden_drop_needs_the_triangle_under_the_allowed_slope():
    control = RampControl(np.repeat([0.9, 0.3], 1000), 1, 0.1, window_s=1, efficiency=0.81, recovery_s=1e9)
    battery = control.size(1, control.frontier(1), 3600)
    # 60% over six minutes, through a loss of a tenth, from half charge.
    assert (battery.power, battery.energy_s) == pytest.approx((0.6, 0.6 * 360 / 2 / 0.9 * 2), rel=0.02)


def jumpy(seed):
    random = np.random.default_rng(seed)
    power = np.repeat(random.uniform(0.1, 1, 150), random.integers(1, 40, 150))
    power[random.integers(len(power), size=2)] = np.nan
    return power


@settings(max_examples=25)
@given(st.integers(0, 10_000), st.sampled_from([0.9, 0.99, 1]), st.floats(0.02, 0.3))
def test_the_sized_battery_complies_and_one_a_tenth_smaller_does_not(seed, target, limit):
    control = RampControl(jumpy(seed), 5, limit)
    battery = control.size(target, control.frontier(target), 3600)

    def compliance(power, energy):
        output, _ = control.run(Battery(battery.power * power, battery.energy_s * energy))
        spans = np.lib.stride_tricks.sliding_window_view(output, 13)
        spans = spans[~np.isnan(spans).any(axis=1)]
        return (np.abs(spans[:, -1] - spans[:, 0]) <= limit + 1e-9).mean()

    assert compliance(1, 1) >= target > max(compliance(0.9, 0.9), compliance(0.9, 1), compliance(1, 0.9))


@given(st.integers(0, 10_000), st.floats(0, 1), st.floats(0, 500))
def test_the_battery_keeps_to_its_size_and_makes_no_energy(seed, power, energy_s):
    control = RampControl(np.nan_to_num(jumpy(seed), nan=0.5), 5, 0.1, efficiency=0.81)
    output, stored = control.run(Battery(power, energy_s))
    given_s = (output - control.power)[1:] * 5
    assert np.abs(given_s).max() <= power * 5 + 1e-9
    assert -1e-9 <= stored.min() <= stored.max() <= energy_s + 1e-9
    np.testing.assert_allclose(-np.diff(stored), np.where(given_s > 0, given_s / 0.9, given_s * 0.9), atol=1e-9)


def test_the_charge_returns_to_half():
    _, stored = RampControl(np.repeat([0.9, 0.5], [10, 20_000]), 1, 0.1).run(Battery(1, 400))
    assert stored.min() < 160
    assert stored[-1] == pytest.approx(200, abs=0.1)
