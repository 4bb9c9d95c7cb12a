"""The dates that people at a site give to its solar days.

The two differ by a day where the time zone and the longitude lie on opposite sides of the date line, as in Samoa.
"""

import datetime as dt

from ....data.settings import Site
from ....models.solar.station import DAY_MS, date_to_day, to_datetime


def local_date(site: Site, day: int) -> dt.date:
    """The date in the site's zone at noon of a solar day, which is in days since 1970."""
    return to_datetime(site.station.day_start_ms(day) + DAY_MS // 2).astimezone(site.zone).date()


def solar_day(site: Site, date: dt.date) -> int:
    """The solar day that has this local date, or the nearest one if the zone skipped the date."""
    same = date_to_day(date)
    return min((same, same - 1, same + 1), key=lambda day: abs(local_date(site, day) - date))
