"""A write in two steps: it is checked and described, and then it may be carried out."""

import asyncio
import hashlib
import json
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.names import Json
from rolekeeper.keycloak.realm import Unavailable
from rolekeeper.review.diff.changes import Change

_UNDO_SECONDS, _UNDO_SECONDS_IN_AN_OUTAGE = 15, 2
# These change by themselves, or are only there on request.
_UNVERSIONED = ("status", "fullRoles", "fullUsers", "full-users")


class Undo:
    """What to take back if a later step fails. A revocation is never taken back."""

    def __init__(self) -> None:
        self._steps: list[tuple[str, Callable[[], Awaitable[object]]]] = []
        self._kept: list[str] = []

    def add(self, what: str, step: Callable[[], Awaitable[object]]) -> None:
        self._steps.append((what, step))

    def keep(self, what: str) -> None:
        self._kept.append(what)

    async def after(self, failure: RolekeeperError) -> None:
        """Notes on the failure what became of the earlier steps."""
        undone, left = [], []
        seconds = _UNDO_SECONDS_IN_AN_OUTAGE if isinstance(failure, Unavailable) else _UNDO_SECONDS
        for what, step in reversed(self._steps):
            try:
                await asyncio.wait_for(step(), seconds)
                undone.append(what)
            except (RolekeeperError, TimeoutError):
                left.append(what)
        for heading, names in (
            ("Undone", undone),
            ("Kept, since it takes access away", self._kept),
            ("Could not be undone, so send the request again", left),
        ):
            if names:
                failure.add_note(f"{heading}: {', '.join(names)}")


@dataclass(frozen=True)
class Plan:
    """`before` and `after` hold no secret. `apply` returns the result, where there is one to show."""

    before: Json | None
    after: Json | None
    apply: Callable[[Undo], Awaitable[Json | None]]
    changes: Sequence[Change] = field(default_factory=list)

    async def carry_out(self) -> Json | None:
        undo = Undo()
        try:
            return await self.apply(undo)
        except RolekeeperError as error:
            await undo.after(error)
            raise


def version_of(view: Json) -> str:
    """Changes whenever something does that a write could overwrite."""
    ignored = (*_UNVERSIONED, "users") if view.get("isFederated") else _UNVERSIONED
    return digest({key: value for key, value in view.items() if key not in ignored})


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


@dataclass(frozen=True)
class ListEdit:
    verb: Literal["add", "remove", "replace"]
    items: Sequence[str]

    def applied_to(self, current: Sequence[str]) -> list[str]:
        if self.verb == "remove":
            return [item for item in current if item not in self.items]
        return list(dict.fromkeys([*current, *self.items] if self.verb == "add" else self.items))
