"""Answers a proxy's usual request straight from aiohttp's parser, which is not a public interface.

A task, a request object and a response object cost more than the decision does.
"""

import asyncio
import re

from aiohttp.base_protocol import BaseProtocol
from aiohttp.http import HttpProcessingError, HttpRequestParser
from aiohttp.streams import EMPTY_PAYLOAD

from rolekeeper.authorizer.forwarded import FORWARD_AUTH
from rolekeeper.authorizer.wire import LIMITS, MAX_HEADER, AnswerNow

# Envoy sends the original method, and adds the original path to ours.
_starts_plainly = re.compile(
    rf"(?:GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS) {FORWARD_AUTH}(?:[/?][!-~]*+)? HTTP/1\.1\r\n".encode()
).match


class Shortcut:
    """One for each connection. Once it has given None, its parser may be in any state."""

    def __init__(self, answer_now: AnswerNow) -> None:
        self._answer_now = answer_now
        loop = asyncio.get_running_loop()
        self._parser = HttpRequestParser(BaseProtocol(loop), loop, MAX_HEADER, **LIMITS)

    def answer(self, data: bytes) -> bytes | None:
        """Only if `data` is exactly one plain request for forward-auth, with no body."""
        if not _starts_plainly(data) or data.find(b"\r\n\r\n") != len(data) - 4:
            return None
        try:
            ((message, payload),), upgraded, _ = self._parser.feed_data(data)
        except (HttpProcessingError, ValueError):
            return None
        if payload is not EMPTY_PAYLOAD or message.should_close or message.upgrade or upgraded:
            return None
        answer = self._answer_now(message.path, message.headers)
        return None if answer is None else answer.encoded(with_body=message.method != "HEAD")
