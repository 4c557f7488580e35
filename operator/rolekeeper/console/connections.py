"""Drops clients that keep us waiting. uvicorn has no deadline for a request, only one between two."""

import asyncio

import h11
from uvicorn.protocols.http.h11_impl import H11Protocol

_HEADER_SECONDS = 10
IDLE_SECONDS = 180  # longer than nginx, Traefik and Caddy keep theirs, so that it is they who close


class Connection(H11Protocol):
    _deadline: asyncio.TimerHandle | None = None
    _was_idle = False

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._wait(_HEADER_SECONDS)

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        if self._deadline:
            self._deadline.cancel()

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        # As it is after the rest of a body that we did not wait for.
        is_idle = self.conn.their_state is h11.IDLE and not self.conn.trailing_data[0]
        if is_idle or self._was_idle:  # a request's later bytes buy no more time
            self._wait(IDLE_SECONDS if is_idle else _HEADER_SECONDS)
        self._was_idle = is_idle

    def on_response_complete(self) -> None:
        super().on_response_complete()
        self._was_idle = self.conn.their_state is not h11.SEND_BODY
        self._wait(IDLE_SECONDS if self._was_idle else _HEADER_SECONDS)

    def _wait(self, seconds: float) -> None:
        if self._deadline:
            self._deadline.cancel()
        self._deadline = self.loop.call_later(seconds, self._overdue)

    def _overdue(self) -> None:
        if self.cycle and not self.cycle.response_complete and not self.flow.write_paused:
            self._wait(_HEADER_SECONDS)  # it is our turn, and a body has a deadline of its own
        else:
            self.transport.abort()  # close() would wait for a client that does not read
