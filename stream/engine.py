"""The engine: readings in; events, alerts and days out. It does no I/O and reads no clock."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..data.fleet import Fleet
from ..data.readings import Outcome, Readings, groups, screen
from ..data.records import AlertChange, CalibrationRecord, Day, Events, is_provisional
from ..models._arrays import NEVER, Bools, Codes, Floats, Ints, Records
from ..models.classes import score_ramps
from ..models.faults import Switch
from ..models.quality import without_sentinels
from ..models.sun import Sun, SunTables
from .alerts import alert_change, ramp_alert_id
from .bank import Bank
from .episodes import EpisodeTracker
from .health import Health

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
        self.banks = [Bank(fleet, sites) for sites in alike.values()]
        self.episodes = EpisodeTracker([site.alerts for site in fleet.sites])
        self.health = Health(fleet)
        self.calibrations: dict[str, CalibrationRecord] = {}

        self._sun = SunTables([site.station for site in fleet.sites])
        self._bank_of = np.empty(len(fleet.sensor_ids), np.int64)
        self._row_of = np.empty(len(fleet.sensor_ids), np.int64)
        for number, bank in enumerate(self.banks):
            self._bank_of[bank.sensors], self._row_of[bank.sensors] = number, np.arange(len(bank.sensors))

    def process(self, readings: Readings, now_ms: int | None = None, arrived_ms: Ints | None = None) -> Processed:
        """Take readings whose `sensor` column holds the fleet's numbers, in W/m².

        Args:
            now_ms: The wall clock. Without it no stamp is in the future and no alert is news.
            arrived_ms: When each reading arrived, if earlier, so that a replay judges its stamp as before.
        """
        count = len(readings)
        readings = Readings(readings.names, readings.sensor, readings.time_ms, without_sentinels(readings.ghi))
        result = Processed(readings, np.empty(count, np.int8), np.empty(count), np.empty(count, np.int64), Output())
        switches: list[tuple[int, Switch, int]] = []
        for start in range(0, count, _CHUNK):
            rows = slice(start, start + _CHUNK)
            chunk = readings[rows]
            sun = self._sun.locate(self.fleet.site_of[chunk.sensor], chunk.time_ms)
            clock_ms = now_ms if arrived_ms is None else arrived_ms[rows]
            outcome, result.limit[rows] = screen(chunk.time_ms, chunk.ghi, sun, clock_ms)
            arrivals_ms = np.full(len(chunk), NEVER if clock_ms is None else clock_ms)
            for bank, own in self._by_bank(chunk.sensor):
                switches += self._check(bank, chunk[own], sun[own], outcome[own], arrivals_ms[own])
                if not (passed := outcome[own] == Outcome.SCORED).all():
                    own = np.arange(len(chunk))[own][passed]
                outcome[own] = self._take(bank, chunk[own], sun[own], now_ms, result.output)
            result.outcome[rows], result.day[rows] = outcome, sun.day
        result.output.alerts += self.health.update(switches, now_ms) + self.health.retell(self.newest_ms, now_ms)
        return result

    def advance(self, now_ms: int, idle: Bools | None = None) -> Output:
        """Let time pass for sensors that have stopped reporting (by default, all): publish what is over.

        This only publishes early. If readings resume, each record is revised under its id, and the final
        records are those of a run with no pause.
        """
        idle = np.ones(len(self.fleet.sensor_ids), bool) if idle is None else idle
        output = Output()
        for bank in self.banks:
            output.events += bank.as_events(bank.events.flush(idle[bank.sensors]))
            output.days += bank.as_days(bank.days.flush(idle[bank.sensors], now_ms))
        idle_sites = np.logical_and.reduceat(idle, self.fleet.first_sensor)
        output.alerts = self._as_alert_changes(self.episodes.flush(idle_sites, now_ms), now_ms)
        return output

    def notice_silence(self, now_ms: int, idle: Bools, unheard: Bools) -> Output:
        """Call sensors silent: `unheard` ones by the wall clock, and `idle` ones by their neighbours' stamps."""
        switches = []
        for bank in self.banks:
            heard = bank.reporting.heard_ms != NEVER
            row = np.flatnonzero((unheard[bank.sensors] | idle[bank.sensors] & heard) & ~bank.reporting.silent)
            sensor = bank.sensors[row]
            site = self.fleet.site_of[sensor]
            neighbours_ms = np.maximum(self.episodes.state["clock"][site], bank.reporting.heard_ms[row])
            time_ms = np.where(unheard[sensor], now_ms, neighbours_ms)
            found = bank.reporting.notice(row, time_ms, self._sun.locate(site, time_ms))
            switches += [(int(sensor[switch.row]), switch, int(time_ms[switch.row])) for switch in found]
        return Output(alerts=self.health.update(switches, now_ms))

    def newest_ms(self, site: int) -> int:
        """The slot of the site's newest scored reading, or `NEVER`."""
        return int(self.episodes.state["clock"][site])

    def calibrate(self, record: CalibrationRecord) -> None:
        """Score a site's next readings with this calibration. One for a site outside the fleet is ignored."""
        if (site := self.fleet.site_index.get(record.site)) is not None:
            self.calibrations[record.site] = record
            self.bank_at(site)[0].calibrate(site, record)

    def bank_at(self, site: int) -> tuple[Bank, slice]:
        """The bank that holds a site's sensors, and their rows in it."""
        sensors = self.fleet.sensors_at(site)
        first = int(self._row_of[sensors.start])
        return self.banks[self._bank_of[sensors.start]], slice(first, first + len(sensors))

    def open_alert_ids(self) -> set[str]:
        opened = self.episodes.open_since()
        faults = {episode.id for episode in self.health.episodes.values() if episode.standing}
        return faults | {ramp_alert_id(self.fleet.sites[site].id, opened_ms) for site, opened_ms in opened.items()}

    def _by_bank(self, sensor: Ints) -> list[tuple[Bank, Ints | slice]]:
        if len(self.banks) == 1:
            return [(self.banks[0], slice(None))]
        return [(self.banks[number], rows) for number, rows in groups(self._bank_of[sensor])]

    def _check(
        self, bank: Bank, readings: Readings, sun: Sun, outcome: Codes, arrived_ms: Ints
    ) -> Iterator[tuple[int, Switch, int]]:
        for switch in bank.check(self._row_of[readings.sensor], readings, sun, outcome, arrived_ms):
            shown_ms = arrived_ms if switch.cause == "skew" else readings.time_ms
            yield int(readings.sensor[switch.row]), switch, int(shown_ms[switch.row])

    def _take(self, bank: Bank, readings: Readings, sun: Sun, now_ms: int | None, output: Output) -> Codes:
        outcome = bank.sequencer.update(self._row_of[readings.sensor], sun.slot, np.isnan(readings.ghi))
        if not (new := outcome <= Outcome.MISSING).all():
            readings, sun = readings[new], sun[new]
        sensor, ghi = readings.sensor, readings.ghi
        row, site, time_ms = self._row_of[sensor], self.fleet.site_of[sensor], sun.slot * bank.step_ms

        delta = bank.ramps.update(row, ghi, sun)
        scores = score_ramps(delta, site, bank.class_table)
        changes = self.episodes.update(site, sensor, time_ms, np.array(bank.windows_s), delta, scores)
        output.alerts += self._as_alert_changes(changes, now_ms)
        output.events += bank.as_events(bank.events.update(row, sun.slot, ghi, delta, scores))
        output.days += bank.as_days(bank.days.update(row, ghi, sun, bank.wavelets.update(row, ghi, sun)))
        bank.gauges.update(row, time_ms, ghi, sun, delta, scores)
        return outcome

    def _as_alert_changes(self, changes: Records, now_ms: int | None) -> list[AlertChange]:
        sites = (self.fleet.sites[number] for number in changes["site"].tolist())
        return [
            alert_change(change, self.fleet, is_provisional(self.calibrations.get(site.id), site.windows_s), now_ms)
            for change, site in zip(changes.tolist(), sites, strict=True)
        ]


def compile_loops(fleet: Fleet) -> None:
    """Load or compile the inner loops now, on a throwaway engine, so that the first reading does not wait."""
    engine, zero = Engine(Fleet(fleet.sites[:1])), np.zeros(1, np.int64)
    engine.process(Readings(fleet.sensor_ids, zero, zero, np.zeros(1)))
    engine.advance(0)
    engine.notice_silence(0, *np.ones((2, len(engine.fleet.sensor_ids)), bool))
