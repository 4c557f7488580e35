"""What is read from a request, and the answers that go back."""

import asyncio
from collections.abc import Callable, Mapping
from http import HTTPStatus
from json.encoder import encode_basestring_ascii
from typing import Any, NamedTuple

from aiohttp import web
from aiohttp.http import HttpProcessingError
from multidict import CIMultiDictProxy

from rolekeeper.authorizer.errors import BadToken
from rolekeeper.rules.requests import BadRequest

MAX_BODY = 4 * 2**20
MAX_HEADER = 64 * 1024  # a token with many groups is long
LIMITS: dict[str, Any] = {"max_line_size": MAX_HEADER, "max_field_size": MAX_HEADER, "max_headers": 128}
_BODY_SECONDS = 10
_JSON = {"Content-Type": "application/json; charset=utf-8"}
_STATUS_LINES = {status.value: f"HTTP/1.1 {status.value} {status.phrase}\r\n" for status in HTTPStatus}

Headers = CIMultiDictProxy[str]


class TooLarge(BadRequest):
    pass


class Answer(NamedTuple):
    """All ASCII, and no header may hold a caller's text unless it is percent-encoded."""

    status: int
    headers: Mapping[str, str]
    body: str = ""

    @classmethod
    def error(cls, status: int, why: object, headers: Mapping[str, str] | None = None) -> "Answer":
        body = f'{{"error": {encode_basestring_ascii(str(why))}}}'
        return cls(status, {**_JSON, **headers} if headers else _JSON, body)

    def response(self) -> web.Response:
        return web.Response(status=self.status, headers=self.headers, body=self.body.encode())

    def encoded(self, *, with_body: bool) -> bytes:
        head = _STATUS_LINES[self.status]
        for name, value in self.headers.items():
            head += f"{name}: {value}\r\n"
        if with_body or self.body:
            head += f"Content-Length: {len(self.body)}\r\n"
        return f"{head}\r\n{self.body if with_body else ''}".encode("ascii")


AnswerNow = Callable[[str, Headers], Answer | None]  # by the path; None if it would have to wait


def bearer_token(headers: Headers) -> str:
    values = headers.getall("Authorization", ())
    if len(values) != 1 or values[0][:7].lower() != "bearer ":
        raise BadToken("send one Authorization header with a bearer token")
    return values[0][7:].lstrip(" ")


def only(headers: Headers, name: str) -> str:
    values = headers.getall(name, ())
    if len(values) != 1 or not values[0]:
        raise BadRequest(f"the proxy must send exactly one {name}")
    return values[0]


async def body_of(request: web.BaseRequest) -> bytes:
    too_large = TooLarge(f"the body is larger than {MAX_BODY} bytes")
    if (request.content_length or 0) > MAX_BODY:
        raise too_large
    body = bytearray()
    try:
        if request.headers.get("Expect", "").lower() == "100-continue":
            await request.writer.write(b"HTTP/1.1 100 Continue\r\n\r\n")
        async with asyncio.timeout(_BODY_SECONDS):
            while chunk := await request.content.readany():
                body += chunk
                if len(body) > MAX_BODY:
                    raise too_large
    except (OSError, web.RequestPayloadError, HttpProcessingError):
        raise BadRequest("the body is cut off, or does not arrive") from None
    return bytes(body)
