"""A test broker's raw messages, read and written with an ordinary client."""

from contextlib import closing

import msgspec
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition

from .processes import eventually


class RawMessage(msgspec.Struct):
    topic: str
    partition: int
    offset: int
    timestamp_ms: int
    key: bytes | None
    value: bytes | None


def partition_counts(broker):
    with closing(KafkaAdminClient(bootstrap_servers=broker)) as admin:
        return {each["name"]: len(each["partitions"]) for each in admin.describe_topics() if each["name"][:2] != "__"}


def read_all(broker):
    """By topic, partition and offset."""
    places = [TopicPartition(name, n) for name, count in sorted(partition_counts(broker).items()) for n in range(count)]
    records = {place: [] for place in places}
    with closing(KafkaConsumer(bootstrap_servers=broker, enable_auto_commit=False, fetch_max_wait_ms=100)) as consumer:
        consumer.assign(places)
        for place in places:
            consumer.seek(place, 0)
        ends = consumer.end_offsets(places)

        def read_on():
            for place, batch in consumer.poll(timeout_ms=200, max_records=10_000).items():
                records[place] += batch
            return all(consumer.position(place) >= end for place, end in ends.items())

        eventually(read_on)
    return [RawMessage(*place, r.offset, r.timestamp, r.key, r.value) for place in places for r in records[place]]


def load(broker, partitions, messages):
    """Into new topics, with the same offsets and times, since a snapshot's manifest refers to both."""
    with closing(KafkaAdminClient(bootstrap_servers=broker)) as admin:
        admin.create_topics({name: {"num_partitions": n, "replication_factor": 1} for name, n in partitions.items()})
    with closing(KafkaProducer(bootstrap_servers=broker, enable_idempotence=False)) as producer:
        for m in messages:
            sent = producer.send(m.topic, m.value, m.key, partition=m.partition, timestamp_ms=m.timestamp_ms)
            assert sent.get(60).offset == m.offset
