"""Telling which MQTT messages have waited at the broker, which does not say so itself.

A broker sends only so many messages that we have not acknowledged, and holds the rest. So each acknowledgement is
followed by a probe: a request that the broker answers after sending what the acknowledgement has released. A message
that comes before that answer may have been held. If the broker has then sent fewer than it can, it holds no more.
"""

from collections import deque
from typing import NamedTuple

from ...models._arrays import NEVER

#: A message that may be older than this cannot be stamped on arrival.
LONGEST_WAIT_MS = 1000


class _Probe(NamedTuple):
    sent_ms: int
    acknowledged: int


class Backlog:
    """For one connection. `resumed` is whether the broker had kept a session, and so perhaps messages."""

    def __init__(self, resumed: bool, now_ms: int) -> None:
        self.last_arrival_ms = now_ms
        self._held_since_ms: int | None = NEVER if resumed else None
        self._probes: deque[_Probe] = deque()
        self._received = self._acknowledged = 0
        self._most_in_flight = 1

    def has_waited(self, qos: int, now_ms: int) -> bool:
        """Note a message's arrival, and say whether it may be too old to stamp."""
        self.last_arrival_ms = now_ms
        self._received += qos > 0
        self._most_in_flight = max(self._most_in_flight, self._received - self._acknowledged)
        if not self._probes:
            self._held_since_ms = None
        return self._held_since_ms is not None and now_ms - self._held_since_ms > LONGEST_WAIT_MS

    def probed(self, acknowledged: int, now_ms: int) -> None:
        """Note that a probe is about to be sent, after acknowledgements of that many messages at QoS 1."""
        self._acknowledged += acknowledged
        self._probes.append(_Probe(now_ms, self._acknowledged))
        if self._held_since_ms is None:
            self._held_since_ms = self.last_arrival_ms

    def answered(self) -> None:
        """Note the answer to the oldest probe."""
        if self._probes:
            probe = self._probes.popleft()
            if self._received - probe.acknowledged < self._most_in_flight:
                self._held_since_ms = probe.sent_ms if self._probes else None
