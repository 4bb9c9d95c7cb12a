"""Reaching the brokers: security, topics and which partition a site belongs to."""

import ssl
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any, Literal, get_args

import msgspec
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer
from kafka.errors import KafkaError, TopicAlreadyExistsError
from kafka.partitioner import murmur2

from ...data.config import Config
from ...data.errors import ConfigError
from ...data.secrets import read_secret
from ...data.settings import KafkaSettings
from ...models.solar.station import to_ms
from ..backend import UnavailableError

PASSWORD_VARIABLE = "RAMPWATCH_KAFKA_PASSWORD"
KEY_PASSWORD_VARIABLE = "RAMPWATCH_KAFKA_KEY_PASSWORD"
#: What we send stays under this, well within Kafka's default limit of 1 MB.
MAX_MESSAGE_BYTES = 800_000
TIMEOUT_MS = 10_000

Topic = Literal[
    "readings", "events", "alerts", "days", "rejects", "accepted", "status", "calibrations", "snapshots", "manifests"
]
_COMPACTED = ("calibrations", "snapshots", "manifests")
_ONE_PARTITION = ("calibrations", "manifests")
_HOUR_MS = 3_600_000


class Cluster:
    def __init__(self, settings: KafkaSettings, tls: ssl.SSLContext | None = None, password: str | None = None) -> None:
        self.settings, self.tls, self.password = settings, tls, password

    @classmethod
    def of(cls, config: Config, settings: KafkaSettings | None = None) -> "Cluster":
        """From the configuration's `[kafka]` table, or from `settings` with that file's paths."""
        if (settings := settings or config.settings.kafka) is None:
            raise ConfigError(f'{config.path} has no [kafka] table; add one, with brokers = ["HOST:PORT"]')
        password = read_secret(PASSWORD_VARIABLE, config.optional_path(settings.password_file))
        if settings.sasl and not password:
            raise ConfigError(f"{config.path}: kafka.sasl needs a password; set {PASSWORD_VARIABLE} or password_file")
        tls = config.tls_context("kafka", settings, read_secret(KEY_PASSWORD_VARIABLE, None)) if settings.tls else None
        return cls(settings, tls, password)

    def topic(self, topic: Topic) -> str:
        return f"{self.settings.prefix}.{topic}"

    def partitions(self, topic: Topic) -> int:
        return 1 if topic in _ONE_PARTITION else self.settings.partitions

    def partition_of(self, site: str) -> int:
        """Where Kafka's Java client puts a message that has the site's id as its key."""
        return int(murmur2(site.encode()) & 0x7FFFFFFF) % self.settings.partitions

    def producer(self) -> KafkaProducer:
        # One request at a time keeps the order through retries. Repeats do no harm, so idempotence adds nothing.
        return KafkaProducer(
            **self._client(),
            acks="all",
            enable_idempotence=False,
            max_in_flight_requests_per_connection=1,
            batch_size=256 * 1024,
            linger_ms=2,
            delivery_timeout_ms=2 * TIMEOUT_MS,
            max_block_ms=TIMEOUT_MS,
            allow_auto_create_topics=False,
        )

    def consumer(self) -> KafkaConsumer:
        """One that is in no group: its user assigns partitions and keeps offsets."""
        return KafkaConsumer(
            **self._client(),
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            max_poll_records=20_000,
            fetch_max_wait_ms=100,
            allow_auto_create_topics=False,
        )

    def create_topics(self) -> None:
        """Create those that are missing, and check that the others are partitioned as configured."""
        with self._admin() as (admin, existing):
            for topic in get_args(Topic):
                name, partitions = self.topic(topic), self.partitions(topic)
                if name not in existing:
                    self._create(admin, topic)
                elif existing[name] != partitions:
                    raise ConfigError(
                        f"topic {name} has {existing[name]} partitions, not {partitions}; "
                        "set kafka.partitions to match, or take another kafka.prefix"
                    )

    def as_found(self) -> "Cluster":
        """The same cluster, with as many partitions as its readings topic has."""
        with self._admin() as (_, existing):
            if (partitions := existing.get(self.topic("readings"))) is None:
                raise ConfigError(f"there is no topic {self.topic('readings')}; start a worker, or pass its --config")
        return Cluster(msgspec.structs.replace(self.settings, partitions=partitions), self.tls, self.password)

    @contextmanager
    def _admin(self) -> Iterator[tuple[KafkaAdminClient, dict[str, int]]]:
        """A client, and how many partitions each existing topic has."""
        with self.reaching(), closing(KafkaAdminClient(**self._client())) as admin:
            yield (
                admin,
                {each["name"]: len(each["partitions"]) for each in admin.describe_topics() if each["partitions"]},
            )

    @contextmanager
    def reaching(self) -> Iterator[None]:
        """Turns whatever goes wrong with the brokers into an `UnavailableError` that says what to check."""
        try:
            yield
        except (KafkaError, OSError) as error:
            security = ", and the TLS and SASL settings" if self.tls or self.settings.sasl else ""
            raise UnavailableError(
                f"Kafka at {', '.join(self.settings.brokers)} does not answer ({str(error)[:200]}); "
                f"check that it runs, and its address{security}"
            ) from error

    def _create(self, admin: KafkaAdminClient, topic: Topic) -> None:
        if topic in _COMPACTED:
            # Only closed segments are compacted, and the default closes one a week.
            configs = {"cleanup.policy": "compact", "segment.ms": 600_000, "delete.retention.ms": _HOUR_MS}
        else:
            keep_ms = _HOUR_MS if topic == "status" else to_ms(self.settings.retention)
            configs = {"cleanup.policy": "delete", "retention.ms": keep_ms, "segment.ms": max(keep_ms // 7, 600_000)}
        if topic == "readings":
            configs["message.timestamp.type"] = "LogAppendTime"
        options = {
            "num_partitions": self.partitions(topic),
            "replication_factor": self.settings.replication or -1,
            "configs": {key: str(value) for key, value in configs.items()},
        }
        with suppress(TopicAlreadyExistsError):
            admin.create_topics({self.topic(topic): options})

    def _client(self) -> dict[str, Any]:
        sasl = self.settings.sasl
        return {
            "bootstrap_servers": list(self.settings.brokers),
            "client_id": "rampwatch",
            "bootstrap_timeout_ms": TIMEOUT_MS // 3,
            "request_timeout_ms": TIMEOUT_MS,
            "reconnect_backoff_max_ms": 2000,
            "security_protocol": ("SASL_" if sasl else "") + ("SSL" if self.tls else "PLAINTEXT"),
            "ssl_context": self.tls,
            "sasl_mechanism": sasl,
            "sasl_plain_username": self.settings.username,
            "sasl_plain_password": self.password,
        }
