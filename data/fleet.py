"""Sites and their sensors, numbered so that arrays can stand for them."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import repeat

import numpy as np

from ..models._arrays import Floats, Ints
from ..models.quality.limits import without_sentinels
from .readings import Readings
from .settings import Site

_LONG_LIST = 100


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
        self._lists: dict[str, tuple[list[str], Ints]] = {}
        self._listed = 0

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

    def numbers_of(self, names: list[str]) -> Ints:
        """Each sensor's number, or -1."""
        # A gateway sends the same list again and again, and comparing is far quicker than looking up.
        if names and (known := self._lists.get(names[0])) and known[0] == names:
            return known[1].copy()
        numbers = np.fromiter(map(self.sensor_index.get, names, repeat(-1)), np.int64, len(names))
        if _LONG_LIST <= len(names) <= len(self.sensor_ids) and numbers.min() >= 0:
            self._listed += len(names)
            if self._listed > 2 * len(self.sensor_ids):
                self._lists, self._listed = {}, len(names)
            self._lists[names[0]] = names, numbers.copy()
        return numbers
