"""A write in two steps: it is checked and described, and then it may be carried out."""

import asyncio
import hashlib
import json
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from rolekeeper.admin.manifests import Manifest
from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.names import Json
from rolekeeper.keycloak.realm import NoAnswer, Unavailable
from rolekeeper.kube.client import KubeError
from rolekeeper.review.diff.changes import Change

# For all steps together. Noticing an outage has taken up to 8 of the 15 that an answer may take.
_UNDO_SECONDS, _UNDO_SECONDS_IN_AN_OUTAGE = 15, 3
_SECONDS_IN_ORDER = 5  # after that a server may be silent, and the other's steps must not wait for it
# These change by themselves, or are only there on request.
_UNVERSIONED = ("status", "fullRoles", "fullUsers", "full-users")


class _Step(NamedTuple):
    what: str
    run: Callable[[], Awaitable[object]]
    in_keycloak: bool  # or else in Kubernetes


class Undo:
    """What to take back if a later step fails. A revocation is never taken back."""

    def __init__(self) -> None:
        self._steps: list[_Step] = []
        self._kept: list[str] = []

    def add(self, what: str, step: Callable[[], Awaitable[object]], *, in_keycloak: bool = False) -> None:
        self._steps.append(_Step(what, step, in_keycloak))

    def keep(self, what: str) -> None:
        self._kept.append(what)

    async def after(self, failure: RolekeeperError) -> None:
        """Notes on the failure what became of the earlier steps."""
        if isinstance(failure, Unavailable) or _is_unanswered(failure):
            undone, left = await self._run(_UNDO_SECONDS_IN_AN_OUTAGE, in_order_for=0)
        else:
            undone, left = await self._run(_UNDO_SECONDS, in_order_for=_SECONDS_IN_ORDER)
        for heading, names in (
            ("Undone", undone),
            ("Kept, since it takes access away", self._kept),
            ("Could not be undone, so send the request again", left),
        ):
            if names:
                failure.add_note(f"{heading}: {', '.join(names)}")
        if _is_unanswered(failure):
            failure.add_note("A step that got no answer may have been carried out")

    async def _run(self, seconds: float, in_order_for: float) -> tuple[list[str], list[str]]:
        """What is undone, and what is left. Last first: at first among all steps, and then in each server."""
        began, started = time.monotonic(), []
        turns = {in_keycloak: asyncio.Lock() for in_keycloak in (True, False)}
        for step in reversed(self._steps):
            task = asyncio.create_task(_succeeds(step, turns[step.in_keycloak], began + seconds))
            started.append((step.what, task))
            await asyncio.wait([task], timeout=began + in_order_for - time.monotonic())
        results = [(what, await task) for what, task in started]
        return [what for what, done in results if done], [what for what, done in results if not done]


async def _succeeds(step: _Step, turn: asyncio.Lock, deadline: float) -> bool:
    try:
        async with asyncio.timeout(deadline - time.monotonic()), turn:
            await step.run()
    except (RolekeeperError, TimeoutError):
        return False
    return True


def _is_unanswered(error: RolekeeperError) -> bool:
    return isinstance(error, NoAnswer) or (isinstance(error, KubeError) and not 0 < error.status < 500)


@dataclass(frozen=True)
class Plan:
    """`before` and `after` hold no secret. `apply` returns the result, where there is one to show."""

    before: Json | None
    after: Json | None
    apply: Callable[[Undo], Awaitable[Json | None]]
    changes: Sequence[Change] = field(default_factory=list)
    manifests: Sequence[Manifest] = field(default_factory=list)  # the same change, as resources
    leavers: Sequence[tuple[str, str]] = ()  # a group's path, and a member whom its changes will not reach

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
