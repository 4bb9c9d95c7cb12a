"""Clouds fitted to a measured day, and how their ramps compare with the measured ones."""

import datetime as dt
from dataclasses import replace

import numpy as np

from ...data.errors import UserError, listed
from ...models._arrays import Floats
from ...models.planning.cloud_fit import clear_level, fit_clouds
from ...models.planning.clouds import DIFFUSE_SHARE, shaded_ghi
from ...models.planning.fractal import FRAME_M
from ...models.series import Series
from ...models.solar.station import date_to_day, day_to_date
from ..dataset import Dataset
from ..study.survey import series_of
from .case import Case
from .ramps import Row

_MIN_ELEVATION_DEG = 15
_MIN_READINGS = 100
_PERCENTILES = (50, 75, 90, 95, 99, 99.9)


def fit_to_day(dataset: Dataset, date: dt.date | None, case: Case) -> tuple[Case, Row]:
    """Fit coverage and intensity to `date`, by default the most variable day.

    The wind is not fitted, because one sensor cannot tell fast, large clouds from slow, small ones.
    """
    if date is not None and date_to_day(date) not in dataset.days:
        raise UserError(
            f"--day {date} is not among the days, {day_to_date(dataset.days[0])} to {day_to_date(dataset.days[-1])}"
        )
    days = [date_to_day(date)] if date else dataset.days
    day = max(days, key=lambda day: np.nansum(np.abs(np.diff(_series(dataset, day).ghi))))
    series = _series(dataset, day)
    used = series.sun.above(_MIN_ELEVATION_DEG) & ~np.isnan(series.ghi)
    if used.sum() < _MIN_READINGS:
        raise UserError(
            f"{day_to_date(day)} has {used.sum()} readings with the sun above {_MIN_ELEVATION_DEG}°, and a fit needs "
            f"{_MIN_READINGS}; choose another --day or finer data, and check --tz and --lon"
        )
    clear_sky, time_ms = series.clear_sky[used], series.sun.slot[used] * dataset.station.step_ms
    index = series.ghi[used] / clear_sky
    coverage, intensity = fit_clouds(index)
    fitted = replace(case, coverage=round(coverage, 3), intensity=round(intensity, 3))
    replace(fitted, duration=float(np.ptp(time_ms)) / 1000).check()

    light = fitted.field().transparency_at([0], [FRAME_M / 3], (time_ms - time_ms[0]) / 1000)[:, 0]
    level = clear_sky * clear_level(index)
    simulated = shaded_ghi(light, level * (1 - DIFFUSE_SHARE), level * DIFFUSE_SHARE)
    stamps = time_ms.astype("datetime64[ms]")
    both = {
        "measured": Series(dataset.station, stamps, series.ghi[used]),
        "simulated": Series(dataset.station, stamps, simulated),
    }
    ramps = [
        {"window_s": window_s, "series": name, "mean": float(sizes.mean())}
        | {f"p{share:g}": float(np.percentile(sizes, share)) for share in _PERCENTILES}
        | {"max": float(sizes.max())}
        for window_s in dataset.windows_s
        for name, each in both.items()
        if len(sizes := _sizes(each, window_s))
    ]
    means = {f"{name}_mean_ghi": float(np.nanmean(each.ghi)) for name, each in both.items()}
    return fitted, {
        "date": day_to_date(day),
        "coverage": fitted.coverage,
        "intensity": fitted.intensity,
        **means,
        "ramps": ramps,
    }


def _series(dataset: Dataset, day: int) -> Series:
    if len(tracks := dataset.tracks([day])) != 1:
        raise UserError(f"a fit is to one sensor; choose with --column from {listed(tracks)}")
    return series_of(dataset.station, *tracks.values())


def _sizes(series: Series, window_s: float) -> Floats:
    delta = series.ramps(window_s)
    return np.abs(delta[~np.isnan(delta)])
