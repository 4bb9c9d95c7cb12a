"""The connection to the broker. A message is acknowledged only once its readings are durable."""

import logging
import queue
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, Self

from paho.mqtt.client import Client, ConnectFlags, MQTTMessage, topic_matches_sub
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from ...data import clock
from ...data.config import Config, read_secret
from ...data.errors import quoted
from ...data.messages import Receipt
from ...data.settings import MqttSettings
from ...models._arrays import NEVER
from ..backend import Backend, UnavailableError
from ..backoff import Backoff
from ..engine.counters import Counters
from ..metrics.exposition import Sample
from .mqtt_payloads import Arrival, Payloads

PASSWORD_VARIABLE = "RAMPWATCH_MQTT_PASSWORD"
KEY_PASSWORD_VARIABLE = "RAMPWATCH_MQTT_KEY_PASSWORD"
_KEEPALIVE_S = 30
_LONGEST_PAUSE_S = 10
_AT_ONCE = 1000
_WARN_EVERY_S = 60

# The connection that it came on, the message, and how it arrived.
_Waiting = tuple[int, MQTTMessage, Arrival]

log = logging.getLogger(__name__)


class MqttFeed:
    """The session is persistent, so the broker keeps what comes while we are away."""

    def __init__(self, config: Config, settings: MqttSettings, counters: Counters) -> None:
        self._counters, self._payloads = counters, Payloads(config.fleet)
        own = (t for t in self._payloads.sensor_of_topic if not any(topic_matches_sub(f, t) for f in settings.topics))
        self._topics = list(dict.fromkeys([*settings.topics, *own]))
        self._address = settings.host, settings.port or (8883 if settings.tls else 1883)
        self._client = _client(config, settings)
        # When this is full the network thread waits, which holds back a broker that sends at QoS 0.
        self._waiting: queue.Queue[_Waiting] = queue.Queue(10 * _AT_ONCE)
        self._connection, self._resumed_ms = 0, NEVER
        self._acknowledging = threading.Lock()
        self._taken = self._dropped = 0
        self._warned_s: dict[str, float] = {}
        self._refusal: str | None = None
        self._stop = threading.Event()
        #: Why no readings can come, while that lasts.
        self.trouble: str | None = "not yet connected to MQTT at {}:{}".format(*self._address)

    def start(self, backend: Backend, on_failure: Callable[[], None]) -> Self:
        self._backend, self._on_failure, self.failed = backend, on_failure, False
        client = self._client
        client.on_connect, client.on_subscribe, client.on_message = self._connected, self._subscribed, self._received
        client.on_disconnect = lambda *_: self._lost("the connection ended")
        self._threads = [threading.Thread(target=job, name="mqtt", daemon=True) for job in (self._work, self._talk)]
        for thread in self._threads:
            thread.start()
        return self

    def close(self) -> None:
        self._stop.set()
        self._threads[0].join()
        self._client.disconnect()
        self._threads[1].join(2)

    def samples(self) -> Iterator[Sample]:
        yield "mqtt_up", (), self.trouble is None
        yield "mqtt_messages_total", (), self._taken
        yield "mqtt_stale_readings_total", (), self._dropped

    def _talk(self) -> None:
        """paho's own loop would retry too, but without saying why a connection failed."""
        backoff, pause_s = Backoff(_LONGEST_PAUSE_S), 0.0
        while not self._stop.wait(pause_s):
            began_s, self._refusal = time.monotonic(), None
            try:
                self._client.connect(*self._address, keepalive=_KEEPALIVE_S)
                while self._client.loop(timeout=1) == MQTTErrorCode.MQTT_ERR_SUCCESS:
                    pass
            except (OSError, ValueError) as error:
                self._lost(getattr(error, "strerror", None) or str(error))
            if time.monotonic() - began_s > _LONGEST_PAUSE_S:
                backoff.succeeded()
            pause_s = backoff.failed()

    def _connected(self, client: Client, _: Any, flags: ConnectFlags, reason: ReasonCode, __: Any) -> None:
        if reason.is_failure:
            self._refusal = f"it refuses us ({reason}); check mqtt.username and the password"
            self._lost(self._refusal)
            return
        self._resumed_ms = clock.now_ms() if flags.session_present else NEVER
        client.subscribe([(topic, 1) for topic in self._topics])

    def _subscribed(self, _: Client, __: Any, ___: int, grants: list[ReasonCode], ____: Any) -> None:
        weak = [topic for topic, grant in zip(self._topics, grants, strict=False) if grant.value != 1]
        if weak:
            self._report(f"it does not grant QoS 1 on {quoted(weak[0])}; check its access rules")
        else:
            self.trouble = None
            self._warned_s.clear()
            log.info("Connected to MQTT at %s:%d", *self._address)

    def _lost(self, why: str) -> None:
        # A message's number means something only on its own connection. The broker sends it again on the next.
        with self._acknowledging:
            self._connection += 1
        if not self._stop.is_set():
            self._report(self._refusal or why)

    def _report(self, why: str) -> None:
        self.trouble = "MQTT at {}:{}: {}".format(*self._address, why)
        self._warn(why, self.trouble)

    def _warn(self, subject: str, text: str) -> None:
        if time.monotonic() - self._warned_s.get(subject, -_WARN_EVERY_S) >= _WARN_EVERY_S:
            self._warned_s[subject] = time.monotonic()
            log.warning("%s", text)

    def _received(self, _: Client, __: Any, message: MQTTMessage) -> None:
        arrival = Arrival(message.topic, bytes(message.payload), message.retain, clock.now_ms(), self._resumed_ms)
        while not self._stop.is_set():
            with suppress(queue.Full):
                return self._waiting.put((self._connection, message, arrival), timeout=0.2)
        return None

    def _work(self) -> None:
        try:
            while not self._stop.is_set():
                batch: list[_Waiting] = []
                with suppress(queue.Empty):
                    while len(batch) < _AT_ONCE:
                        batch.append(self._waiting.get(block=not batch, timeout=0.2))
                if batch and self._store([arrival for _, _, arrival in batch]):
                    self._acknowledge(batch)
        except Exception:
            log.exception("The MQTT feed failed, so the service is stopping; the broker still has the messages")
            self.failed = True
            self._on_failure()

    def _store(self, arrivals: Sequence[Arrival]) -> bool:
        """Returns once they are durable, or false if the service stops first."""
        decoded, dropped = self._payloads.decode(arrivals)
        backoff, pause_s = Backoff(_LONGEST_PAUSE_S), 0.0
        while not self._stop.wait(pause_s):
            try:
                receipt = decoded.receipt(*self._backend.submit(decoded.readings).result())
            except UnavailableError:
                pause_s = backoff.failed()
                continue
            self._taken, self._dropped = self._taken + len(arrivals), self._dropped + dropped
            self._counters.count_refused(decoded.refused)
            self._explain(receipt, dropped)
            return True
        return False

    def _acknowledge(self, batch: Sequence[_Waiting]) -> None:
        with self._acknowledging:
            for connection, message, _ in batch:
                if connection == self._connection:
                    self._client.ack(message.mid, message.qos)

    def _explain(self, receipt: Receipt, dropped: int) -> None:
        """MQTT carries no reply, so the log is where a sender's mistakes show."""
        for error in receipt.errors:
            whose = f" of {quoted(error.sensor)}" if error.sensor else ""
            self._warn(error.reason, f"Refusing MQTT readings{whose} as {error.reason}: {error.message}")
        if dropped:
            self._warn("stale", "Dropping MQTT values that have no time and waited at the broker")


def _client(config: Config, settings: MqttSettings) -> Client:
    client = Client(
        CallbackAPIVersion.VERSION2,
        settings.client_id,
        clean_session=False,
        reconnect_on_failure=False,
        manual_ack=True,
    )
    # Without this, paho writes from whichever thread acknowledges, at the same time as from its own.
    client.on_socket_register_write = lambda *_: None
    if settings.username:
        password = read_secret(PASSWORD_VARIABLE, config.optional_path(settings.password_file))
        client.username_pw_set(settings.username, password)
    if settings.tls:
        client.tls_set_context(config.tls_context("mqtt", settings, read_secret(KEY_PASSWORD_VARIABLE, None)))
    return client
