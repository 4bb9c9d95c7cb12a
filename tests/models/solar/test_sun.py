import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rampwatch.models import Series, Station
from rampwatch.models.solar.station import day_to_date
from rampwatch.models.solar.sun import locate_sun
from tests.support import reference


@given(
    st.floats(-90, 90),
    st.floats(-180, 180),
    st.integers(0, 4000),
    st.sampled_from(["instant", "start", "end"]),
    st.dates(dt.date(1955, 1, 1), dt.date(2100, 1, 1)),
)
def test_tables_agree_with_the_full_algorithm_anywhere(latitude, longitude, altitude, label, date):
    station = Station(latitude, longitude, 60, altitude, label)
    index = pd.date_range(date, periods=200, freq="17min", tz="UTC")
    sun, expected = locate_sun(station, index.as_unit("ms").asi8), reference.sky(station, index)

    np.testing.assert_allclose(sun.cos_zenith, np.sin(np.radians(expected.elevation)), atol=3e-4)
    daylight = expected.elevation > 2
    np.testing.assert_allclose(sun.clear_sky[daylight], expected.clear[daylight], rtol=3e-3, atol=1)


def clear_days(station, first, last):
    index = pd.date_range(first, last, freq="60s", tz="UTC")
    return Series(station, index, Series(station, index, np.zeros(len(index))).clear_sky).days()


def test_the_midnight_sun_gives_whole_days_of_24_hours():
    days = clear_days(Station(79.9, -24.1, 60), "2024-06-19", "2024-06-23")[1:-1]
    assert [(day.samples, round(day.coverage, 3), round(day.dci, 6)) for day in days] == [(1440, 1, 1)] * 3


def test_the_polar_night_gives_no_day():
    assert clear_days(Station(79.9, -24.1, 60), "2024-12-19", "2024-12-23") == []


def test_neighbours_across_the_date_line_get_whole_days_a_date_apart():
    west, east = (clear_days(Station(-17, lon, 60), "2024-05-01 12:00", "2024-05-02 12:00") for lon in (179.9, -179.9))
    assert [(str(day.date), day.complete) for day in west + east] == [("2024-05-02", True), ("2024-05-01", True)]


@pytest.mark.parametrize(("label", "date"), [("instant", "2024-03-20"), ("start", "2024-03-20"), ("end", "2024-03-19")])
def test_a_midnight_stamp_belongs_to_the_day_that_its_interval_lies_in(label, date):
    assert str(day_to_date(Station(0, 0, 600, label=label).day_of(1_710_892_800_000))) == date


@pytest.mark.parametrize(
    ("step_s", "windows"), [(1, (1, 10, 60)), (0.5, (0.5, 10, 60)), (3, (3, 60)), (7, (7,)), (60, (60,)), (300, (300,))]
)
def test_default_windows_are_multiples_of_the_step(step_s, windows):
    assert Station(0, 0, step_s).default_windows_s == windows
