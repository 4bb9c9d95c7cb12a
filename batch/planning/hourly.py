"""A site's history as days of 24 hourly means."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data.errors import UserError
from ...data.files.table import Track
from ...models._arrays import Floats
from ...models.resampling import interval_means
from ...models.solar.station import Station

MIN_DAYS = 15
_HOUR_MS = 3_600_000
# In W/m²: more than any sky gives, anywhere.
_IMPOSSIBLE = 2000.0
# In W/m²: an hour that never reads more than this is night, and its readings are the sensor's offset.
_NIGHT = 3.0
# A missing hour is filled with its mean if that is at most this share of the brightest hour's mean.
_DIM = 0.05


def hourly_means(station: Station, blocks: Iterable[Mapping[str, Track]]) -> pd.Series:
    """Mean GHI over the sensors, indexed by hours since 1970 in UTC."""
    parts = []
    for track in (track for tracks in blocks for track in tracks.values()):
        values = np.where(np.abs(track.values) < _IMPOSSIBLE, track.values, np.nan)
        starts_ms, means = interval_means(station, track.time_ms, values, _HOUR_MS)
        parts.append(pd.Series(means.clip(0), starts_ms // _HOUR_MS))
    if not sum(map(len, parts)):
        raise UserError("no hour has readings for even half of it; check --unit, and the file with `rampwatch inspect`")
    return pd.concat(parts).groupby(level=0).mean()


def natural_offset_h(hourly: pd.Series) -> int:
    """Zero, unless midnight UTC would cut the daylight in two; then the offset that puts its middle at noon."""
    profile = hourly.groupby(hourly.index % 24).mean().reindex(range(24), fill_value=0).to_numpy()
    if max(profile[0], profile[-1]) <= _DIM * profile.max():
        return 0
    middle_h = np.angle(profile @ np.exp(2j * np.pi * (np.arange(24) + 0.5) / 24)) / (2 * np.pi) * 24
    return int(round(-middle_h) % 24 - 12)


@dataclass(frozen=True)
class Month:
    """The whole days of one month of the year: a row of 24 means for each, and its year."""

    days: Floats
    years: Floats
    notes: list[str]

    @classmethod
    def of(cls, hourly: pd.Series, month: int, offset_h: int) -> "Month":
        day, hour = np.divmod(hourly.index.to_numpy() + offset_h, 24)
        table = pd.Series(hourly.to_numpy(), [day, hour]).unstack().reindex(columns=range(24))
        dates = pd.to_datetime(table.index, unit="D")
        table, years, notes = table[dates.month == month], dates.year[dates.month == month].to_numpy(), []
        # Many loggers record nothing at night, so an hour that is nearly always absent is taken as dark.
        absent, profile = table.count() < max(len(table) / 10, 1), table.mean().fillna(0)
        beside = absent.shift(1, fill_value=False) | absent.shift(-1, fill_value=False)
        if (profile[beside & ~absent] > 3 * _DIM * profile.max()).any():
            notes.append("Hours at the ends of the daylight are never recorded, and are taken as dark")
        table.loc[:, absent | (table.max() < _NIGHT)] = 0.0
        table = table.fillna(profile[profile <= _DIM * profile.max()])
        whole = table.notna().all(axis=1).to_numpy()
        if not whole.all():
            notes.append(f"Days left out because an hour of daylight is missing: {(~whole).sum():,} of {len(whole):,}")
        return cls(table.to_numpy()[whole], years[whole], notes)
