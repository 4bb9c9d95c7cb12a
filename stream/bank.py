"""The sensors that share a step and windows, whose state therefore fits in the same arrays."""

from collections.abc import Sequence

import numpy as np

from ..data.fleet import Fleet
from ..data.records import CalibrationRecord, Day, Event, content_id, darr_range_for, window_key
from ..models._arrays import Floats, Ints, Records, State
from ..models.classes import CLASS_NAMES, RampClasses, class_table
from ..models.daily import DayIndices, DayTracker
from ..models.events import EventTracker
from ..models.ibedi import fixed_classes
from ..models.ramps import RampTracker
from ..models.station import to_datetime
from ..models.wavelet import HaarTracker
from .gauges import Gauges
from .sequence import Sequencer


class Bank:
    """Rows of its arrays stand for `sensors`, which are numbers in the fleet."""

    def __init__(self, fleet: Fleet, sites: Sequence[int]) -> None:
        first = fleet.sites[sites[0]]
        self._fleet = fleet
        self.step_s, self.step_ms, self.windows_s = (first.station.step_s, first.station.step_ms, first.windows_s)
        self.sensors: Ints = np.concatenate([fleet.sensors_at(site) for site in sites])
        count, windows = len(self.sensors), len(self.windows_s)

        self.sequencer = Sequencer(count)
        self.ramps = RampTracker(count, [first.station.window_steps(window_s) for window_s in self.windows_s])
        self.events = EventTracker(count, windows)
        self.wavelets = HaarTracker(count, self.step_s)
        self.days = DayTracker(count, self.step_s)
        self.gauges = Gauges(count, windows)

        self._fixed = [fixed_classes(window_s) for window_s in self.windows_s]
        self._records: dict[int, CalibrationRecord] = {}
        #: What scores ramps: a row for each site of the fleet, of which this bank reads its own.
        self.class_table: Floats = np.tile(class_table(self._fixed), (len(fleet.sites), 1, 1))

    @property
    def state(self) -> State:
        """Everything that results depend on."""
        return self.sequencer.state | self.wavelets.state | self.days.state | self.window_state

    @property
    def window_state(self) -> State:
        """The part of `state` that holds for these windows only."""
        return self.ramps.state | self.events.state

    def calibrate(self, site: int, record: CalibrationRecord) -> None:
        self._records[site] = record
        self.class_table[site] = class_table(self.classes(site))

    def classes(self, site: int) -> list[RampClasses]:
        """A site's classes by window: fixed ones for a window that its calibration lacks."""
        fitted = self._records[site].windows if site in self._records else {}
        keys = map(window_key, self.windows_s)
        return [fitted[key].classes if key in fitted else fixed for key, fixed in zip(keys, self._fixed, strict=True)]

    def provenance(self, site: int, window_s: float) -> tuple[int | None, bool]:
        """The calibration version that scores this window, and whether that is provisional."""
        record = self._records.get(site)
        if record is None or window_key(window_s) not in record.windows:
            return None, True
        return record.version, record.provisional

    def as_events(self, runs: Records) -> list[Event]:
        events = []
        for row, window, start, end, peak, delta, z, level, ghi, _ in runs.tolist():
            site, site_id, sensor_id = self._names(row)
            window_s, start_ms = self.windows_s[window], start * self.step_ms
            events.append(
                Event(
                    content_id(site_id, "event", sensor_id, window_s, start_ms),
                    site_id,
                    sensor_id,
                    to_datetime(start_ms),
                    to_datetime(end * self.step_ms),
                    to_datetime(peak * self.step_ms),
                    window_s,
                    "up" if delta > 0 else "down",
                    round(delta, 6),
                    ghi,
                    z,
                    CLASS_NAMES[level],
                    *self.provenance(site, window_s),
                )
            )
        return events

    def as_days(self, ended: Sequence[tuple[int, DayIndices]]) -> list[Day]:
        days = []
        for row, indices in ended:
            site, site_id, sensor_id = self._names(row)
            days.append(Day.of(site_id, sensor_id, indices, darr_range_for(self._records.get(site), self.step_s)))
        return days

    def _names(self, row: int) -> tuple[int, str, str]:
        sensor = self.sensors.item(row)
        site = self._fleet.site_of.item(sensor)
        return site, self._fleet.sites[site].id, self._fleet.sensor_ids[sensor]
