"""Answers a proxy's usual request straight from aiohttp's parser.

A task, a request object and a response object cost more than the decision does. So a connection starts
here, and stays for as long as each read is exactly one plain GET of forward-auth. At anything else it is
handed to aiohttp's own handler for good, with that read untouched.
"""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any, cast

from aiohttp import web
from aiohttp.base_protocol import BaseProtocol
from aiohttp.http import HttpProcessingError, HttpRequestParser
from aiohttp.streams import EMPTY_PAYLOAD
from aiohttp.tcp_helpers import tcp_keepalive

from rolekeeper.authorizer.wire import MAX_HEADER, Answer, Headers

FORWARD_AUTH = "/v1/forward-auth"
_REQUEST_LINE = f"GET {FORWARD_AUTH} HTTP/1.1\r\n".encode()
_IDLE_SECONDS = 3600

AnswerNow = Callable[[Headers], Answer | None]  # None if it would have to wait


class ShortcutServer(web.Server):
    def __init__(
        self,
        handler: Callable[[web.BaseRequest], Awaitable[web.Response]],
        answer_now: AnswerNow,
        **options: Any,
    ) -> None:
        super().__init__(handler, max_line_size=MAX_HEADER, max_field_size=MAX_HEADER, **options)
        self._answer_now = answer_now
        self._open: set[asyncio.Transport] = set()

    def __call__(self) -> Any:
        return _Connection(self._answer_now, super().__call__, self._open)

    def pre_shutdown(self) -> None:
        super().pre_shutdown()
        for transport in list(self._open):
            transport.close()


class _Connection(asyncio.Protocol):
    def __init__(
        self, answer_now: AnswerNow, usual: Callable[[], asyncio.Protocol], all_open: set[asyncio.Transport]
    ) -> None:
        self._answer_now, self._usual, self._all_open = answer_now, usual, all_open
        self._loop = loop = asyncio.get_running_loop()
        self._parser = HttpRequestParser(BaseProtocol(loop), loop, MAX_HEADER, max_field_size=MAX_HEADER)
        self._used = True

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        tcp_keepalive(self._transport)
        self._all_open.add(self._transport)
        self._close_if_idle()

    def connection_lost(self, exc: Exception | None) -> None:
        self._all_open.discard(self._transport)
        self._timer.cancel()

    def data_received(self, data: bytes) -> None:
        headers = self._headers_if_plain(data)
        answer = None if headers is None else self._answer_now(headers)
        if answer is None:
            self._hand_over(data)
        else:
            self._used = True
            self._transport.write(answer.encoded())

    # A client that does not read its answers must not fill our memory.
    def pause_writing(self) -> None:
        self._transport.pause_reading()

    def resume_writing(self) -> None:
        self._transport.resume_reading()

    def _headers_if_plain(self, data: bytes) -> Headers | None:
        if not data.startswith(_REQUEST_LINE) or data.find(b"\r\n\r\n") != len(data) - 4:
            return None
        try:
            ((message, payload),), upgraded, _ = self._parser.feed_data(data)
        except (HttpProcessingError, ValueError):
            return None
        plain = payload is EMPTY_PAYLOAD and not (message.should_close or message.upgrade or upgraded)
        return message.headers if plain else None

    def _hand_over(self, data: bytes) -> None:
        self.connection_lost(None)
        handler = self._usual()
        self._transport.set_protocol(handler)
        handler.connection_made(self._transport)
        handler.data_received(data)

    def _close_if_idle(self) -> None:
        if not self._used:
            self._transport.close()
        self._used, self._timer = False, self._loop.call_later(_IDLE_SECONDS, self._close_if_idle)
