"""One JSON line for each write, allowed or refused."""

import json
from dataclasses import dataclass
from datetime import UTC, datetime
from ipaddress import ip_address
from typing import TextIO

from fastapi import Request

from rolekeeper.admin.plans import Plan
from rolekeeper.authorizer.audit import write_or_stop
from rolekeeper.authorizer.tokens import Caller

_MOST_CHARACTERS = 1024


def address_of(request: Request) -> str | None:
    """uvicorn has taken it from X-Forwarded-For, if a trusted proxy sent that."""
    try:
        return str(ip_address(request.client.host.partition("%")[0])) if request.client else None
    except ValueError:
        return None


@dataclass
class Record:
    """Filled in as a request gets further."""

    request: str
    address: str | None
    caller: Caller | None = None
    plan: Plan | None = None
    dry_run: bool = False
    status: int | None = None  # until it is answered
    reason: str | None = None

    @property
    def answer(self) -> str:
        if self.status is None or self.status >= 500:
            return "failed"
        if self.status < 400:
            return "dryRun" if self.dry_run else "done"
        return "refused"

    def write(self, stream: TextIO) -> None:
        line = {
            "time": datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z"),
            "user": self.caller and self.caller.name,
            "address": self.address,
            "request": self.request[:_MOST_CHARACTERS],
            "answer": self.answer,
            "status": self.status,
            "reason": self.reason and self.reason[:_MOST_CHARACTERS],
            "before": self.plan and self.plan.before,
            "after": self.plan and self.plan.after,
        }
        write_or_stop(stream, json.dumps(line) + "\n")
