"""One partition of the readings topic: the engine for its sites. Messages in, messages out, and no I/O."""

import threading
from collections.abc import Iterator, Mapping, Sequence

import msgspec
import numpy as np

from ...data.fleet import Fleet
from ...data.messages import decode_bodies, decode_readings
from ...data.readings import Outcome, Readings
from ...data.records import CalibrationRecord
from ...models._arrays import Codes, Floats, Ints
from ..engine.core import Engine, Output
from ..engine.counters import Counters
from ..engine.idle import IdleTracker
from ..engine.status import LiveFigures, SiteView
from .clients import Message, Outgoing, Place
from .cluster import MAX_MESSAGE_BYTES, Cluster
from .formats import Status, accepted_messages, output_messages, reading_messages, reject_message


class Shard:
    """One thread drives it. Others may look at `engine` while they hold `lock`.

    Attributes:
        sites: The fleet's numbers of its sites.
        position: The next offset that the engine needs.
        logged_ms: The latest time at which a message before that was logged.
        changed: Whether there is anything new for a snapshot.
    """

    def __init__(
        self, cluster: Cluster, counters: Counters, partition: int, sites: Sequence[int], now_s: float
    ) -> None:
        fleet = counters.fleet
        self.partition, self.sites = partition, sites
        self.place: Place = ("readings", partition)
        self.engine = Engine(Fleet([fleet.sites[number] for number in sites]))
        self.lock = threading.Lock()
        self.idle = IdleTracker(self.engine.fleet, now_s)
        self.position = self.logged_ms = 0
        self.changed = False
        self._cluster, self._counters, self._fleet = cluster, counters, fleet
        # Someone may add partitions to the readings topic alone. They hold no site, and share the others' outputs.
        self._outlet = partition % cluster.settings.partitions
        self._own_number = np.full(len(fleet.sensor_ids), -1)
        self._own_number[np.isin(fleet.site_of, sites)] = np.arange(len(self.engine.fleet.sensor_ids))
        self._unreported: dict[int, None] = {}

    def take(self, messages: Sequence[Message], position: int, now_ms: int, now_s: float) -> list[Outgoing]:
        """Score every message from `self.position` up to `position`. Call `look_ahead` next."""
        logged_ms = np.array([message.timestamp_ms for message in messages], np.int64)
        sent_ms = np.where(logged_ms > 0, np.minimum(logged_ms, now_ms), now_ms)
        bodies = [message.value or b"" for message in messages]
        decoded, sizes = decode_bodies(bodies, self._fleet, lambda _, number: int(sent_ms[number]))
        readings, origin = decoded.readings, np.repeat(np.arange(len(messages)), sizes)[decoded.index]
        own = self._own_number[readings.sensor] >= 0
        arrived_ms = sent_ms[origin[own]]

        fleet, ours = self.engine.fleet, readings[own]
        with self.lock:
            local = Readings(fleet.sensor_ids, self._own_number[ours.sensor], ours.time_ms, ours.ghi)
            processed = self.engine.detect(fleet.in_watts(local), now_ms, arrived_ms)
        kept = processed.readings[processed.to_store]
        self.position, self.changed = position, True
        self.logged_ms = int(logged_ms.max(initial=self.logged_ms))
        self.idle.heard(local.sensor[processed.to_journal], now_s)
        self._unreported |= dict.fromkeys(np.unique(fleet.site_of[kept.sensor]).tolist())
        self._counters.count_readings(ours.sensor, processed.outcome)
        self._counters.count_refused(decoded.refused)
        self._counters.forwarded += len(readings) - len(ours)

        outcome, limit = np.zeros(len(readings), np.int8), np.zeros(len(readings))
        outcome[own], limit[own] = processed.outcome, processed.limit
        return [
            *self._publish(processed.output),
            *accepted_messages(fleet, kept, processed.day[processed.to_store], self._outlet),
            *reading_messages(self._cluster, self._fleet, readings[~own]),
            *self._rejects(messages, sizes, origin, outcome, limit),
        ]

    def look_ahead(self, now_ms: int) -> list[Outgoing]:
        with self.lock:
            return list(self._publish(self.engine.look_ahead(now_ms)))

    def advance(self, now_ms: int, now_s: float) -> list[Outgoing]:
        """Let time pass up to a moment whose messages have all been taken."""
        with self.lock:
            output = self.engine.advance(now_ms, self.idle.idle(now_s))
        self.changed |= bool(output)
        return list(self._publish(output))

    def notice_silence(self, now_ms: int, now_s: float) -> list[Outgoing]:
        """Likewise. No replay repeats this, so a snapshot must be written before the messages are sent."""
        with self.lock:
            output = self.engine.notice_silence(now_ms, self.idle.idle(now_s), self.idle.unheard(now_s))
        return list(self._publish(output))

    def republish(self) -> list[Outgoing]:
        """The health alerts of a snapshot, in case its writer died before it could send them."""
        return list(self._publish(Output(alerts=self.engine.health.republish())))

    def calibrate(self, records: Mapping[str, CalibrationRecord]) -> list[CalibrationRecord]:
        """Take up those of our sites' calibrations that are new, and return them."""
        ours = (records[site] for site in self.engine.fleet.site_index if site in records)
        new = [record for record in ours if self.engine.calibrations.get(record.site) != record]
        with self.lock:
            for record in new:
                self.engine.calibrate(record)
        return new

    def statuses(self, sensors: int) -> Iterator[Outgoing]:
        """Newest figures for about that many sensors, from the sites that have waited longest."""
        while self._unreported and sensors > 0:
            del self._unreported[number := next(iter(self._unreported))]
            view = SiteView.of(self.engine, number)
            figures = LiveFigures.of(view).sensors
            sensors -= len(figures)
            # A sensor's figures take well under 4 kB.
            for start in range(0, len(figures), at_once := MAX_MESSAGE_BYTES // 4000):
                value = msgspec.json.encode(Status(view.site.id, view.outlook, figures[start : start + at_once]))
                yield Outgoing("status", self._outlet, view.site.id.encode(), value)

    def _publish(self, output: Output) -> Iterator[Outgoing]:
        self._counters.count_output(output)
        return output_messages(output, self._outlet)

    def _rejects(
        self, messages: Sequence[Message], sizes: Ints, origin: Ints, outcome: Codes, limit: Floats
    ) -> Iterator[Outgoing]:
        good = np.bincount(origin[outcome < Outcome.MALFORMED], minlength=len(messages))
        for number in np.flatnonzero(good < sizes).tolist():
            rows = slice(*origin.searchsorted([number, number + 1]))
            receipt = decode_readings(messages[number].value or b"", self._fleet).receipt(outcome[rows], limit[rows])
            yield reject_message(messages[number], receipt, self.partition, self._outlet)
