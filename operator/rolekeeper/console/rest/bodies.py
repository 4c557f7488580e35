"""Reads a request's body, and refuses one that is too large, too deep or ambiguous."""

import asyncio
import re

from fastapi import Request
from starlette.requests import ClientDisconnect

from rolekeeper.admin.errors import Invalid
from rolekeeper.console.rest.errors import TooLarge
from rolekeeper.rules.questions import parse_json
from rolekeeper.rules.requests import BadRequest

MAX_BODY = 2**20
_MAX_DEPTH = 16
_BODY_SECONDS = 10
_has_unstorable = re.compile(r"[\x00\ud800-\udfff]").search


def check_length(request: Request) -> None:
    if int(request.headers.get("Content-Length", 0)) > MAX_BODY:
        raise _too_large()


async def read(request: Request) -> bytes:
    body = bytearray()
    try:
        async with asyncio.timeout(_BODY_SECONDS):
            async for chunk in request.stream():
                body += chunk
                if len(body) > MAX_BODY:
                    raise _too_large()
    except (TimeoutError, ClientDisconnect):
        raise Invalid("the body is cut off, or does not arrive") from None
    return bytes(body)


def check_json(body: bytes) -> None:
    try:
        level = [parse_json(body)]
    except BadRequest as error:
        raise Invalid(f"body: {error}") from None
    for _ in range(_MAX_DEPTH):
        if any(isinstance(value, str) and _has_unstorable(value) for value in level):
            raise Invalid("body: has a NUL, or half of a surrogate pair")
        level = [inner for value in level for inner in _inside(value)]
    if level:
        raise Invalid(f"body: is nested over {_MAX_DEPTH} levels deep")


def _inside(value: object) -> list[object]:
    if isinstance(value, dict):
        return [*value, *value.values()]
    return value if isinstance(value, list) else []


def _too_large() -> TooLarge:
    return TooLarge(f"the body is larger than {MAX_BODY} bytes")
