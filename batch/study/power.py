"""The survey of a file of PV power."""

import numpy as np

from ...data.errors import UserError
from ...models._arrays import Floats, Ints
from ...models.solar.station import Station
from ...models.variability.daily import DayIndices
from ...models.variability.pv import Array, fit_array, power_days
from ..dataset import FileDataset
from .survey import SensorDay, Survey, add_coarser

# In thousandths of the rating: the most that an array can give, and the least peak that suits the rating.
_IMPOSSIBLE, _LEAST_PEAK = 1500, 50


def survey_power(
    dataset: FileDataset, rating_w: float, tilt: float | None, azimuth: float | None
) -> tuple[Survey, Array]:
    def scaled(watts: Floats) -> Floats:
        # Inverters draw a little at night.
        share = np.maximum(watts, 0) / rating_w * 1000
        return np.where(share > _IMPOSSIBLE, np.nan, share)

    def days_of(station: Station, time_ms: Ints, power: Floats) -> list[DayIndices]:
        return power_days(station, array, time_ms, power)

    result, station = Survey(), dataset.station
    if len(dataset.table.tracks) > 1:
        raise UserError("a rating is one array's, but there are several series of power; choose one with --column")
    ((sensor, whole),) = dataset.table.tracks.items()
    peak_w = float(np.quantile(positive, 0.98)) if len(positive := whole.values[whole.values > 0]) else 0.0
    if not _LEAST_PEAK <= peak_w / rating_w * 1000 <= _IMPOSSIBLE:
        raise UserError(
            f"the power peaks near {peak_w / 1000:,.4g} kW, which does not suit a rating of {rating_w / 1000:,.4g} kW; "
            "check --rating, and pass the column's --unit: W, kW, MW, Wh, kWh or MWh"
        )
    try:
        array = fit_array(station, whole.time_ms, scaled(whole.values), tilt, azimuth)
    except ValueError as error:
        raise UserError(f"no array fits this file, because {error}; check --tz, --lat and --lon") from None
    for block in dataset.blocks():
        track = dataset.tracks(block)[sensor]
        power = scaled(track.values)
        days = [SensorDay(sensor, day) for day in days_of(station, track.time_ms, power)]
        add_coarser(days, station, track.time_ms, power, days_of)
        result.days += days
        result.readings.update(all=len(power), too_high=int((np.isnan(power) & ~np.isnan(track.values)).sum()))
    return result, array
