import datetime as dt

import pytest

from rampwatch.models import Station
from rampwatch.models.solar.station import date_to_day
from rampwatch.stream.web.page.local_dates import local_date, solar_day
from tests.support.inputs import config_of
from tests.support.measured import site_toml


def site_at(latitude, longitude, zone):
    return config_of(site_toml("s", Station(latitude, longitude, 60), "a", f'timezone = "{zone}"')).site(None)


@pytest.mark.parametrize(
    ("latitude", "longitude", "zone", "days_ahead"),
    [
        (-13.83, -171.76, "Pacific/Apia", 1),
        (1.87, -157.4, "Pacific/Kiritimati", 1),
        (52.7, 174.1, "America/Adak", -1),
        (-14.3, -170.7, "Pacific/Pago_Pago", 0),
        (-36.8, 174.8, "Pacific/Auckland", 0),
        (39.5, 76.0, "Asia/Shanghai", 0),
        (21.3, -158.1, "UTC", 0),
    ],
)
def test_every_day_of_a_year_has_its_local_date(latitude, longitude, zone, days_ahead):
    site = site_at(latitude, longitude, zone)
    for solar_date in (dt.date(2024, 1, 1) + dt.timedelta(n) for n in range(366)):
        local = solar_date + dt.timedelta(days_ahead)
        assert local_date(site, date_to_day(solar_date)) == local
        assert solar_day(site, local) == date_to_day(solar_date)


def test_the_dates_follow_a_zone_that_crossed_the_date_line():
    samoa = site_at(-13.83, -171.76, "Pacific/Apia")
    assert [local_date(samoa, date_to_day(dt.date(2011, 12, day))).day for day in (29, 30)] == [29, 31]
    assert solar_day(samoa, dt.date(2011, 12, 30)) == date_to_day(dt.date(2011, 12, 30))
