"""POST /v1/readings."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import APIRouter, Request, Response
from prometheus_client import Histogram
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

from ...data import clock
from ...data.messages import MAX_BODY_BYTES, decode_readings
from ..backend import Backend, UnavailableError
from ..stamping import ArrivalStamps
from ..tally import Tally
from .replies import JsonResponse, RefusalError

_MAX_BYTES_IN_FLIGHT = 4 * MAX_BODY_BYTES
_BODY_TIMEOUT_S = 120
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
        chunks, size = [], 0
        try:
            try:
                async with asyncio.timeout(_BODY_TIMEOUT_S):
                    async for chunk in request.stream():
                        chunks.append(chunk)
                        size += len(chunk)
                        self._in_flight += len(chunk)
                        _check_size(size)
                        if self._in_flight > _MAX_BYTES_IN_FLIGHT:
                            raise RefusalError("overloaded", "too many readings are waiting; try again shortly")
            except (TimeoutError, ClientDisconnect):
                raise RefusalError("timeout", f"the body did not arrive whole within {_BODY_TIMEOUT_S} s") from None
            yield b"".join(chunks)
        finally:
            self._in_flight -= size


def _check_size(size: int) -> None:
    if size > MAX_BODY_BYTES:
        raise RefusalError("too_large", f"a body may hold {MAX_BODY_BYTES >> 20} MiB at most; send smaller batches")


def ingest_routes(backend: Backend, tally: Tally, duration: Histogram) -> APIRouter:
    router, bodies, fleet = APIRouter(), _Bodies(), backend.fleet
    stamps = ArrivalStamps(fleet)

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
                    decoded = await run_in_threadpool(decode_readings, body, fleet, stamp)
                try:
                    receipt = decoded.receipt(*await asyncio.wrap_future(backend.submit(decoded.readings)))
                except UnavailableError as error:
                    raise RefusalError("unavailable", f"{error}; send the batch again") from None
        tally.count_refused(decoded.refused)
        nothing_readable = not receipt.accepted and list(receipt.reasons) == ["malformed"]
        return JsonResponse(receipt, 400 if nothing_readable else 200)

    return router
