"""The thread between Kafka and the store: workers' output comes in, and calibrations go out."""

import logging
import sqlite3
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self

import msgspec
import numpy as np

from ...data import clock
from ...data.errors import UserError
from ...data.outlook import Outlook
from ...data.readings import Readings
from ...data.records import Day, Event, Events
from ...data.settings import Site
from ...data.store import Store
from ...data.store.journal import Entry, readings_entry
from ...models._arrays import NEVER
from ..backend import UnavailableError
from ..backoff import Backoff
from ..checkpoints import CHECKPOINT_READINGS, CHECKPOINT_S
from ..engine.counters import Counters
from ..engine.output import Output
from ..engine.status import LiveFigures, SensorStatus
from ..saving import resolve_orphans, save_output
from .broker_monitor import BrokerMonitor, EndOffsets
from .clients import Message, Outgoing, PartitionId, Reader, Writer
from .cluster import Cluster, Topic
from .formats import Accepted, AlertMessage, RejectMessage, Status

_TOPICS: tuple[Topic, ...] = ("alerts", "events", "days", "accepted", "status", "rejects")
_POLL_S = 0.2
_REMEMBERED_REJECTS = 50_000

log = logging.getLogger(__name__)


def recorded_partitions(cluster: Cluster) -> list[PartitionId]:
    return [(topic, partition) for topic in _TOPICS for partition in range(cluster.partitions(topic))]


class Recorder:
    """Offsets are committed in the store, together with what they cover, so each message is recorded once."""

    def __init__(
        self, cluster: Cluster, store: Store, counters: Counters, brokers: BrokerMonitor, on_failure: Callable[[], None]
    ) -> None:
        self.listeners: list[Callable[[Output], None]] = []
        self.failed = False
        self._cluster, self._store, self._counters, self._brokers = cluster, store, counters, brokers
        self._on_failure = on_failure
        self._reader, self._writer = Reader(cluster), Writer(cluster)
        self._positions = {
            partition_id: store.database.mark(self._mark(partition_id)) for partition_id in recorded_partitions(cluster)
        }
        self._sensors: dict[str, SensorStatus] = {}
        self._outlooks: dict[str, Outlook] = {}
        self._reject_ids: OrderedDict[str, None] = OrderedDict()
        self.newest_ms = np.full(len(counters.fleet.sensor_ids), NEVER)
        self.newest_ghi = np.full(len(counters.fleet.sensor_ids), np.nan)
        self._revision = 0
        self.store_writable = True
        self._awaited: EndOffsets | None = None
        self.caught_up_ms = clock.now_ms()
        self._archiver = ThreadPoolExecutor(1, "archive")
        self._archiving: Future[None] | None = None
        self._archived_s, self._unarchived = time.monotonic(), 0
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="recorder")

    def __enter__(self) -> Self:
        fleet = self._counters.fleet
        self._store.journal.codec(fleet)  # Gives every sensor its key in one go.
        resolve_orphans(self._store, fleet)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()
        self._archiver.shutdown()
        self._archive()
        self._reader.close()
        self._writer.close()

    def live(self, site: Site) -> LiveFigures:
        sensors = [
            self._sensors.get(s.id) or SensorStatus(s.id, s.latitude, s.longitude, site.scales[s.id])
            for s in site.sensors
        ]
        return LiveFigures(self._store.calibrations.in_force(site.id), self._outlooks.get(site.id, Outlook()), sensors)

    def lag(self) -> dict[str, int]:
        """How many messages of each topic are yet to be recorded."""
        lag: dict[str, int] = dict.fromkeys(_TOPICS, 0)
        for (topic, partition), end in self._brokers.ends.items():
            lag[topic] += max(end - self._positions[topic, partition], 0)
        return lag

    def _mark(self, partition_id: PartitionId) -> str:
        return f"offset {self._cluster.topic(partition_id[0])} {partition_id[1]}"

    def _run(self) -> None:
        backoff, pause_s = Backoff(longest_s=10), 0.0
        while not self._stop.wait(pause_s):
            if self._brokers.trouble:
                # The brokers may come back empty, so everything in force is published again.
                pause_s, self._revision = _POLL_S, 0
                continue
            try:
                self._publish_calibrations()
                self._store.results.events.keep_up()
                self._record(self._reader.poll(self._positions, _POLL_S))
                self._note_progress()
                pause_s, self.store_writable = 0.0, True
                backoff.succeeded()
            except (UnavailableError, sqlite3.Error) as error:
                pause_s, self.store_writable = backoff.failed(), not isinstance(error, sqlite3.Error)
                log.warning("Results wait in Kafka, and are tried again in %.1f s: %s", pause_s, error)
            except Exception as error:
                log.error("Results cannot be recorded: %s", error, exc_info=not isinstance(error, UserError))
                self.failed = True
                self._on_failure()
                break

    def _publish_calibrations(self) -> None:
        records, revision = self._store.calibrations.changes(self._revision)
        if records:
            self._writer.send(Outgoing("calibrations", 0, r.site.encode(), msgspec.json.encode(r)) for r in records)
        self._revision = revision

    def _record(self, batches: Mapping[PartitionId, tuple[list[Message], int]]) -> None:
        if not batches:
            return
        entries: list[Entry] = []
        events: list[Event] = []
        output = Output()
        for partition_id, (messages, _) in batches.items():
            for message in messages:
                try:
                    self._decode(partition_id[0], message, entries, events, output)
                except (ValueError, IndexError, msgspec.DecodeError) as error:
                    log.warning(
                        "Skipping offset %d of %s, which no worker wrote: %s", message.offset, partition_id, error
                    )
        output.events = Events.of(events)
        with self._store.database.transaction():
            self._store.journal.append(entries)
            output.alerts = save_output(self._store, output)
            for partition_id, (_, position) in batches.items():
                self._store.database.set_mark(self._mark(partition_id), position)
        self._positions |= {partition_id: position for partition_id, (_, position) in batches.items()}
        for listener in self.listeners:
            listener(output)

    def _decode(
        self, topic: Topic, message: Message, entries: list[Entry], events: list[Event], output: Output
    ) -> None:
        value = message.value or b""
        if topic == "accepted":
            accepted = Accepted.decode(value)
            readings, day = accepted.unpack()
            entries.append(readings_entry(self._store.journal.keys(accepted.sensors), readings, day))
            self._unarchived += len(readings)
            self._note_newest(readings)
        elif topic == "events":
            events.append(msgspec.json.decode(value, type=Event))
        elif topic == "alerts":
            output.alerts.append(msgspec.json.decode(value, type=AlertMessage).as_change())
        elif topic == "rejects":
            self._note_reject(msgspec.json.decode(value, type=RejectMessage), message.timestamp_ms)
        elif topic == "days":
            output.days.append(msgspec.json.decode(value, type=Day))
        else:
            status = msgspec.json.decode(value, type=Status)
            self._sensors |= {sensor.id: sensor for sensor in status.sensors}
            self._outlooks[status.site] = status.outlook

    def _note_reject(self, reject: RejectMessage, written_ms: int) -> None:
        """A worker that replays its partition writes the same rejects again, under the same ids."""
        if reject.id not in self._reject_ids:
            self._reject_ids[reject.id] = None
            if len(self._reject_ids) > _REMEMBERED_REJECTS:
                self._reject_ids.popitem(last=False)
            self._store.refusals.add("Kafka", reject.refusals, min(written_ms, clock.now_ms()))

    def _note_newest(self, readings: Readings) -> None:
        sensor = np.array([self._counters.fleet.sensor_index.get(name, -1) for name in readings.names])[readings.sensor]
        sensor, readings = sensor[sensor >= 0], readings[sensor >= 0]
        np.maximum.at(self.newest_ms, sensor, readings.time_ms)
        newest = readings.time_ms == self.newest_ms[sensor]
        self.newest_ghi[sensor[newest]] = readings.ghi[newest]

    def _note_progress(self) -> None:
        awaited = self._awaited = self._awaited or self._brokers.end_offsets
        if awaited is not None and all(
            self._positions[partition_id] >= end for partition_id, end in awaited.ends.items()
        ):
            self.caught_up_ms, self._awaited = awaited.time_ms, None
        now_s = time.monotonic()
        due = self._unarchived >= CHECKPOINT_READINGS or now_s - self._archived_s >= CHECKPOINT_S
        if due and (self._archiving is None or self._archiving.done()):
            self._archiving, self._archived_s, self._unarchived = self._archiver.submit(self._archive), now_s, 0

    def _archive(self) -> None:
        journal = self._store.journal
        try:
            journal.archive()
            journal.trim(journal.last_seq())
        except (OSError, sqlite3.Error) as error:
            self._counters.checkpoint_failures += 1
            log.error("Copying to history failed; the journal still has every reading: %s", error)
