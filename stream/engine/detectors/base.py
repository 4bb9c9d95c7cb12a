"""What the parts of the engine that only some sites have on share: their numbering, and their alerts."""

import abc
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from ....data.fleet import Fleet
from ....data.records import Alert, AlertChange, content_id
from ....data.settings import AlertKind, Site
from ....models._arrays import Bools, Floats, Ints, Records, State
from ....models.forecast.horizon import Horizon
from ....models.ramps.scoring import Scores
from ...alerts.changes import episode_change
from ...alerts.episodes import EpisodeTracker


class Detector(abc.ABC):
    """It has a fleet of its own. Its alerts are episodes under the same rule as ramp alerts, but apart from them."""

    kind: AlertKind

    def __init__(self, whole: Fleet, sites: Sequence[Site]) -> None:
        self.fleet, self.horizons = Fleet(sites), [Horizon.of(site.step) for site in sites]
        self._sites = np.array([whole.site_index[site.id] for site in sites], np.int64)
        self._row_of = np.array([self.fleet.sensor_index.get(name, -1) for name in whole.sensor_ids], np.int64)
        self._stride, self._tick_ms = np.array([(each.stride, each.tick_ms) for each in self.horizons]).T
        self._episodes = EpisodeTracker([replace(site.alerts, min_ramp=0) for site in sites])

    @abc.abstractmethod
    def sensor_state(self) -> State:
        """The arrays themselves, with a row for each of its sensors."""

    def site_state(self) -> State:
        """Likewise for its sites."""
        return {"episodes": self._episodes.state}

    def restored(self) -> None:  # noqa: B027
        """Called once those arrays have been filled from a snapshot."""

    def flush(self, idle_sites: Bools, now_ms: int) -> list[AlertChange]:
        return self._changes(self._episodes.flush(idle_sites[self._sites], now_ms), now_ms)

    def open_alert_ids(self) -> set[str]:
        opened = self._episodes.open_since().items()
        return {content_id(self.fleet.sites[site].id, self.kind, opened_ms) for site, opened_ms in opened}

    def _ours(self, sensor: Ints, slot: Ints) -> tuple[Ints, Ints, Ints]:
        """Which of these readings of the whole fleet it takes, with their rows and ticks."""
        taken = np.flatnonzero(self._row_of[sensor] >= 0)
        row = self._row_of[sensor[taken]]
        tick, between = np.divmod(slot[taken], self._stride[self.fleet.site_of[row]])
        return taken[between == 0], row[between == 0], tick[between == 0]

    def _alert_on(
        self, site: Ints, row: Ints, tick: Ints, figure: Floats, limit: Floats, level: Ints, now_ms: int | None
    ) -> list[AlertChange]:
        """A level of `HIGH` opens or prolongs an alert, and `SEVERE` makes it critical."""
        scores = Scores(limit[:, None].copy(), level[:, None].astype(np.int8))
        time_ms = tick * self._tick_ms[site]
        return self._changes(
            self._episodes.update(site, row, time_ms, np.zeros(1), figure[:, None].copy(), scores), now_ms
        )

    def _changes(self, changes: Records, now_ms: int | None) -> list[AlertChange]:
        return [episode_change(change, self.fleet, self.kind, self._describe, now_ms) for change in changes.tolist()]

    @abc.abstractmethod
    def _describe(self, site: Site, alert: Alert, level: int) -> Alert:
        """Write the message. The figure comes as `delta`, and the limit that held then as `z`."""
