"""Sites and their sensors, numbered so that arrays can stand for them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..models._arrays import Floats, Ints
from ..models.quality import without_sentinels
from .readings import Readings
from .settings import Site


class Fleet:
    """Sensors are numbered site by site, in the order of the configuration."""

    def __init__(self, sites: Sequence[Site]) -> None:
        self.sites = tuple(sites)
        self.site_index = {site.id: number for number, site in enumerate(sites)}
        self.sensor_ids = tuple(sensor for site in sites for sensor in site.sensor_ids)
        self.sensor_index = {sensor: number for number, sensor in enumerate(self.sensor_ids)}
        counts = np.array([len(site.sensors) for site in sites], dtype=np.int64)
        self.site_of: Ints = np.repeat(np.arange(len(sites)), counts)
        self.first_sensor: Ints = np.cumsum(counts) - counts
        self.scales = {sensor: scale for site in sites for sensor, scale in site.scales.items()}
        self.stamped_on_arrival = {sensor.id for site in sites for sensor in site.sensors if sensor.stamp_on_arrival}
        self._scale: Floats | None = None if set(self.scales.values()) <= {1} else np.array([*self.scales.values()])

    def in_watts(self, readings: Readings) -> Readings:
        """From values as the sensors send them."""
        ghi = without_sentinels(readings.ghi)
        if self._scale is not None:
            scale = self._scale[readings.sensor]
            with np.errstate(over="ignore", invalid="ignore"):
                ghi = np.where(scale == 1, ghi, (ghi * scale).round(6))
        return replace(readings, ghi=ghi)

    def sensors_at(self, site: int) -> range:
        first = int(self.first_sensor[site])
        return range(first, first + len(self.sites[site].sensors))
