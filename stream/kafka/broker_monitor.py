"""A thread that keeps in touch with the brokers, and says when it has lost them."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

from ...data import clock
from ...data.errors import UserError
from ..backend import UnavailableError
from ..backoff import Backoff
from .clients import PartitionId, Reader
from .cluster import Cluster

_LOOK_EVERY_S = 1.0
_LONGEST_PAUSE_S = 10

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class EndOffsets:
    """Where partitions ended at a moment: whoever has read that far has everything that was sent before it.

    Attributes:
        monotonic_s: The moment, for intervals.
        recovered_s: When the brokers last came back from an outage, on that same clock.
    """

    ends: dict[PartitionId, int]
    time_ms: int
    monotonic_s: float
    recovered_s: float


class BrokerMonitor:
    """Creates the topics, then looks each second at where `partition_ids` end.

    Attributes:
        trouble: Why the brokers cannot be used, while that lasts.
        mistake: A setting that no retry can mend. `on_config_error` is called when there is one.
    """

    def __init__(
        self, cluster: Cluster, partition_ids: Sequence[PartitionId], on_config_error: Callable[[], None]
    ) -> None:
        self.partition_ids = partition_ids
        self.end_offsets: EndOffsets | None = None
        self.trouble: str | None = f"not yet connected to Kafka at {', '.join(cluster.settings.brokers)}"
        self.config_error: UserError | None = None
        self._cluster, self._on_config_error = cluster, on_config_error
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="broker monitor", daemon=True)

    @property
    def ends(self) -> dict[PartitionId, int]:
        """Where the partitions ended at the last look."""
        return self.end_offsets.ends if self.end_offsets else {}

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()

    def _run(self) -> None:
        reader, backoff, pause_s = Reader(self._cluster), Backoff(_LONGEST_PAUSE_S), 0.0
        recovered_s = -float("inf")
        while not self._stop.wait(pause_s):
            try:
                if self.trouble:
                    self._cluster.create_topics()
                moment = clock.now_ms(), time.monotonic()
                ends = reader.ends(self.partition_ids)
            except UnavailableError as error:
                self.trouble, pause_s = str(error), backoff.failed()
                log.warning("%s; trying again in %.1f s", error, pause_s)
                continue
            except UserError as error:
                self.config_error = error
                self._on_config_error()
                break
            if self.trouble:
                log.info("Connected to Kafka at %s", ", ".join(self._cluster.settings.brokers))
            if backoff.succeeded() and self.end_offsets is not None:
                recovered_s = moment[1]
            self.end_offsets, self.trouble, pause_s = EndOffsets(ends, *moment, recovered_s), None, _LOOK_EVERY_S
        reader.close()
