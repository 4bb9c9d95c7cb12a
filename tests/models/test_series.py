import re

import numpy as np
import pandas as pd
import pytest

from rampwatch import models
from rampwatch.models import Moments, RampClasses, Series
from tests.support import measured, reference
from tests.support.inputs import EQUATOR, EQUATOR_MINUTES, NOON_S, simulated
from tests.support.paths import DOCS

NAN = np.nan


def at_noon(seconds, ghi):
    return Series(EQUATOR, NOON_S + np.array(seconds), ghi)


def test_a_gap_a_sentinel_or_an_impossible_value_never_makes_a_ramp():
    series = at_noon([0, 1, 3, 4, 5, 6, 7, 8, 9], [500, 510, 900, -9999, 400, 5000, 300, -20, 310])
    np.testing.assert_array_equal(series.ramps(1), [NAN, 10, NAN, NAN, NAN, NAN, NAN, NAN, NAN])
    np.testing.assert_array_equal(series.ramps(2), [NAN, NAN, 390, NAN, -500, NAN, -100, NAN, 10])
    assert series.too_high.sum() == 1
    assert series.too_low.sum() == 1


def test_cloud_enhancement_and_a_night_offset_are_ordinary():
    series = at_noon([-43000, -42999, -42998, 0], [-29, -31, 150, 1622])
    np.testing.assert_array_equal(series.ghi, [-29, NAN, NAN, 1622])


def test_readings_go_to_their_nearest_slot_and_the_first_value_wins():
    series = at_noon([2.1, 0.4, 0.6, 1.2, 1.9, 3, 3.2], [30, 10, 20, 99, 99, NAN, 40])
    assert series.ghi.tolist() == [10, 20, 30, 40]
    assert series.repeats == 3
    assert list(series.time.second) == [0, 1, 2, 3]


def test_a_still_sky_is_low_although_its_absolute_z_is_large():
    classes = RampClasses(Moments(50, 10), Moments(60, 10), (1, 2, 3))
    scores = classes.score([0.1, 0, 60, -60, -85, 80, NAN])
    np.testing.assert_allclose(scores.z, [-4.99, NAN, 1, 0, 2.5, 3, NAN])
    assert scores.level.tolist() == [0, 0, 1, 0, 2, 3, -1]


def test_events_equal_the_plain_calculation():
    ghi = simulated(days=3)["a"].drop(simulated(days=3).index[20_000:20_500:7])
    window = {"up": {"mean": 9, "std": 21}, "down": {"mean": 8, "std": 23}, "boundaries": (1.01, 4.01, 7.01)}
    classes = RampClasses(Moments(**window["up"]), Moments(**window["down"]), window["boundaries"])
    scores = reference.scored(reference.ramps(ghi, reference.sky(EQUATOR, ghi.index), 10), window)
    expected = reference.events(scores, 1)

    events = Series(EQUATOR, ghi.index, ghi).events(10, classes)
    assert len(events) > 100
    assert [(e.start, e.end, e.delta) for e in events] == list(
        zip(expected.start, expected.end, expected.delta, strict=True)
    )


def test_days_equal_the_plain_calculation_and_gaps_lower_coverage():
    ghi = simulated(EQUATOR_MINUTES, days=3)["a"].copy()
    ghi["2024-03-21 10:00Z":"2024-03-21 13:00Z"] = NAN
    days = Series(EQUATOR_MINUTES, ghi.index, ghi).days()
    expected = reference.days(ghi, reference.sky(EQUATOR_MINUTES, ghi.index), 60)
    np.testing.assert_allclose([(day.kt, day.dci, day.darr) for day in days], expected, rtol=2e-3)
    assert [day.complete for day in days] == [True, False, True]


@pytest.mark.parametrize(
    "time",
    [
        pd.date_range("2024-03-20 13:00", periods=2, freq="s", tz="Europe/Rome"),
        pd.Series(pd.date_range("2024-03-20 12:00", periods=2, freq="s", tz="UTC")),
        list(pd.date_range("2024-03-20 12:00", periods=2, freq="s", tz="UTC").to_pydatetime()),
        np.array(["2024-03-20T12:00:00", "2024-03-20T12:00:01"], "datetime64[s]"),
        [NOON_S, NOON_S + 1],
    ],
)
def test_times_come_in_any_unambiguous_form(time):
    assert Series(EQUATOR, time, [1, 2]).time[0].timestamp() == NOON_S


@pytest.mark.parametrize(
    ("time", "ghi", "cause"),
    [
        (pd.date_range("2024-03-20", periods=1), [1], "no zone"),
        ([NOON_S * 1000], [1], "Unix seconds"),
        ([NOON_S], [1, 2], "1 times but 2 values"),
        ([NAN], [1], "missing"),
    ],
)
def test_bad_arrays_are_refused_with_the_cause(time, ghi, cause):
    with pytest.raises(ValueError, match=cause):
        Series(EQUATOR, time, ghi)


def test_an_empty_series_gives_empty_results():
    series = Series(EQUATOR, [], [])
    assert len(series.ramps(1)) == 0
    assert series.days() == []
    assert series.periodogram().shape == (0, 11)


def test_the_python_page_runs_and_names_everything_public():
    page = (DOCS / "python.md").read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
    assert [name for name in models.__all__ if f"`{name}" not in page] == []


@measured.needed
@pytest.mark.parametrize(
    ("dataset", "column", "window_s", "moments"),
    [
        (measured.SEATTLE, "ghi", 60, (14.35, 42.10, 13.64, 40.37)),
        (measured.OAHU, "DH3", 1, (7.15, 24.18, 7.41, 24.83)),
        (measured.OAHU, "DH3", 60, (76.51, 176.63, 87.90, 186.34)),
        (measured.BROOKHAVEN, "ghi", 1, (2.41, 9.29, 2.29, 9.13)),
    ],
)
def test_ramps_match_the_reference_values(dataset, column, window_s, moments):
    delta = dataset.series(column).ramps(window_s)
    up, down = delta[delta > 0], -delta[delta < 0]
    assert (up.mean(), up.std(ddof=1), down.mean(), down.std(ddof=1)) == pytest.approx(moments, rel=0.002)
