"""Plants' estimated output, and alerts when it ramps past the grid's limit."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from ....data.fleet import Fleet
from ....data.outlook import PlantOutput
from ....data.records import Alert, AlertChange, finite
from ....data.settings import Site
from ....models._arrays import NEVER, Floats, Ints, State
from ....models.forecast.plant_output import PlantTracker
from ....models.ramps.scoring import HIGH, LOW, SEVERE
from ....models.solar.station import to_datetime
from .base import Detector

_CRITICAL_MULTIPLE = 2


class PlantRampDetector(Detector):
    kind = "plant_ramp"

    def __init__(self, whole: Fleet, sites: Sequence[Site]) -> None:
        super().__init__(whole, sites)
        plants = [site.plant for site in sites if site.plant]
        self._limit, self._rating_w = np.array([plant.limit for plant in plants]), [plant.rating_w for plant in plants]
        self._tracker = PlantTracker([len(site.sensors) for site in sites], [p.hectares for p in plants], self.horizons)

    def sensor_state(self) -> State:
        return {"sensors": self._tracker.sensors}

    def site_state(self) -> State:
        return super().site_state() | {"plants": self._tracker.plants}

    def take(self, sensor: Ints, slot: Ints, ghi: Floats, now_ms: int | None) -> list[AlertChange]:
        taken, row, tick = self._ours(sensor, slot)
        found = self._tracker.update(row, tick, ghi[taken])
        plant, rate, limit = found["plant"].copy(), found["rate"] * 100, self._limit[found["plant"]] * 100
        multiple = np.abs(rate) / limit
        level = np.where(multiple > _CRITICAL_MULTIPLE, SEVERE, np.where(multiple > 1, HIGH, LOW))
        return self._alert_on(plant, np.full(len(found), -1), found["tick"], rate, limit, level, now_ms)

    def output(self, site_id: str) -> PlantOutput | None:
        if (plant := self.fleet.site_index.get(site_id)) is None:
            return None
        _, tick, sensors, power, rate = self._tracker.plants["latest"][plant].item()
        if tick == NEVER:
            return None
        time, rating_w = to_datetime(tick * self.horizons[plant].tick_ms), self._rating_w[plant]
        figures = finite(round(power * rating_w, 0)), finite(round(rate * 100, 3))
        return PlantOutput(time, rating_w, *figures, round(float(self._limit[plant]) * 100, 6), sensors)

    def _describe(self, site: Site, alert: Alert, level: int) -> Alert:
        plant, rate = self.fleet.site_index[site.id], round(alert.delta or 0, 3)
        message = (
            f"{site.id}: the {'simulated ' * site.simulated}plant's estimated output {'rose' if rate > 0 else 'fell'} "
            f"{abs(rate):.1f}%/min ({abs(rate) * self._rating_w[plant] / 1e8:.3g} MW/min), "
            f"past its limit of {alert.z:.3g}%/min"
        )
        window_s = self._tracker.window_s(plant)
        return replace(alert, message=message, percent_min=rate, window_s=window_s, delta=None, z=None)
