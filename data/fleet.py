"""Sites and their sensors, numbered so that arrays can stand for them."""

from collections.abc import Sequence

import numpy as np

from ..models._arrays import Ints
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

    def sensors_at(self, site: int) -> range:
        first = int(self.first_sensor[site])
        return range(first, first + len(self.sites[site].sensors))
