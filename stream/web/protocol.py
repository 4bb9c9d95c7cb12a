"""HTTP connections that cannot be held open for nothing. uvicorn itself waits for a request's head for ever."""

import asyncio

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from . import ingest


class HeaderTimeoutProtocol(HttpToolsProtocol):
    _deadline: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._await_head(True)

    def on_message_begin(self) -> None:
        super().on_message_begin()
        self._await_head(True)

    def on_headers_complete(self) -> None:
        self._await_head(False)
        super().on_headers_complete()

    def connection_lost(self, exc: Exception | None) -> None:
        self._await_head(False)
        super().connection_lost(exc)

    def _await_head(self, awaited: bool) -> None:
        if self._deadline:
            self._deadline.cancel()
        self._deadline = self.loop.call_later(ingest.STALL_S, self.transport.close) if awaited else None
