"""Writes resources, and waits until the operator has acted on them."""

import asyncio
import re
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from rolekeeper.admin.errors import AlreadyExists, Conflict, NotInForce, RevocationPending
from rolekeeper.admin.plans import Undo, digest
from rolekeeper.admin.site import Site
from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.names import CONSOLE, Json
from rolekeeper.kube.client import Kube, KubeError
from rolekeeper.kube.resources import Resource, Selection

T = TypeVar("T")

CREATED_BY = {"app.kubernetes.io/created-by": CONSOLE}
# On a creation until its last step, with a digest of the request: the same request may then finish it.
_UNFINISHED = "rolekeeper.io/unfinished"
_OPERATOR_SECONDS = 10
_CHECK_SERVERS_EVERY = 1
_RELEASE_SECONDS = 3
_ATTEMPTS = 5
_LABEL = "[a-z0-9]([-a-z0-9]*[a-z0-9])?"
_is_dotted_labels = re.compile(rf"{_LABEL}(\.{_LABEL})*").fullmatch


class Outcome(NamedTuple):
    ready: bool
    stalled: bool
    reason: str
    message: str


@dataclass(frozen=True)
class Resources:
    """Of one kind, in one namespace. No write overwrites a spec that it has not seen."""

    kube: Kube
    resource: Resource
    namespace: str

    async def all(self) -> list[Json]:
        return await self.kube.list(Selection(self.resource, self.namespace))

    async def get(self, name: str) -> Json | None:
        return await self.kube.get(self.resource, self.namespace, name) if is_object_name(name) else None

    def draft(self, name: str, spec: Json, annotations: Json | None = None) -> Json:
        meta = {"namespace": self.namespace, "name": name, "labels": CREATED_BY}
        kind = {"apiVersion": self.resource.api_version, "kind": self.resource.kind}
        return {**kind, "metadata": {**meta, "annotations": annotations or {}}, "spec": spec}

    async def create(self, draft: Json, request: object = None) -> Json:
        """With a `request`, it stays open to that request until `finish`."""
        if request is not None:
            draft = _annotated(draft, {_UNFINISHED: digest(request)})
        try:
            return await self.kube.put(self.resource, draft)
        except KubeError as error:
            if error.status != 409:
                raise
            raise AlreadyExists(f"{named(draft)} exists already") from None

    async def finish(self, obj: Json) -> None:
        if _UNFINISHED in (obj["metadata"].get("annotations") or {}):
            await self._retrying(obj, lambda now: self.kube.put(self.resource, _annotated(now, {})))

    async def update(self, obj: Json, spec: Json) -> Json:
        return await self._retrying(obj, lambda now: self.kube.put(self.resource, {**now, "spec": spec}))

    async def edit(self, obj: Json, spec: Json, undo: Undo, *, revokes: bool = False) -> Json:
        written = await self.update(obj, spec)
        if revokes:
            undo.keep(f"the change to {named(obj)}")
        else:
            undo.add(f"the change to {named(obj)}", lambda: self.update(written, obj.get("spec") or {}))
        return written

    async def remove(self, obj: Json) -> None:
        """What it stands for in Keycloak goes as its deletionPolicy says."""

        async def delete(now: Json) -> None:
            meta = now["metadata"]
            await self.kube.delete(self.resource, self.namespace, meta["name"], meta["resourceVersion"])

        await self._retrying(obj, delete)

    async def rehearse(self, found: Json | None, wanted: Json | None) -> None:
        """Raises if admission, a quota or a missing namespace would stop that write. Nothing is stored."""

        async def write(now: Json) -> None:
            if wanted:
                await self.kube.put(self.resource, {**now, "spec": wanted["spec"]}, dry_run=True)
            else:
                name, version = (now["metadata"][key] for key in ("name", "resourceVersion"))
                await self.kube.delete(self.resource, self.namespace, name, version, dry_run=True)

        await (self._retrying(found, write) if found else write(wanted or {}))

    async def destroy(self, obj: Json) -> None:
        """What it stands for in Keycloak goes too."""
        if not await self.get(obj["metadata"]["name"]):
            return
        spec = obj.get("spec") or {}
        written = await self.update(obj, {**spec, "deletionPolicy": "Delete"})
        try:
            await self.remove(written)
        except KubeError as error:
            if 400 <= error.status < 500:  # it stays, so whoever deletes it later must not lose more
                with suppress(RolekeeperError):
                    await self.update(written, spec)
            raise

    async def outcome(self, written: Json) -> Outcome | None:
        """None until the operator has handled that generation."""
        now = await self.get(written["metadata"]["name"])
        if now is None or not _same_spec(now, written):
            raise _overtaken(written)
        return outcome_of(now)

    async def _retrying(self, seen: Json, write: Callable[[Json], Awaitable[T]]) -> T:
        """The operator's status writes change the version too."""
        now: Json | None = seen
        for _ in range(_ATTEMPTS):
            if now is None or not _same_spec(now, seen):
                break
            try:
                return await write(now)
            except KubeError as error:
                if error.status not in (404, 409):
                    raise
            now = await self.get(seen["metadata"]["name"])
        raise _overtaken(seen)


def named(obj: Json) -> str:
    return f"the {obj['kind']} {obj['metadata']['name']}"


def is_object_name(name: str) -> bool:
    return len(name) <= 253 and bool(_is_dotted_labels(name))


def object_name(display_name: str) -> str:
    """The name itself if it will do, and otherwise one that no other display name gives."""
    if is_object_name(display_name):
        return display_name
    words = "-".join(re.findall("[a-z0-9]+", display_name.lower()))[:50].rstrip("-")
    return f"{words}-{digest(display_name)[:10]}".lstrip("-")


def is_unfinished(obj: Json, request: object) -> bool:
    return (obj["metadata"].get("annotations") or {}).get(_UNFINISHED) == digest(request)


def outcome_of(obj: Json) -> Outcome | None:
    conditions = {c["type"]: c for c in (obj.get("status") or {}).get("conditions", ())}
    ready = conditions.get("Ready")
    if not ready or ready["observedGeneration"] != obj["metadata"]["generation"]:
        return None
    return Outcome(ready["status"] == "True", "Stalled" in conditions, ready["reason"], ready["message"])


async def in_force(
    site: Site,
    what: str,
    check: Callable[[], Awaitable[T | None]],
    *,
    revokes: bool = False,
    seconds: float = _OPERATOR_SECONDS,
) -> T:
    """Waits until `check` gives something true. The operator is not blamed for a server that is away."""
    checked_at = time.monotonic()
    deadline, pause = checked_at + seconds, 0.01
    while not (result := await check()):
        if time.monotonic() > deadline:
            why = f"the operator has not put {what} in force within {seconds:g} s: see `rolekeeper status`"
            raise RevocationPending(f"it is saved, but {why}") if revokes else NotInForce(why)
        if time.monotonic() - checked_at > _CHECK_SERVERS_EVERY:
            await site.check_servers()
            checked_at = time.monotonic()
        await asyncio.sleep(pause)
        pause = min(pause * 1.5, 0.1)
    return result


async def delete_after_operator(site: Site, collection: str, uuid: str) -> None:
    """For what a destroyed resource stood for. Were we first, a pass still under way would make it again."""

    async def is_gone() -> bool:
        return await site.realm.find(collection, uuid) is None

    if site.operator_is_up():
        with suppress(NotInForce):  # it may never have had it
            await in_force(site, "the deletion", is_gone, seconds=_RELEASE_SECONDS)
    await site.delete(collection, uuid)


async def operator_present(site: Site, what: str) -> None:
    """Before a write that only the operator could take back."""

    async def is_up() -> bool:
        return site.operator_is_up()

    await in_force(site, what, is_up)


def _annotated(obj: Json, unfinished: Json) -> Json:
    others = {k: v for k, v in (obj["metadata"].get("annotations") or {}).items() if k != _UNFINISHED}
    return {**obj, "metadata": {**obj["metadata"], "annotations": others | unfinished}}


def _same_spec(one: Json, other: Json) -> bool:
    """Not by generation, which undoing a later step raises too."""
    return one["metadata"]["uid"] == other["metadata"]["uid"] and one.get("spec") == other.get("spec")


def _overtaken(obj: Json) -> Conflict:
    return Conflict(f"someone else has changed {named(obj)} meanwhile: read it again, and retry")
