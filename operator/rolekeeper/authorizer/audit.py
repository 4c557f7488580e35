"""One JSON line a decision."""

import asyncio
import json
import logging
import os
from datetime import UTC, datetime
from functools import lru_cache
from json.encoder import encode_basestring_ascii as _quoted
from typing import TextIO

from rolekeeper.api.names import CORE_ITEMS
from rolekeeper.authorizer.tokens import Caller
from rolekeeper.rules.cache.packing import stored_rule
from rolekeeper.rules.model import Rule

log = logging.getLogger(__name__)

_MOST_CHARACTERS = 1024


class Audit:
    """Written by hand, and once for each turn of the event loop: this is on every request's path."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._lines: list[str] = []
        self._time = ""  # of the first of them

    def record(
        self,
        caller: Caller | None,
        what: str,
        answer: str,
        rule: Rule | None,
        reason: str | None,
        digest: str,
    ) -> None:
        who = caller.audited if caller else '"user": null, "groups": []'
        why = _quoted(reason[:_MOST_CHARACTERS]) if reason else "null"
        if not self._lines:
            self._time = datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
            asyncio.get_running_loop().call_soon(self.flush)
        self._lines.append(
            f'{{"time": "{self._time}", {who}, '
            f'"request": {_quoted(what[:_MOST_CHARACTERS])}, "answer": "{answer}", '
            f'"rule": {_described(rule) if rule else "null"}, "reason": {why}, "policy": "{digest}"}}\n'
        )

    def flush(self) -> None:
        lines, self._lines = self._lines, []
        write_or_stop(self._stream, "".join(lines))


def write_or_stop(stream: TextIO, lines: str) -> None:
    try:
        stream.write(lines)
        stream.flush()
    except OSError as error:  # or requests would go on being allowed, unrecorded
        log.critical("cannot write the audit log, so stopping: %s", error)
        os._exit(2)


@lru_cache(maxsize=16_384)
def _described(rule: Rule) -> str:
    written = {"coreItem": rule.path} if rule.type == CORE_ITEMS else stored_rule(rule)
    return json.dumps({"role": rule.role, **written})
