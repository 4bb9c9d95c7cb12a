"""What the charts of a study share."""

from typing import Any

from ...models._arrays import Ints
from ...models.solar.station import Station
from ..report.charts import axis

#: Seven colours from dark to light, and a symbol for each, for series that have an order.
ORDERED_COLOURS = ("#440154", "#443983", "#31688e", "#21918c", "#35b779", "#90d743", "#d9b300")
ORDERED_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "triangle-down", "x", "star")
SOLAR_TIME_AXIS = axis("mean solar time", tickformat="%H:%M")


def solar_time(station: Station, time_ms: Ints) -> Any:
    """Unix milliseconds as values for `SOLAR_TIME_AXIS`."""
    return (time_ms + station.solar_offset_ms).astype("datetime64[ms]")
