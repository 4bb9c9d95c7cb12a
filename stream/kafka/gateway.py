"""The service's backend in fleet mode: readings go to Kafka, and are acknowledged once the brokers have them."""

import threading
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self

import numpy as np

from ...data import clock
from ...data.readings import Outcome, Readings, screen
from ...models._arrays import Floats, Ints
from ...models.solar.sun import SunTables
from ..backend import Outcomes, UnavailableError
from ..engine.counters import Counters
from ..engine.status import LiveFigures
from .broker_monitor import BrokerMonitor
from .clients import Writer
from .cluster import Cluster
from .formats import reading_messages
from .recorder import Recorder

_SENDERS = 16


class Gateway:
    """It refuses what needs no memory to judge. Only a worker can tell a repeat or a late reading.

    Refused values are sent on all the same, because they show a wrong unit or clock. The workers count them.
    """

    def __init__(self, cluster: Cluster, counters: Counters, brokers: BrokerMonitor, recorder: Recorder) -> None:
        self.fleet = counters.fleet
        self._cluster, self._brokers, self._recorder = cluster, brokers, recorder
        self._writer = Writer(cluster)
        self._sun = SunTables([site.station for site in self.fleet.sites])
        self._lock = threading.Lock()
        self._senders = ThreadPoolExecutor(_SENDERS, "gateway")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._senders.shutdown()
        self._writer.close()

    @property
    def trouble(self) -> str | None:
        return self._brokers.trouble

    def submit(self, readings: Readings) -> Future[Outcomes]:
        return self._senders.submit(self._forward, readings)

    def live(self, site: int) -> LiveFigures:
        return self._recorder.live(self.fleet.sites[site])

    def newest(self) -> tuple[Ints, Floats]:
        return self._recorder.newest_ms, self._recorder.newest_ghi

    def _forward(self, readings: Readings) -> Outcomes:
        if trouble := self.trouble:
            raise UnavailableError(trouble)
        ghi = self.fleet.in_watts(readings).ghi
        with self._lock:
            sun = self._sun.locate(self.fleet.site_of[readings.sensor], readings.time_ms)
        clock.confirm_step(readings.time_ms)
        outcome, limit = screen(readings.time_ms, ghi, sun, clock.now_ms())
        self._writer.send(reading_messages(self._cluster, self.fleet, readings))
        outcome[(outcome == Outcome.SCORED) & np.isnan(ghi)] = Outcome.MISSING
        return outcome, limit
