"""Time stamps in text: ISO 8601 or Unix seconds, and local time across daylight saving."""

import datetime as dt
import re
import zoneinfo

import numpy as np
import pandas as pd

from ...models._arrays import NEVER, Bools, Ints
from ...models.station import DAY_MS
from ..errors import UserError, quoted
from ..readings import EARLIEST_MS, LATEST_MS

# Smaller numbers, before 1973, are more likely spreadsheet days or dates without dashes.
_LOWEST_UNIX_S = 1e8
_DATE_AND_TIME = r"\d{4}[-/]?\d\d?[-/]?\d\d?[T ]+\d"
_ENDS_IN_ZONE = r"[T ].*(?:Z|[+-]\d\d(?::?\d\d)?)$"


def parse_zone(name: str) -> dt.tzinfo:
    """An IANA name such as Europe/Rome, or a fixed offset such as UTC-7 or +05:30."""
    if offset := re.fullmatch(r"(?:UTC|GMT)?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", name.upper()):
        size = dt.timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return dt.timezone(-size if offset[1] == "-" else size)
    try:
        return dt.UTC if name.upper() in ("UTC", "Z") else zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise UserError(
            f"--tz {quoted(name)} is not a time zone; use a name such as Europe/Rome, or an offset such as UTC-7"
        ) from None


def parse_stamps(text: pd.Series) -> tuple[Ints, Bools]:
    """Unix milliseconds, `NEVER` where unreadable; and which stamps have no zone and were read as if UTC."""
    text = text.str.strip().str.upper().str.replace(r" ?(UTC|GMT)$", "Z", regex=True)
    time_ms = np.full(len(text), float(NEVER))
    numeric = text.str.fullmatch(r"\d+(\.\d*)?").to_numpy(bool)
    seconds = text[numeric].astype(np.float64).to_numpy()
    time_ms[numeric] = np.where(seconds >= _LOWEST_UNIX_S, np.round(seconds * 1000), NEVER)

    written = text.str.match(_DATE_AND_TIME).to_numpy(bool)
    next_day = text[written].str.contains("[T ]24:00").to_numpy(bool)
    iso = text[written].str.replace("[T ]24:00", "T00:00", regex=True)
    zoned = iso.str.contains(_ENDS_IN_ZONE).to_numpy(bool)
    stamps = pd.to_datetime(iso.where(zoned, iso + "Z"), format="ISO8601", utc=True, errors="coerce")
    time_ms[written] = _to_ms(pd.DatetimeIndex(stamps)) + next_day * DAY_MS

    readable = (time_ms >= EARLIEST_MS) & (time_ms <= LATEST_MS)
    naive = np.zeros(len(text), bool)
    naive[written] = ~zoned
    return np.where(readable, time_ms, NEVER).astype(np.int64), naive & readable


def localize(wall_ms: Ints, series: Ints, zone: dt.tzinfo, after_ms: int = NEVER) -> Ints:
    """Wall-clock stamps in UTC; `NEVER` for one that the clock skipped.

    In the hour that the clock repeats, a series' first use of a stamp is summer time and its second is not.
    Nor is one that would then come before `after_ms`, up to which the series has been read.
    """
    first_use = ~pd.DataFrame({"series": series, "wall": wall_ms}).duplicated().to_numpy()
    wall = pd.to_datetime(wall_ms, unit="ms")
    summer, winter = (_to_ms(wall.tz_localize(zone, np.full(len(wall), dst), "NaT")) for dst in (True, False))
    return np.where(first_use & (summer >= after_ms), summer, winter)


def _to_ms(stamps: pd.DatetimeIndex) -> Ints:
    return np.where(stamps.isna(), NEVER, stamps.as_unit("ms").asi8)
