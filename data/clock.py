"""The wall clock, which does not follow a large step back until there is reason to.

Such a step would put every sound reading in the future, where it is refused. A step forward costs no reading, and is
what a machine does when it wakes or first hears from a time server.
"""

import logging
import statistics
import threading
import time
from collections.abc import Iterable

_LARGE_STEP_MS = 30_000
_DOUBT_MS = 3_600_000

log = logging.getLogger(__name__)


class Clock:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._offset_ms = _system_ms() - _steady_ms()
        self._doubted_since_ms: int | None = None

    def now_ms(self) -> int:
        with self._lock:
            system_ms, steady_ms = _system_ms(), _steady_ms()
            step_ms = system_ms - steady_ms - self._offset_ms
            if step_ms < -_LARGE_STEP_MS:
                if self._doubted_since_ms is None:
                    self._doubted_since_ms = steady_ms
                    log.warning("The system clock stepped back by %.0f s; keeping the former time", -step_ms / 1000)
                if steady_ms - self._doubted_since_ms < _DOUBT_MS:
                    return steady_ms + self._offset_ms
            if step_ms > _LARGE_STEP_MS:
                log.warning("The system clock stepped forward by %.0f s", step_ms / 1000)
            self._follow()
            return system_ms

    def confirm_step(self, stamps_ms: Iterable[int]) -> None:
        """Believe a step back if the stamps of readings that have just arrived bear it out."""
        kept_ms = self.now_ms()
        if self._doubted_since_ms is not None and (stamps := list(stamps_ms)):
            with self._lock:
                system_ms = _system_ms()
                if abs(statistics.median_low(stamps) - system_ms) < (kept_ms - system_ms) / 2:
                    self._follow()

    def trouble(self) -> str | None:
        if self._doubted_since_ms is None:
            return None
        return "This machine's clock has stepped back. The former time is kept for an hour; check the clock"

    def _follow(self) -> None:
        if self._doubted_since_ms is not None:
            log.info("Following the system clock again")
        self._offset_ms, self._doubted_since_ms = _system_ms() - _steady_ms(), None


def _system_ms() -> int:
    return time.time_ns() // 1_000_000


def _steady_ms() -> int:
    return time.monotonic_ns() // 1_000_000


_CLOCK = Clock()
now_ms, confirm_step, trouble = _CLOCK.now_ms, _CLOCK.confirm_step, _CLOCK.trouble
