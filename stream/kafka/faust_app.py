"""The Faust app: group membership, the stream of readings and the producer of results."""

import asyncio
import tempfile
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import faust
from aiokafka.errors import KafkaError
from faust.exceptions import ProducerSendError

from ..backend import UnavailableError
from .clients import Message, Outgoing
from .cluster import TIMEOUT_MS, Cluster
from .scorer import Scorer

_STOP_TIMEOUT_S = 10


class FaustCrashedError(Exception):
    """Faust gave up, as it does when a commit fails. It cannot be started again in the same process."""


def faust_app(cluster: Cluster, scratch: str) -> tuple[faust.App, faust.TopicT]:
    """An app in the workers' group, with no tables, web server or topics of its own; and the readings topic."""
    settings, credentials = cluster.settings, None
    if settings.sasl:
        credentials = faust.SASLCredentials(
            username=settings.username, password=cluster.password, ssl_context=cluster.tls, mechanism=settings.sasl
        )
    app = faust.App(
        f"{settings.prefix}.workers",
        broker=[f"kafka://{broker}" for broker in settings.brokers],
        broker_credentials=credentials or cluster.tls,
        broker_client_id="rampwatch-worker",
        broker_session_timeout=settings.session_timeout,
        broker_heartbeat_interval=settings.session_timeout / 10,
        broker_request_timeout=max(90, settings.session_timeout),
        broker_max_poll_records=2000,
        consumer_auto_offset_reset="earliest",
        datadir=scratch,
        key_serializer="raw",
        value_serializer="raw",
        producer_acks=-1,
        producer_max_batch_size=256 * 1024,
        producer_request_timeout=TIMEOUT_MS / 1000,
        stream_buffer_maxsize=4096,
        stream_wait_empty=False,
        table_standby_replicas=0,
        topic_allow_declare=False,
        topic_disable_leader=True,
        web_enabled=False,
    )
    return app, app.topic(cluster.topic("readings"), key_type=bytes, value_type=bytes)


async def run_worker(cluster: Cluster, scorer: Scorer, stop: threading.Event) -> None:
    """Work until `stop` is set."""
    with tempfile.TemporaryDirectory(prefix="rampwatch-faust-") as scratch:
        app, readings = faust_app(cluster, scratch)

        @app.agent(readings)
        async def score(stream: faust.StreamT[bytes]) -> None:
            # `stream.events()` would give the same through one more generator.
            async for _ in stream:
                message = stream.current_event.message  # type: ignore[union-attr]
                timestamp_ms = round((message.timestamp or 0) * 1000)
                await scorer.receive(
                    message.partition, Message(message.offset, timestamp_ms, message.key, message.value)
                )

        @app.on_partitions_assigned.connect
        async def take(_: Any, /, *arguments: Any, **__: Any) -> None:
            scorer.assign([each.partition for each in arguments[0]])

        @app.on_partitions_revoked.connect
        async def release(*_: object, **__: object) -> None:
            await scorer.release()

        async def send(messages: Sequence[Outgoing]) -> None:
            try:
                async with asyncio.timeout(3 * TIMEOUT_MS / 1000):
                    futures = [
                        await app.producer.send(cluster.topic(topic), key, value, partition, None, None)
                        for topic, partition, key, value in messages
                    ]
                    # Faust only logs a failed send, unless its future is awaited.
                    await asyncio.gather(*futures)
            except (KafkaError, ProducerSendError, TimeoutError) as error:
                raise UnavailableError(f"Kafka did not take the results ({error!r:.200})") from error

        starting, scoring = asyncio.create_task(app.start()), asyncio.create_task(scorer.run(send))
        while not (stop.is_set() or scoring.done() or app.crashed or (starting.done() and starting.exception())):
            await asyncio.sleep(0.1)
        crash = app.crash_reason or (starting.exception() if starting.done() else None)
        await scorer.release()
        scoring.cancel()
        with suppress(Exception):  # What is left to do is to leave the group politely.
            await asyncio.wait_for(app.stop(), _STOP_TIMEOUT_S)
        with suppress(asyncio.CancelledError):
            await scoring
        if not stop.is_set():
            raise FaustCrashedError(repr(crash))
