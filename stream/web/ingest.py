"""POST /v1/readings."""

import asyncio
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager

from fastapi import APIRouter, Request, Response
from prometheus_client import Histogram
from starlette.requests import ClientDisconnect

from ...data import clock
from ...data.messages import MAX_BODY_BYTES, decode_readings
from ..backend import Backend, UnavailableError
from ..engine.counters import Counters
from ..sources.stamping import ArrivalStamps
from .replies import JsonResponse, RefusalError

_MAX_BYTES_IN_FLIGHT = 4 * MAX_BODY_BYTES
# What a waiting request costs beyond its body, which bounds how many small ones can wait.
_REQUEST_BYTES = 16_384
_BODY_TIMEOUT_S = 120
#: A sender that goes quiet in the middle of a request for this long is cut off.
STALL_S = 15.0
# A smaller body decodes in less time than a hop to another thread takes.
_DECODE_IN_THREAD_BYTES = 16_384


class _Bodies:
    """Reads request bodies within a limit for each and a limit for all that are being worked on."""

    def __init__(self) -> None:
        self._in_flight = 0

    @asynccontextmanager
    async def hold(self, request: Request) -> AsyncIterator[bytes]:
        if request.headers.get("content-encoding", "identity").lower() != "identity":
            raise RefusalError("encoded", "send the body without compression")
        _check_size(int(request.headers.get("content-length", 0)))
        chunks, size, now_s = [], 0, asyncio.get_running_loop().time
        whole_by_s = now_s() + _BODY_TIMEOUT_S
        self._in_flight += _REQUEST_BYTES
        try:
            try:
                async with asyncio.timeout(STALL_S) as timeout:
                    async for chunk in request.stream():
                        timeout.reschedule(min(now_s() + STALL_S, whole_by_s))
                        chunks.append(chunk)
                        size += len(chunk)
                        self._in_flight += len(chunk)
                        _check_size(size)
                        if self._in_flight > _MAX_BYTES_IN_FLIGHT:
                            raise RefusalError("overloaded", "too many readings are waiting; try again shortly")
            except (TimeoutError, ClientDisconnect):
                problem = f"the body paused for {STALL_S:g} s, or took over {_BODY_TIMEOUT_S} s; send it again"
                raise RefusalError("timeout", problem) from None
            body = b"".join(chunks)
            chunks.clear()
            yield body
        finally:
            self._in_flight -= size + _REQUEST_BYTES


def _check_size(size: int) -> None:
    if size > MAX_BODY_BYTES:
        raise RefusalError("too_large", f"a body may hold {MAX_BODY_BYTES >> 20} MiB at most; send smaller batches")


def ingest_routes(backend: Backend, counters: Counters, duration: Histogram) -> APIRouter:
    router, bodies, fleet = APIRouter(), _Bodies(), backend.fleet
    stamps = ArrivalStamps(fleet)
    # Decoding takes several times a body's size, and more threads would only take turns at it.
    decoder = ThreadPoolExecutor(1, "decoder")

    def stamp(sensor: int) -> int:
        return stamps.stamp(sensor, clock.now_ms())

    @router.post("/v1/readings")
    async def post_readings(request: Request) -> Response:
        """Take one reading, an array of them, or one a line. The reply comes once they are on disk."""
        async with bodies.hold(request) as body:
            with duration.time():
                if len(body) < _DECODE_IN_THREAD_BYTES:
                    decoded = decode_readings(body, fleet, stamp)
                else:
                    decoded = await asyncio.wrap_future(decoder.submit(decode_readings, body, fleet, stamp))
                try:
                    receipt = decoded.receipt(*await asyncio.wrap_future(backend.submit(decoded.readings)))
                except UnavailableError as error:
                    raise RefusalError("unavailable", f"{error}; send the batch again") from None
        counters.count_refused(decoded.refused)
        nothing_readable = not receipt.accepted and list(receipt.reasons) == ["malformed"]
        return JsonResponse(receipt, 400 if nothing_readable else 200)

    return router
