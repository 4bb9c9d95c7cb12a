"""Blocking reads and writes with kafka-python. Clients are made when needed, and made anew after a failure."""

import threading
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from kafka import KafkaConsumer, KafkaProducer, TopicPartition
from kafka.errors import KafkaTimeoutError

from .cluster import TIMEOUT_MS, Cluster, Topic

#: A topic, and one of its partitions.
PartitionId = tuple[Topic, int]


class Message(NamedTuple):
    offset: int
    timestamp_ms: int
    key: bytes | None
    value: bytes | None


class Outgoing(NamedTuple):
    topic: Topic
    partition: int
    key: bytes | None
    value: bytes | None


class Writer:
    """Safe for several threads."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._producer: KafkaProducer | None = None
        self._lock = threading.Lock()

    def send(self, messages: Iterable[Outgoing]) -> list[int]:
        """Returns each message's offset, once all in-sync replicas have them all."""
        with self._cluster.reaching():
            with self._lock:
                producer = self._producer = self._producer or self._cluster.producer()
            futures = [
                producer.send(self._cluster.topic(topic), value, key, partition=partition)
                for topic, partition, key, value in messages
            ]
            return [future.get(3 * TIMEOUT_MS / 1000).offset for future in futures]

    def close(self) -> None:
        if self._producer is not None:
            self._producer.close(timeout=1)


class Reader:
    """For one thread at a time."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._consumer: KafkaConsumer | None = None
        self._positions: dict[PartitionId, int] = {}

    def ends(self, partition_ids: Sequence[PartitionId]) -> dict[PartitionId, int]:
        """The offset that the next message in each partition will get."""
        with self._connected() as consumer:
            ends = consumer.end_offsets(
                [self._address(partition_id) for partition_id in partition_ids], timeout_ms=TIMEOUT_MS // 2
            )
        return {partition_id: ends[self._address(partition_id)] for partition_id in partition_ids}

    def poll(self, positions: Mapping[PartitionId, int], wait_s: float) -> dict[PartitionId, tuple[list[Message], int]]:
        """Some of the messages from those offsets on, and for each partition that moved, where to go on from.

        Offsets need not be consecutive, and one that the log does not have stands for the oldest that is left.
        """
        addresses = {self._address(partition_id): partition_id for partition_id in positions}
        with self._connected() as consumer:
            if fresh := consumer.assignment() != addresses.keys():
                consumer.assign(list(addresses))
            for address, partition_id in addresses.items():
                if fresh or self._positions.get(partition_id) != positions[partition_id]:
                    consumer.seek(address, positions[partition_id])
            batches = consumer.poll(timeout_ms=round(wait_s * 1000))
            self._positions, moved = dict(positions), {}
            for address, partition_id in addresses.items():
                position = consumer.position(address, timeout_ms=TIMEOUT_MS)
                records = [_message(record) for record in batches.get(address, ())]
                if position is not None and (records or position != positions[partition_id]):
                    moved[partition_id], self._positions[partition_id] = (records, position), position
        return moved

    def read(self, partition_id: PartitionId, start: int, end: int) -> Iterator[tuple[list[Message], int]]:
        """Batches until offset `end` is reached or passed, each with where to go on from."""
        give_up_s = time.monotonic() + TIMEOUT_MS / 1000
        while start < end:
            if batch := self.poll({partition_id: start}, wait_s=0.5).get(partition_id):
                yield batch
                start, give_up_s = batch[1], time.monotonic() + TIMEOUT_MS / 1000
            elif time.monotonic() > give_up_s:
                with self._connected():
                    raise KafkaTimeoutError(f"nothing came from offset {start} of {self._address(partition_id)}")

    def close(self) -> None:
        consumer, self._consumer = self._consumer, None
        if consumer is not None:
            consumer.close(timeout_ms=1000)

    def _address(self, partition_id: PartitionId) -> TopicPartition:
        return TopicPartition(self._cluster.topic(partition_id[0]), partition_id[1])

    @contextmanager
    def _connected(self) -> Iterator[KafkaConsumer]:
        with self._cluster.reaching():
            try:
                self._consumer = self._consumer or self._cluster.consumer()
                yield self._consumer
            except Exception:
                self.close()
                raise


def _message(record: Any) -> Message:
    return Message(record.offset, record.timestamp, record.key, record.value)
