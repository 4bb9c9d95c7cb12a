"""The sensors that share a step and windows, whose state therefore fits in the same arrays."""

from collections.abc import Sequence

import numpy as np

from ...data.fleet import Fleet
from ...data.readings import Outcome
from ...data.records import (
    CalibrationRecord,
    Day,
    Events,
    classes_for,
    content_id,
    darr_range_for,
    event_id,
    is_provisional,
    window_key,
)
from ...models._arrays import Bools, Codes, Floats, Ints, Records, State
from ...models.quality.faults import FaultTransition
from ...models.quality.plausibility import PlausibilityTracker
from ...models.quality.rhythm import RhythmTracker
from ...models.quality.stuck import StuckTracker
from ...models.quality.timeliness import TimelinessTracker
from ...models.quality.unscored import UnscoredTracker
from ...models.ramps.rolling import RampTracker
from ...models.ramps.runs import EventTracker
from ...models.ramps.scoring import CLASS_NAMES, class_table
from ...models.solar.slots import HOLDS_FOR_MS
from ...models.solar.station import to_ms
from ...models.solar.sun import Sun
from ...models.variability.daily import DayIndices, DayTracker
from ...models.variability.wavelet import HaarTracker
from .artefacts import Artefacts
from .gauges import Gauges
from .sequence import Sequencer
from .timing import Timed, Timer

_CLASSES = np.array(CLASS_NAMES, dtype=object)
_DIRECTIONS = np.array(["up", "down"], dtype=object)


class SensorGroup:
    """Row n of each of its arrays belongs to the sensor whose number in the fleet is `sensors[n]`."""

    def __init__(self, fleet: Fleet, sites: Sequence[int]) -> None:
        first = fleet.sites[sites[0]]
        self.step_s, self.step_ms, self.windows_s = (first.station.step_s, first.station.step_ms, first.windows_s)
        self.sensors: Ints = np.concatenate([fleet.sensors_at(site) for site in sites])
        count, windows = len(self.sensors), len(self.windows_s)

        self.sequencer = Sequencer(count)
        self.ramps = RampTracker(count, [first.station.window_steps(window_s) for window_s in self.windows_s])
        self.wavelets = HaarTracker(count, self.step_s)
        self.days = DayTracker(count, self.step_s)
        self.gauges = Gauges(count, windows)
        own_sites = [fleet.sites[site] for site in fleet.site_of[self.sensors]]
        names = [fleet.sensor_ids[sensor] for sensor in self.sensors]
        self.on_change: Bools = np.array([name in site.on_change for name, site in zip(names, own_sites, strict=True)])
        max_skew_ms = np.array([to_ms(site.health.max_skew) for site in own_sites])
        timeout_ms = np.array([site.silent_after_ms for site in own_sites])
        timeout_ms = np.where(self.on_change, np.maximum(timeout_ms, HOLDS_FOR_MS), timeout_ms)
        self.timer = Timer(self.step_s, max_skew_ms, self.on_change)
        self.rhythms = RhythmTracker(self.step_s, self.on_change)
        self.artefacts = Artefacts(fleet, sites, self.on_change)
        self.events = EventTracker(count, windows, self.artefacts.neighbours.active)
        self.unscored = UnscoredTracker(count, self.step_s)
        self.timeliness = TimelinessTracker(self.step_s, timeout_ms, max_skew_ms, self.on_change)
        self._stuck, self._plausibility = StuckTracker(count, self.step_s), PlausibilityTracker(count, self.step_s)

        self._records: dict[int, CalibrationRecord] = {}
        #: What scores ramps: a row for each site of the fleet, of which this sensor group reads its own.
        self.class_table: Floats = np.tile(self._class_row(None), (len(fleet.sites), 1, 1))
        self._version = np.full((len(fleet.sites), windows), None)
        self.provisional = np.ones((len(fleet.sites), windows), bool)

        self._site = fleet.site_of[self.sensors]
        self._site_id = np.array(list(fleet.site_index), dtype=object)[self._site]
        self._sensor_id = np.array(fleet.sensor_ids, dtype=object)[self.sensors]
        pairs = zip(self._site_id, self._sensor_id, strict=True)
        self._series_id = np.array([[content_id(*pair, w) for w in self.windows_s] for pair in pairs], dtype=object)

    @property
    def state(self) -> State:
        """Everything that results depend on."""
        checks = self.timer, self.rhythms, self.unscored, self.timeliness, self._stuck, self._plausibility
        trackers = self.sequencer, self.wavelets, self.days, self.artefacts, *checks
        return {name: state for tracker in trackers for name, state in tracker.state.items()} | self.window_state

    @property
    def window_state(self) -> State:
        """The part of `state` that holds for these windows only."""
        return self.ramps.state | self.events.state | self.artefacts.neighbours.state

    def check(self, row: Ints, timed: Timed, sun: Sun, outcome: Codes) -> list[FaultTransition]:
        """The faults that these readings begin or end. Refused ones are evidence too."""
        future, ghi = outcome == Outcome.FUTURE, timed.readings.ghi
        fresh, transitions = self.timeliness.update(
            row, timed.stamp_ms, ghi, sun, timed.arrived_ms, future, timed.is_corrected
        )
        # A value that is held is meant to repeat.
        may_be_stuck = fresh & timed.is_sent & (outcome != Outcome.TOO_LOW)
        transitions += self._stuck.update(row, np.where(may_be_stuck, ghi, np.nan), sun)
        return transitions + self._plausibility.update(row, np.where(fresh, ghi, np.nan), sun)

    def calibrate(self, site: int, record: CalibrationRecord) -> None:
        """A window that the calibration lacks is scored at fixed thresholds."""
        # A restart brings the same record again, and must not bring back a shadow that has since gone.
        if record.shadows and record != self._records.get(site):
            self.artefacts.adopt_shadows(record)
        self._records[site] = record
        self.class_table[site] = self._class_row(record)
        self._version[site] = [record.version if window_key(w) in record.windows else None for w in self.windows_s]
        self.provisional[site] = [is_provisional(record, [window_s]) for window_s in self.windows_s]

    def _class_row(self, record: CalibrationRecord | None) -> Floats:
        return class_table([classes_for(record, window_s) for window_s in self.windows_s])

    def as_events(self, runs: Records) -> Events:
        if not len(runs):
            return Events()
        row, window = runs["sensor"], runs["window"]
        site, start_ms = self._site[row], (runs["start"] * self.step_ms).tolist()
        return Events(
            id=list(map(event_id, self._series_id[row, window].tolist(), start_ms)),
            site=self._site_id[row].tolist(),
            sensor=self._sensor_id[row].tolist(),
            start=start_ms,
            end=(runs["end"] * self.step_ms).tolist(),
            peak=(runs["peak"] * self.step_ms).tolist(),
            window_s=np.array(self.windows_s, dtype=object)[window].tolist(),
            direction=_DIRECTIONS[(runs["delta"] < 0).astype(np.intp)].tolist(),
            delta=runs["delta"].round(6).tolist(),
            ghi=runs["ghi"].tolist(),
            z=runs["z"].tolist(),
            ramp_class=_CLASSES[runs["level"]].tolist(),
            calibration=self._version[site, window].tolist(),
            provisional=self.provisional[site, window].tolist(),
            local=(runs["local"] == 1).tolist(),
            shadow=(runs["shadow"] == 1).tolist(),
        )

    def as_days(self, ended: Sequence[tuple[int, DayIndices]]) -> list[Day]:
        days = []
        for row, indices in ended:
            darr_range = darr_range_for(self._records.get(self._site[row]), self.step_s)
            days.append(Day.of(self._site_id[row], self._sensor_id[row], indices, darr_range))
        return days
