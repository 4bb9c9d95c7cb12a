"""The engine: readings in; events, alerts and days out. It does no I/O and reads no clock."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ...data.fleet import Fleet
from ...data.readings import Outcome, Readings, groups, screen
from ...data.records import Alert, AlertChange, CalibrationRecord, Day, Events, content_id, is_provisional
from ...data.settings import Site
from ...models._arrays import NEVER, Bools, Codes, Floats, Ints, Records
from ...models.quality.faults import FaultTransition
from ...models.quality.limits import without_sentinels
from ...models.ramps.scoring import score_ramps
from ...models.solar.sun import Sun, SunTables
from ..alerts.changes import episode_change, ramp_alert
from ..alerts.episodes import EpisodeTracker
from .detectors.base import Detector
from .detectors.plant_ramp import PlantRampDetector
from .health import Health
from .sensor_group import SensorGroup

if TYPE_CHECKING:
    from .detectors.ramp_warning import Forecaster

# Small enough for the columns that pass between the trackers to stay in the processor's cache.
_CHUNK = 8192


@dataclass
class Output:
    """What an input brought about, in order for each site. A record with an id seen before replaces it."""

    events: Events = field(default_factory=Events)
    alerts: list[AlertChange] = field(default_factory=list)
    days: list[Day] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.events or self.alerts or self.days)

    def extend(self, other: "Output") -> None:
        self.events += other.events
        self.alerts += other.alerts
        self.days += other.days


@dataclass(frozen=True)
class Processed:
    """A batch's output, and for each reading its `Outcome`, any physical limit broken, and its solar day.

    Attributes:
        readings: The batch, with sentinels turned into NaN.
    """

    readings: Readings
    outcome: Codes
    limit: Floats
    day: Ints
    output: Output

    @property
    def to_store(self) -> Bools:
        """The readings that history should keep."""
        return self.outcome <= Outcome.LATE

    @property
    def to_journal(self) -> Bools:
        """Those and the refused ones, which bear on sensor health. A repeat changes nothing in the engine."""
        return np.not_equal(self.outcome, Outcome.DUPLICATE)


class Engine:
    """The same readings in the same order give the same output, however they are cut into batches."""

    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        alike: defaultdict[object, list[int]] = defaultdict(list)
        for number, site in enumerate(fleet.sites):
            alike[site.station.step_ms, site.windows_s].append(number)
        self.sensor_groups = [SensorGroup(fleet, sites) for sites in alike.values()]
        self.episodes = EpisodeTracker([site.alerts for site in fleet.sites])
        self.health = Health(fleet)
        self.calibrations: dict[str, CalibrationRecord] = {}
        with_plants = [site for site in fleet.sites if "plant_ramp" in site.alert_kinds]
        self.plants = PlantRampDetector(fleet, with_plants) if with_plants else None
        self.forecaster = _forecaster(fleet)
        self.parts: list[Detector] = [part for part in (self.plants, self.forecaster) if part]

        self._sun = SunTables([site.station for site in fleet.sites])
        self._group_of = np.empty(len(fleet.sensor_ids), np.int64)
        self._row_of = np.empty(len(fleet.sensor_ids), np.int64)
        for number, group in enumerate(self.sensor_groups):
            self._group_of[group.sensors], self._row_of[group.sensors] = number, np.arange(len(group.sensors))

    def process(self, readings: Readings, now_ms: int | None = None, arrived_ms: Ints | None = None) -> Processed:
        """`detect` and `look_ahead` in one."""
        processed = self.detect(readings, now_ms, arrived_ms)
        processed.output.extend(self.look_ahead(now_ms))
        return processed

    def detect(self, readings: Readings, now_ms: int | None = None, arrived_ms: Ints | None = None) -> Processed:
        """Take readings whose `sensor` column holds the fleet's numbers, in W/m². Call `look_ahead` next.

        Args:
            now_ms: The wall clock. Without it no stamp is in the future and no alert is news.
            arrived_ms: When each reading arrived, if earlier, so that a replay judges its stamp as before.
        """
        count = len(readings)
        readings = Readings(readings.names, readings.sensor, readings.time_ms, without_sentinels(readings.ghi))
        result = Processed(readings, np.empty(count, np.int8), np.empty(count), np.empty(count, np.int64), Output())
        transitions: list[tuple[int, FaultTransition, int]] = []
        for start in range(0, count, _CHUNK):
            rows = slice(start, start + _CHUNK)
            chunk = readings[rows]
            sun = self._sun.locate(self.fleet.site_of[chunk.sensor], chunk.time_ms)
            clock_ms = now_ms if arrived_ms is None else arrived_ms[rows]
            outcome, result.limit[rows] = screen(chunk.time_ms, chunk.ghi, sun, clock_ms)
            arrivals_ms = np.full(len(chunk), NEVER if clock_ms is None else clock_ms)
            for group, own in self._by_group(chunk.sensor):
                transitions += self._check(group, chunk[own], sun[own], outcome[own], arrivals_ms[own])
                if not (passed := outcome[own] == Outcome.SCORED).all():
                    own = np.arange(len(chunk))[own][passed]
                outcome[own] = self._take(group, chunk[own], sun[own], now_ms, result.output)
            result.outcome[rows], result.day[rows] = outcome, sun.day
        result.output.alerts += self.health.update(transitions, now_ms) + self.health.renotify(self.newest_ms, now_ms)
        return result

    def look_ahead(self, now_ms: int | None) -> Output:
        """Run the forecasts that `detect` has left, so that its own output need not wait for them."""
        return Output(alerts=self.forecaster.run(now_ms) if self.forecaster else [])

    def advance(self, now_ms: int, idle: Bools | None = None) -> Output:
        """Let time pass for sensors that have stopped reporting (by default, all): publish what is over.

        This only publishes early. If readings resume, each record is revised under its id, and the final
        records are those of a run with no pause.
        """
        idle = np.ones(len(self.fleet.sensor_ids), bool) if idle is None else idle
        output = Output()
        for group in self.sensor_groups:
            output.events += group.as_events(group.events.flush(idle[group.sensors]))
            output.days += group.as_days(group.days.flush(idle[group.sensors], now_ms))
        idle_sites = np.logical_and.reduceat(idle, self.fleet.first_sensor)
        output.alerts = self._as_alert_changes(self.episodes.flush(idle_sites, now_ms), now_ms)
        output.alerts += [change for part in self.parts for change in part.flush(idle_sites, now_ms)]
        return output

    def notice_silence(self, now_ms: int, idle: Bools, unheard: Bools) -> Output:
        """Call sensors silent: `unheard` ones by the wall clock, and `idle` ones by their neighbours' stamps."""
        transitions = []
        for group in self.sensor_groups:
            heard = group.timeliness.heard_ms != NEVER
            row = np.flatnonzero((unheard[group.sensors] | idle[group.sensors] & heard) & ~group.timeliness.silent)
            sensor = group.sensors[row]
            site = self.fleet.site_of[sensor]
            neighbours_ms = np.maximum(self.episodes.state["clock"][site], group.timeliness.heard_ms[row])
            time_ms = np.where(unheard[sensor], now_ms, neighbours_ms)
            found = group.timeliness.notice(row, time_ms, self._sun.locate(site, time_ms))
            transitions += [
                (int(sensor[transition.row]), transition, int(time_ms[transition.row])) for transition in found
            ]
        return Output(alerts=self.health.update(transitions, now_ms))

    def newest_ms(self, site: int) -> int:
        """The slot of the site's newest scored reading, or `NEVER`."""
        return int(self.episodes.state["clock"][site])

    def calibrate(self, record: CalibrationRecord) -> None:
        """Score a site's next readings with this calibration. One for a site outside the fleet is ignored."""
        if (site := self.fleet.site_index.get(record.site)) is not None:
            self.calibrations[record.site] = record
            self.group_at(site)[0].calibrate(site, record)
            if self.forecaster:
                self.forecaster.calibrate(record.site, record)

    def group_at(self, site: int) -> tuple[SensorGroup, slice]:
        """The sensor group that holds a site's sensors, and their rows in it."""
        sensors = self.fleet.sensors_at(site)
        first = int(self._row_of[sensors.start])
        return self.sensor_groups[self._group_of[sensors.start]], slice(first, first + len(sensors))

    def open_alert_ids(self) -> set[str]:
        opened = self.episodes.open_since()
        faults = {episode.id for episode in self.health.episodes.values() if episode.standing}
        ramps = {content_id(self.fleet.sites[site].id, "ramp", opened_ms) for site, opened_ms in opened.items()}
        return faults.union(ramps, *(part.open_alert_ids() for part in self.parts))

    def _by_group(self, sensor: Ints) -> list[tuple[SensorGroup, Ints | slice]]:
        if len(self.sensor_groups) == 1:
            return [(self.sensor_groups[0], slice(None))]
        return [(self.sensor_groups[number], rows) for number, rows in groups(self._group_of[sensor])]

    def _check(
        self, group: SensorGroup, readings: Readings, sun: Sun, outcome: Codes, arrived_ms: Ints
    ) -> Iterator[tuple[int, FaultTransition, int]]:
        for transition in group.check(self._row_of[readings.sensor], readings, sun, outcome, arrived_ms):
            shown_ms = arrived_ms if transition.cause == "skew" else readings.time_ms
            yield int(readings.sensor[transition.row]), transition, int(shown_ms[transition.row])

    def _take(self, group: SensorGroup, readings: Readings, sun: Sun, now_ms: int | None, output: Output) -> Codes:
        outcome = group.sequencer.update(self._row_of[readings.sensor], sun.slot, np.isnan(readings.ghi))
        if not (new := outcome <= Outcome.MISSING).all():
            readings, sun = readings[new], sun[new]
        sensor, ghi = readings.sensor, readings.ghi
        row, site, time_ms = self._row_of[sensor], self.fleet.site_of[sensor], sun.slot * group.step_ms

        delta = group.ramps.update(row, ghi, sun)
        scores = score_ramps(delta, site, group.class_table)
        changes = self.episodes.update(site, sensor, time_ms, np.array(group.windows_s), delta, scores)
        output.alerts += self._as_alert_changes(changes, now_ms)
        output.events += group.as_events(group.events.update(row, sun.slot, ghi, delta, scores))
        periodogram = group.wavelets.update(row, ghi, sun)
        output.days += group.as_days(group.days.update(row, ghi, sun, periodogram))
        group.gauges.update(row, time_ms, ghi, sun, delta, scores)
        if self.plants:
            output.alerts += self.plants.take(sensor, sun.slot, ghi, now_ms)
        if self.forecaster:
            self.forecaster.note(sensor, ghi, sun, group.step_s, periodogram)
        return outcome

    def _as_alert_changes(self, changes: Records, now_ms: int | None) -> list[AlertChange]:
        def describe(site: Site, alert: Alert, level: int) -> Alert:
            return ramp_alert(site, alert, level, is_provisional(self.calibrations.get(site.id), site.windows_s))

        return [episode_change(change, self.fleet, "ramp", describe, now_ms) for change in changes.tolist()]


def _forecaster(fleet: Fleet) -> "Forecaster | None":
    if not (sites := [site for site in fleet.sites if site.forecast.probability or site.forecast.motion]):
        return None
    from .detectors.ramp_warning import Forecaster  # Only then is river loaded.

    return Forecaster(fleet, sites)


def compile_loops(fleet: Fleet) -> None:
    """Load or compile the inner loops now, on a throwaway engine, so that the first reading does not wait."""
    unlike = {
        (site.plant and site.plant.live, site.forecast.probability or site.forecast.motion): site
        for site in fleet.sites
    }
    engine = Engine(Fleet(list(unlike.values())))
    first = engine.fleet.first_sensor
    engine.process(Readings(engine.fleet.sensor_ids, first, 0 * first, np.zeros(len(first))))
    engine.advance(0)
    engine.notice_silence(0, *np.ones((2, len(engine.fleet.sensor_ids)), bool))
    if any(site.forecast.motion for site in fleet.sites):
        from ...models.forecast.motion import cloud_motion

        cloud_motion(np.random.default_rng(0).random((3, 64)), np.eye(3, 2), 1)
