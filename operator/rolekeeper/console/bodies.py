"""Reads a request's body, and refuses one that is too large or too slow."""

import asyncio

from fastapi import Request
from starlette.requests import ClientDisconnect
from starlette.types import Message, Receive

from rolekeeper.admin.errors import Invalid
from rolekeeper.console.errors import TooLarge

MAX_BODY = 2**20
_BODY_SECONDS = 10


async def read(request: Request) -> bytes:
    _limit(int(request.headers.get("Content-Length", 0)))
    body = bytearray()
    try:
        async with asyncio.timeout(_BODY_SECONDS):
            async for chunk in request.stream():
                body += chunk
                _limit(len(body))
    except (TimeoutError, ClientDisconnect):
        raise Invalid("the body is cut off, or does not arrive") from None
    return bytes(body)


def replaying(body: bytes) -> Receive:
    async def receive() -> Message:
        return {"type": "http.request", "body": body, "more_body": False}

    return receive


def _limit(size: int) -> None:
    if size > MAX_BODY:
        raise TooLarge(f"the body is larger than {MAX_BODY} bytes")
