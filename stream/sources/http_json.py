"""Readings that senders post as JSON."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

from ...data import clock
from ...data.config import Config
from ...data.messages import Decoded, Receipt, decode_readings
from .base import BodySource
from .intake import Intake
from .stamping import ArrivalStamps

# A smaller body decodes in less time than a hop to another thread takes.
_DECODE_IN_THREAD_BYTES = 16_384


class JsonSource(BodySource):
    name = "HTTP"
    path = "/v1/readings"
    route_name = "post_readings"

    def __init__(self, config: Config, intake: Intake) -> None:
        super().__init__(config, intake)
        self._stamps = ArrivalStamps(self.fleet)
        # Decoding takes several times a body's size, and more threads would only take turns at it.
        self._decoder = ThreadPoolExecutor(1, "decoder")

    async def receive(self, body: bytes) -> Receipt:
        """Take one reading, an array of them, or one a line. The reply comes once they are on disk."""
        if len(body) < _DECODE_IN_THREAD_BYTES:
            decoded = self._decode(body)
        else:
            decoded = await asyncio.wrap_future(self._decoder.submit(self._decode, body))
        return await self.intake.store_async(decoded, self.name)

    def _decode(self, body: bytes) -> Decoded:
        return decode_readings(body, self.fleet, lambda sensor: self._stamps.stamp(sensor, clock.now_ms()))
