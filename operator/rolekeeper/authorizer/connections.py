"""The authorizer's connections: who reads each, and how long it may wait.

A connection starts on the shortcut. At the first read which that cannot answer, it goes to aiohttp's own
handler for good, with that read untouched.
"""

import asyncio
import logging
import math
import resource
from collections.abc import Awaitable, Callable
from functools import partial
from time import monotonic
from typing import TYPE_CHECKING, Any, cast

import aiohttp
from aiohttp import web

from rolekeeper.authorizer.wire import LIMITS, AnswerNow

if TYPE_CHECKING:
    from rolekeeper.authorizer.shortcut import Shortcut

log = logging.getLogger(__name__)

_TESTED_AIOHTTP = "3.14."
_HEADER_SECONDS = 10
_IDLE_SECONDS = 180  # longer than nginx, Traefik and Caddy keep theirs, so that it is they who close
_SPARE_FILES = 64  # for the event loop, the issuer's keys and the cluster's watches
_WARNING_SECONDS = 60

Handler = Callable[[web.BaseRequest], Awaitable[web.Response]]


class Server(web.Server):
    def __init__(self, handler: Handler, answer_now: AnswerNow, **options: Any) -> None:
        super().__init__(partial(_without_deadline, handler), **LIMITS, **options)
        self._new_shortcut = _shortcuts(answer_now)
        self._pool = _Pool()

    def __call__(self) -> Any:
        return _Connection(self._pool, self._new_shortcut(), super().__call__)

    def pre_shutdown(self) -> None:
        super().pre_shutdown()
        self._pool.close()


def _shortcuts(answer_now: AnswerNow) -> Callable[[], "Shortcut | None"]:
    if not aiohttp.__version__.startswith(_TESTED_AIOHTTP):
        log.warning(
            "aiohttp %s is untested, so forward-auth takes its slower path: install %s* for full speed",
            aiohttp.__version__,
            _TESTED_AIOHTTP,
        )
        return lambda: None
    from rolekeeper.authorizer.shortcut import Shortcut  # another aiohttp may lack what this imports

    return partial(Shortcut, answer_now)


async def _without_deadline(handler: Handler, request: web.BaseRequest) -> web.Response:
    """The headers are in, and a body has a deadline of its own."""
    connection = request.transport.get_protocol() if request.transport else None
    if not isinstance(connection, _Connection):  # the client has gone
        return await handler(request)
    connection.wait(math.inf)
    try:
        return await handler(request)
    finally:
        connection.wait(_IDLE_SECONDS)
        # The rest of a body that we did not wait for would pass for the start of a request.
        request.content.on_eof(partial(connection.wait, _IDLE_SECONDS))


class _Connection(asyncio.Protocol):
    def __init__(
        self, pool: "_Pool", shortcut: "Shortcut | None", new_handler: Callable[[], asyncio.Protocol]
    ) -> None:
        self._pool, self._shortcut, self._new_handler = pool, shortcut, new_handler
        self.handler: asyncio.Protocol | None = None
        self.wait(_HEADER_SECONDS)

    def wait(self, seconds: float) -> None:
        self.since, self.patience = monotonic(), seconds

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self._pool.add(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self._pool.discard(self)
        if self.handler:
            self.handler.connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        if self.handler is None:
            if self._shortcut and (answer := self._shortcut.answer(data)):
                self.since, self.patience = monotonic(), _IDLE_SECONDS
                self.transport.write(answer)
                return
            self.handler = self._new_handler()
            self.handler.connection_made(self.transport)
        if self.patience == _IDLE_SECONDS:  # a request begins, and its later bytes buy no more time
            self.wait(_HEADER_SECONDS)
        self.handler.data_received(data)

    # A client that does not read its answers must not fill our memory.
    def pause_writing(self) -> None:
        if self.handler:
            self.handler.pause_writing()
        else:
            self.transport.pause_reading()

    def resume_writing(self) -> None:
        if self.handler:
            self.handler.resume_writing()
        else:
            self.transport.resume_reading()


class _Pool:
    """The open connections. One timer looks at them all, so that a request need not set any."""

    def __init__(self) -> None:
        self._open: set[_Connection] = set()
        self._limit = limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        self._most = math.inf if limit == resource.RLIM_INFINITY else max(limit - _SPARE_FILES, limit // 2)
        self._warned = -math.inf
        self._drop_overdue()

    def add(self, connection: _Connection) -> None:
        if len(self._open) >= self._most:
            self._make_room()
        self._open.add(connection)

    def discard(self, connection: _Connection) -> None:
        self._open.discard(connection)

    def close(self) -> None:
        """aiohttp closes its own, once they are answered."""
        self._timer.cancel()
        for connection in [each for each in self._open if each.handler is None]:
            connection.transport.close()

    def _make_room(self) -> None:
        """With no file left, uvloop would turn every new connection away, and say nothing."""
        if monotonic() - self._warned > _WARNING_SECONDS:
            self._warned = monotonic()
            log.warning(
                "running out of open files, with %d connections and a limit of %d, so closing those "
                "that have waited longest: raise the limit (ulimit -n), or let only the proxy connect",
                len(self._open),
                self._limit,
            )
        if waiting := [each for each in self._open if each.patience < math.inf]:
            self._drop(min(waiting, key=lambda each: each.since))

    def _drop_overdue(self) -> None:
        self._timer = asyncio.get_running_loop().call_later(1, self._drop_overdue)
        now = monotonic()
        for connection in [each for each in self._open if now - each.since > each.patience]:
            self._drop(connection)

    def _drop(self, connection: _Connection) -> None:
        self.discard(connection)
        connection.transport.abort()  # close() would wait for a client that does not read
