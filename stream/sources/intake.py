"""Where every source in the service hands its readings over."""

import asyncio

from ...data.messages import Decoded, Receipt
from ..backend import Backend, Outcomes
from ..engine.counters import Counters


class Intake:
    """Both methods return once the readings are durable, or raise `UnavailableError` with none acknowledged."""

    def __init__(self, backend: Backend, counters: Counters) -> None:
        self._backend, self._counters = backend, counters

    def store(self, decoded: Decoded) -> Receipt:
        return self._receipt(decoded, self._backend.submit(decoded.readings).result())

    async def store_async(self, decoded: Decoded) -> Receipt:
        return self._receipt(decoded, await asyncio.wrap_future(self._backend.submit(decoded.readings)))

    def _receipt(self, decoded: Decoded, outcomes: Outcomes) -> Receipt:
        self._counters.count_refused(decoded.refused)
        return decoded.receipt(*outcomes)
