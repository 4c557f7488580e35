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
from rolekeeper.keycloak.realm import KeycloakError, NoAnswer, Unavailable
from rolekeeper.kube.client import KubeError
from rolekeeper.review.diff.changes import Change

# For all steps together. Noticing an outage has taken up to 8 of the 15 that an answer may take.
_UNDO_SECONDS, _UNDO_SECONDS_IN_AN_OUTAGE = 15, 3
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

    def add(
        self,
        what: str,
        step: Callable[[], Awaitable[object]],
        *,
        in_keycloak: bool = False,
        last: bool = False,
    ) -> None:
        """The latest is undone first, unless it is to be `last`."""
        self._steps.insert(len(self._steps) if last else 0, _Step(what, step, in_keycloak))

    def keep(self, what: str) -> None:
        self._kept.append(what)

    async def after(self, failure: RolekeeperError) -> None:
        """Notes on the failure what became of the earlier steps."""
        undone = await self._run(failure)
        left = [step.what for step in self._steps if step not in undone]
        for heading, names in (
            ("Undone", [step.what for step in self._steps if step in undone]),
            ("Kept, since it takes access away", self._kept),
            ("Could not be undone, so send the request again", left),
        ):
            if names:
                failure.add_note(f"{heading}: {', '.join(names)}")
        if _is_unanswered(failure):
            failure.add_note("A step that got no answer may have been carried out")

    async def _run(self, failure: RolekeeperError) -> list[_Step]:
        if not (isinstance(failure, Unavailable) or _is_unanswered(failure)):
            return await _undo(self._steps, _UNDO_SECONDS, may_hang=True)
        # Apart, so that the server that works has all the time.
        failing = [step for step in self._steps if step.in_keycloak == isinstance(failure, KeycloakError)]
        working = [step for step in self._steps if step not in failing]
        here, there = await asyncio.gather(
            _undo(working, _UNDO_SECONDS_IN_AN_OUTAGE, may_hang=False),
            _undo(failing, _UNDO_SECONDS_IN_AN_OUTAGE, may_hang=True),
        )
        return here + there


async def _undo(steps: list[_Step], seconds: float, *, may_hang: bool) -> list[_Step]:
    """In order. If one `may_hang`, the next begins once that has had its share. Returns those undone."""
    deadline = time.monotonic() + seconds
    tasks: list[asyncio.Task[bool]] = []
    for step in steps:
        left, shares = deadline - time.monotonic(), len(steps) - len(tasks) if may_hang else 1
        tasks.append(asyncio.create_task(_succeeds(step, left)))
        await asyncio.wait(tasks[-1:], timeout=left / shares)
    return [step for step, task in zip(steps, tasks, strict=True) if await task]


async def _succeeds(step: _Step, seconds: float) -> bool:
    try:
        await asyncio.wait_for(step.run(), seconds)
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
