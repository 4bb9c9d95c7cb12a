"""The engine: readings in; events, alerts and days out. It does no I/O and reads no clock."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from ...data.fleet import Fleet
from ...data.readings import Outcome, Readings, groups, screen
from ...data.records import Alert, AlertChange, CalibrationRecord, content_id, is_provisional
from ...data.settings import Site
from ...models._arrays import NEVER, Bools, Codes, Ints, Records
from ...models.quality.limits import without_sentinels
from ...models.ramps.scoring import score_ramps
from ...models.solar.sun import Sun, SunTables
from ..alerts.changes import Peak, alert_changes
from ..alerts.episodes import EpisodeTracker
from ..alerts.wording import ramp_message
from .detectors.base import Detector, NewReadings
from .detectors.loading import detector_types
from .health import Evidence, Health
from .output import Output, Processed
from .sensor_group import SensorGroup

# Small enough for the columns that pass between the trackers to stay in the processor's cache.
_CHUNK = 8192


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
        #: Those that some site has turned on, by their kind of alert.
        self.detectors: dict[str, Detector] = {
            detector.kind: detector(fleet, sites)
            for detector in detector_types()
            if (sites := [site for site in fleet.sites if detector.runs_at(site)])
        }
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
        evidence: list[Evidence] = []
        for start in range(0, count, _CHUNK):
            rows = slice(start, start + _CHUNK)
            chunk = readings[rows]
            sun = self._sun.locate(self.fleet.site_of[chunk.sensor], chunk.time_ms)
            clock_ms = now_ms if arrived_ms is None else arrived_ms[rows]
            outcome, result.limit[rows] = screen(chunk.time_ms, chunk.ghi, sun, clock_ms)
            arrivals_ms = np.full(len(chunk), NEVER if clock_ms is None else clock_ms)
            for group, own in self._by_group(chunk.sensor):
                evidence += self._check(group, chunk[own], sun[own], outcome[own], arrivals_ms[own])
                if not (passed := outcome[own] == Outcome.SCORED).all():
                    own = np.arange(len(chunk))[own][passed]
                outcome[own] = self._score(group, chunk[own], sun[own], now_ms, result.output)
            result.outcome[rows], result.day[rows] = outcome, sun.day
        result.output.alerts += self.health.update(evidence, now_ms) + self.health.renotify(self.newest_ms, now_ms)
        return result

    def look_ahead(self, now_ms: int | None) -> Output:
        """Run the forecasts that `detect` has put off, so that its own output need not wait for them."""
        return Output(alerts=[change for each in self.detectors.values() for change in each.look_ahead(now_ms)])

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
        output.alerts += [change for each in self.detectors.values() for change in each.flush(idle_sites, now_ms)]
        return output

    def notice_silence(self, now_ms: int, idle: Bools, unheard: Bools) -> Output:
        """Open `silent` alerts. `unheard` sensors are judged by the wall clock, `idle` ones by their site's stamps."""
        evidence = []
        for group in self.sensor_groups:
            heard = group.timeliness.heard_ms != NEVER
            row = np.flatnonzero((unheard[group.sensors] | idle[group.sensors] & heard) & ~group.timeliness.silent)
            sensor = group.sensors[row]
            site = self.fleet.site_of[sensor]
            neighbours_ms = np.maximum(self.episodes.state["clock"][site], group.timeliness.heard_ms[row])
            time_ms = np.where(unheard[sensor], now_ms, neighbours_ms)
            found = group.timeliness.notice(row, time_ms, self._sun.locate(site, time_ms))
            evidence += [Evidence(int(sensor[each.row]), each, int(time_ms[each.row])) for each in found]
        return Output(alerts=self.health.update(evidence, now_ms))

    def newest_ms(self, site: int) -> int:
        """The slot of the site's newest scored reading, or `NEVER`."""
        return int(self.episodes.state["clock"][site])

    def calibrate(self, record: CalibrationRecord) -> None:
        """Score a site's next readings with this calibration. One for a site outside the fleet is ignored."""
        if (site := self.fleet.site_index.get(record.site)) is not None:
            self.calibrations[record.site] = record
            self.group_at(site)[0].calibrate(site, record)
            for detector in self.detectors.values():
                detector.calibrate(record.site, record)

    def group_at(self, site: int) -> tuple[SensorGroup, slice]:
        """The sensor group that holds a site's sensors, and their rows in it."""
        sensors = self.fleet.sensors_at(site)
        first = int(self._row_of[sensors.start])
        return self.sensor_groups[self._group_of[sensors.start]], slice(first, first + len(sensors))

    def open_alert_ids(self) -> set[str]:
        opened = self.episodes.open_since()
        faults = {episode.id for episode in self.health.episodes.values() if episode.standing}
        ramps = {content_id(self.fleet.sites[site].id, "ramp", opened_ms) for site, opened_ms in opened.items()}
        return faults.union(ramps, *(detector.open_alert_ids() for detector in self.detectors.values()))

    def _by_group(self, sensor: Ints) -> list[tuple[SensorGroup, Ints | slice]]:
        if len(self.sensor_groups) == 1:
            return [(self.sensor_groups[0], slice(None))]
        return [(self.sensor_groups[number], rows) for number, rows in groups(self._group_of[sensor])]

    def _check(
        self, group: SensorGroup, readings: Readings, sun: Sun, outcome: Codes, arrived_ms: Ints
    ) -> Iterator[Evidence]:
        for transition in group.check(self._row_of[readings.sensor], readings, sun, outcome, arrived_ms):
            shown_ms = arrived_ms if transition.cause == "skew" else readings.time_ms
            yield Evidence(int(readings.sensor[transition.row]), transition, int(shown_ms[transition.row]))

    def _score(self, group: SensorGroup, readings: Readings, sun: Sun, now_ms: int | None, output: Output) -> Codes:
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
        new_readings = NewReadings(sensor, ghi, sun, group.step_s, periodogram)
        for detector in self.detectors.values():
            output.alerts += detector.detect(new_readings, now_ms)
        return outcome

    def _as_alert_changes(self, changes: Records, now_ms: int | None) -> list[AlertChange]:
        return alert_changes(changes, self.fleet, "ramp", self._describe_ramp, now_ms)

    def _describe_ramp(self, site: Site, alert: Alert, peak: Peak) -> Alert:
        return replace(
            alert,
            message=ramp_message(site, alert.sensor, peak.value, peak.window_s, peak.level),
            window_s=peak.window_s,
            delta=peak.value,
            z=peak.reference,
            provisional=is_provisional(self.calibrations.get(site.id), site.windows_s),
        )


def compile_loops(fleet: Fleet) -> None:
    """Load or compile the inner loops now, on a throwaway engine, so that the first reading does not wait."""
    one_of_each = {tuple(each.runs_at(site) for each in detector_types()): site for site in fleet.sites}
    engine = Engine(Fleet(list(one_of_each.values())))
    first, everyone = engine.fleet.first_sensor, np.ones(len(engine.fleet.sensor_ids), bool)
    engine.process(Readings(engine.fleet.sensor_ids, first, np.zeros_like(first), np.zeros(len(first))))
    engine.advance(0)
    engine.notice_silence(0, everyone, everyone)
    for detector in engine.detectors.values():
        detector.compile_loops(fleet.sites)
