"""What a worker does with the partitions that it owns. This is the one place that decides the order.

1. On taking a partition over, restore its snapshot and replay the log from the snapshot's offset.
2. Score messages strictly by offset, then forecast, and each time wait until the brokers have all of the output.
3. Only then may a snapshot cover those messages.
4. A silence is the one result that no replay brings back, so it goes into a snapshot before it is sent.

Faust can drop a message around a rebalance and commit past it, so its offsets are not trusted: whatever it does not
deliver in sequence is read from the log directly. After any failure a partition's state is thrown away and rebuilt.
"""

import asyncio
import itertools
import logging
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import msgspec

from ...data import clock
from ...data.errors import UserError
from ...data.records import CalibrationRecord
from ..backend import UnavailableError
from ..backoff import Backoff
from ..engine.counters import Counters
from .broker_monitor import BrokerMonitor, EndOffsets
from .clients import Message, Outgoing, PartitionId, Reader
from .cluster import Cluster
from .shard import Shard
from .snapshot_store import KafkaSnapshotStore

Send = Callable[[Sequence[Outgoing]], Awaitable[None]]
CALIBRATIONS: PartitionId = ("calibrations", 0)
_ROUND_S = 0.1
# A round has a fixed cost for each partition. With a backlog, throughput matters more than one round's delay.
_ROUND_BEHIND_S = 0.5
_BEHIND_MS = 3000
_INBOX_BYTES = 4 * 2**20
_STALLED_S = 3.0
# After an outage, senders need a while to deliver what they held back.
_QUIET_AFTER_OUTAGE_S = 30.0
# Each change of calibration costs a snapshot, and the nightly job brings many.
_CALIBRATE_EVERY_S = 3.0
_STATUS_EVERY_S = 1.0
_STATUS_SENSORS = 200

log = logging.getLogger(__name__)


@dataclass
class _OwnedShard:
    """A shard, with its times on the monotonic clock.

    Attributes:
        caught_up: The latest end offsets that scoring has reached.
        awaited: The end offsets that scoring is working towards.
        timed: End offsets that were just reached. Their time is given to the engine, and then this is cleared.
        calibrations_seen: How far into the calibrations topic the shard is up to date.
    """

    shard: Shard
    caught_up: EndOffsets | None = None
    awaited: EndOffsets | None = None
    timed: EndOffsets | None = None
    calibrations_seen: int = 0
    taken_s: float = field(default_factory=time.monotonic)
    fed_s: float = field(default_factory=time.monotonic)
    saved_s: float = field(default_factory=time.monotonic)


class Scorer:
    """Its work runs on one event loop. Other threads only read its progress, for the metrics and probes."""

    def __init__(self, cluster: Cluster, counters: Counters, brokers: BrokerMonitor) -> None:
        self._cluster, self._counters, self._brokers = cluster, counters, brokers
        self._snapshots, self._reader = KafkaSnapshotStore(cluster), Reader(cluster)
        self._sites: defaultdict[int, list[int]] = defaultdict(list)
        for number, site in enumerate(counters.fleet.sites):
            self._sites[cluster.partition_of(site.id)].append(number)
        self._owned: frozenset[int] | None = None
        self._held: dict[int, _OwnedShard] = {}
        self._inbox: defaultdict[int, list[Message]] = defaultdict(list)
        self._inbox_bytes = 0
        self._calibrations: dict[str, CalibrationRecord] = {}
        self._calibrations_position = 0
        self._calibrated_s = self._reported_s = 0.0
        self._saving: asyncio.Task[None] | None = None
        self._turn, self._full, self._drained = asyncio.Lock(), asyncio.Event(), asyncio.Event()
        self._failure: str | None = None
        self._warned_of_keys = False
        self._send: Send
        self.caught_up_ms = clock.now_ms()

    @property
    def trouble(self) -> str | None:
        if self._owned is None:
            return self._brokers.trouble or "waiting to be given partitions"
        restoring = self._owned - self._held.keys()
        return (
            self._brokers.trouble or self._failure or (f"restoring {len(restoring)} partitions" if restoring else None)
        )

    def assign(self, partitions: Sequence[int]) -> None:
        self._owned = frozenset(partitions)
        self._brokers.partition_ids = [CALIBRATIONS, *(("readings", partition) for partition in partitions)]
        log.info("Given partitions: %s", ", ".join(map(str, sorted(partitions))) or "none")

    async def receive(self, partition: int, message: Message) -> None:
        """Take a message from Faust. It waits while too many are waiting."""
        self._inbox[partition].append(message)
        self._inbox_bytes += len(message.value or b"") + 200
        if self._inbox_bytes > _INBOX_BYTES and self._owned is not None:
            self._drained.clear()
            self._full.set()
            await self._drained.wait()

    async def release(self) -> None:
        """Give up all partitions, leaving snapshots so that the next owner has little to replay."""
        self._owned = None
        self._drained.set()
        with suppress(TimeoutError, UnavailableError):
            async with asyncio.timeout(self._cluster.settings.session_timeout / 2), self._turn:
                for held in [] if self._brokers.trouble else list(self._held.values()):
                    if held.shard.changed:
                        await self._save(held)
        self._held = {}

    async def run(self, send: Send) -> None:
        """Work until cancelled. `send` returns once the brokers have the messages."""
        self._send = send
        backoff = Backoff(longest_s=10)
        while True:
            behind = bool(self._held) and clock.now_ms() - self.caught_up_ms > _BEHIND_MS
            with suppress(TimeoutError):
                await asyncio.wait_for(self._full.wait(), _ROUND_BEHIND_S if behind else _ROUND_S)
            pause_s = 0.0
            async with self._turn:
                try:
                    await self._round()
                    backoff.succeeded()
                    self._failure = None
                except UserError:
                    raise
                except Exception as error:
                    self._held, self._failure, pause_s = {}, str(error), backoff.failed()
                    unexpected = not isinstance(error, UnavailableError)
                    log.warning("%s; going back to the last snapshots", error, exc_info=unexpected)
            await asyncio.sleep(pause_s)

    def close(self) -> None:
        self._snapshots.close()
        self._reader.close()

    @property
    def partition_count(self) -> int:
        return len(self._owned or ())

    def shards(self) -> list[tuple[Shard, float]]:
        """Each shard that is restored, with the time on the monotonic clock up to which it has scored everything."""
        holding = list(self._held.values())
        return [(held.shard, held.caught_up.monotonic_s if held.caught_up else held.taken_s) for held in holding]

    def lag(self) -> int:
        """How many messages are yet to be scored."""
        ends = self._brokers.ends
        return sum(max(ends.get(shard.partition_id, 0) - shard.position, 0) for shard, _ in self.shards())

    async def _round(self) -> None:
        inbox, self._inbox, self._inbox_bytes = self._inbox, defaultdict(list), 0
        self._full.clear()
        self._drained.set()
        owned, end_offsets = self._owned, self._brokers.end_offsets
        if owned is None or end_offsets is None or self._brokers.trouble:
            return
        now_s, outgoing = time.monotonic(), []
        self._held = {partition: held for partition, held in self._held.items() if partition in owned}
        if now_s - self._calibrated_s >= _CALIBRATE_EVERY_S:
            if end_offsets.ends[CALIBRATIONS] > self._calibrations_position:
                await self._read_calibrations()
            for held in list(self._held.values()):
                if await self._calibrate(held):
                    self._calibrated_s = now_s
        for partition in sorted(owned - self._held.keys()):
            held = await self._take_over(partition)
            if self._owned is not owned:
                return
            self._held[partition] = held

        # From here until the second send returns, shards are ahead of the brokers, so no snapshot may be taken.
        holding = list(self._held.values())
        for held in holding:
            outgoing += await self._score(held, inbox[held.shard.partition], end_offsets)
        await self._send(outgoing)
        outgoing = [message for held in holding for message in held.shard.look_ahead(clock.now_ms())]
        outgoing += [message for held in holding for message in self._pass_time(held)]
        if now_s - self._reported_s >= _STATUS_EVERY_S:
            self._reported_s = now_s
            outgoing += [m for held in holding for m in held.shard.statuses(_STATUS_SENSORS // len(holding) + 1)]
        await self._send(outgoing)
        for held in holding:
            timed, held.timed = held.timed, None
            if timed and (silences := held.shard.notice_silence(timed.time_ms, timed.monotonic_s)):
                await self._save(held)
                await self._send(silences)
        self.caught_up_ms = min(
            (h.caught_up.time_ms if h.caught_up else self.caught_up_ms for h in holding), default=end_offsets.time_ms
        )
        self._save_one_in_background(holding)

    async def _take_over(self, partition: int) -> _OwnedShard:
        held = _OwnedShard(Shard(self._cluster, self._counters, partition, self._sites[partition], time.monotonic()))
        shard, partition_id = held.shard, held.shard.partition_id
        if found := await asyncio.wrap_future(self._snapshots.load(partition)):
            snapshot, manifest = found
            shard.driver.restore(snapshot)
            shard.position, shard.logged_ms = manifest.position, manifest.logged_ms
            await self._send(shard.republish())
            # The last owner may have published results for all of these, under the snapshot's calibrations.
            ends = await asyncio.to_thread(self._reader.ends, [partition_id])
            await self._read_directly(shard, ends[partition_id])
        if self._owned is None:
            return held
        await self._read_calibrations()
        if not await self._calibrate(held) and not found:
            await self._save(held)
        return held

    async def _score(self, held: _OwnedShard, messages: list[Message], end_offsets: EndOffsets) -> list[Outgoing]:
        shard, partition_id, now_s = held.shard, held.shard.partition_id, time.monotonic()
        outgoing = []
        if messages:
            held.fed_s = now_s
        if rewritten := [m.offset for m in messages if m.offset < shard.position and m.timestamp_ms > shard.logged_ms]:
            log.warning(
                "Partition %d was cut short or made anew; going on from offset %d", shard.partition, rewritten[0]
            )
            shard.position = rewritten[0]
        if new := [message for message in messages if message.offset >= shard.position]:
            if all(message.offset == offset for offset, message in enumerate(new, shard.position)):
                outgoing += shard.take(new, new[-1].offset + 1, clock.now_ms(), now_s)
                self._warn_of_keys()
            else:
                await self._read_directly(shard, max(message.offset for message in new) + 1)

        if held.awaited is None and end_offsets is not held.caught_up and partition_id in end_offsets.ends:
            held.awaited = end_offsets
        if (awaited := held.awaited) is not None:
            if now_s - max(held.fed_s, awaited.monotonic_s) > _STALLED_S and not outgoing:
                await self._read_directly(shard, awaited.ends[partition_id], batches=1)
            if shard.position >= awaited.ends[partition_id]:
                held.caught_up, held.awaited = awaited, None
                if awaited.monotonic_s - awaited.recovered_s >= _QUIET_AFTER_OUTAGE_S:
                    held.timed = awaited
        return outgoing

    @staticmethod
    def _pass_time(held: _OwnedShard) -> list[Outgoing]:
        return held.shard.advance(held.timed.time_ms, held.timed.monotonic_s) if held.timed else []

    async def _read_directly(self, shard: Shard, end: int, batches: int | None = None) -> None:
        log_entries = itertools.islice(self._reader.read(shard.partition_id, shard.position, end), batches)
        while self._owned is not None and (batch := await asyncio.to_thread(next, log_entries, None)):
            clock.confirm_step(message.timestamp_ms for message in batch[0])
            await self._send(shard.take(*batch, clock.now_ms(), time.monotonic()))
            await self._send(shard.look_ahead(clock.now_ms()))

    async def _read_calibrations(self) -> None:
        def read() -> None:
            end = self._reader.ends([CALIBRATIONS])[CALIBRATIONS]
            for messages, position in self._reader.read(CALIBRATIONS, self._calibrations_position, end):
                for message in messages:
                    with suppress(msgspec.DecodeError):
                        record = msgspec.json.decode(message.value or b"", type=CalibrationRecord)
                        self._calibrations[record.site] = record
                self._calibrations_position = position

        await asyncio.to_thread(read)

    async def _calibrate(self, held: _OwnedShard) -> bool:
        """A snapshot follows each change at once, so that a replay never scores a reading differently."""
        if held.calibrations_seen == self._calibrations_position:
            return False
        held.calibrations_seen = self._calibrations_position
        if new := held.shard.driver.calibrate(self._calibrations.values()):
            await self._save(held)
        for record in new:
            log.info("%s: now scoring with calibration %d", record.site, record.version)
        return bool(new)

    def _save(self, held: _OwnedShard) -> Awaitable[None]:
        """The state is copied at once, and written in turn."""
        shard = held.shard
        held.saved_s, shard.changed = time.monotonic(), False
        snapshot = shard.driver.snapshot()
        return asyncio.wrap_future(self._snapshots.save(shard.partition, snapshot, shard.position, shard.logged_ms))

    def _save_one_in_background(self, holding: Sequence[_OwnedShard]) -> None:
        async def finish(saving: Awaitable[None]) -> None:
            try:
                await saving
            except UnavailableError as error:
                self._counters.checkpoint_failures += 1
                log.warning("A snapshot failed, so a takeover would have more to replay: %s", error)

        due_s = time.monotonic() - self._cluster.settings.snapshot_every
        due = [held for held in holding if held.shard.changed and held.saved_s <= due_s]
        if due and (self._saving is None or self._saving.done()):
            self._saving = asyncio.create_task(finish(self._save(min(due, key=lambda held: held.saved_s))))

    def _warn_of_keys(self) -> None:
        if self._counters.forwarded and not self._warned_of_keys:
            self._warned_of_keys = True
            log.warning(
                "Readings arrive on other partitions than their sites', so they are passed on, which costs time and "
                "can reorder them; key messages by site id, with the murmur2 partitioner"
            )
