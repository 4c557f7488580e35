"""What we manage in Keycloak, kept in a ConfigMap, since Keycloak drops unknown user attributes.

This is a stored format: every release reads format 1, and carries along fields that it does not know.
"""

import asyncio
import time
from typing import Literal

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic.alias_generators import to_camel

from rolekeeper.api.claims import DeletionPolicy
from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.names import LEDGER, MANAGED_BY, Json
from rolekeeper.controllers.runtime.reconciler import Context
from rolekeeper.kube.client import KubeError
from rolekeeper.kube.informer import Informer
from rolekeeper.kube.resources import CONFIG_MAPS

KEY = "ledger.json"
_MAX_BYTES = 900_000  # for taking more on; the rest of the MiB is room for what is there to change
_REMEMBERED_DISABLED = 1000
# Each write is of the whole ledger, and etcd keeps every version for minutes. So a pause follows it.
_PAUSE_PER_SECOND_WRITTEN, _LONGEST_PAUSE = 4, 0.25


class LedgerError(RolekeeperError):
    pass


class _Stored(BaseModel):
    model_config = ConfigDict(extra="allow", alias_generator=to_camel, validate_by_name=True)


class Entry(_Stored):
    id: str | None = None  # Keycloak's; None while a creation is under way
    name: str = ""  # the resource's
    uid: str = ""  # the resource's; another means that it was restored or made anew
    epoch: str = ""  # where that resource lived; in any other, its absence is no deletion
    deletion_policy: DeletionPolicy = "Retain"
    federated: bool = False
    enabled: bool | None = None  # the field as last seen
    password_revision: int | None = None
    groups: list[str] = []  # those that we gave
    fields: list[str] = []  # those that were ever ours, and so go back to their default
    credential: str | None = None  # which version of the bind Secret was sent


class Content(_Stored):
    format: Literal[1]
    entries: dict[str, dict[str, Entry]] = {}  # by kind, then target
    disabled: list[str] = []  # ids of users whom a deletion disabled, as opposed to a lockout or a person


def parse(text: str) -> Content:
    try:
        return Content.model_validate_json(text)
    except ValidationError:
        raise LedgerError(
            f"the ConfigMap {LEDGER} is damaged, or from a later release: restore it, upgrade, or delete it"
        ) from None


class Ledger:
    def __init__(self, context: Context, informer: Informer[str]) -> None:
        self._kube = context.kube
        self._namespace = context.settings.base_namespace
        self.informer = informer
        self._content = Content(format=1)
        self.times_replaced = 0  # by what others wrote, which drops all that was not saved
        self._saved = self._dump()
        self._version: str | None = None
        self._loaded = False
        self._lock = asyncio.Lock()
        self._savers = asyncio.Lock()  # apart, so that the pause holds up no `refresh`
        self._calls = self._calls_served = 0  # of `save`
        self._failure: KubeError | None = None  # of the last write
        self._next_write_at = 0.0

    def entries(self, kind: str) -> dict[str, Entry]:
        return self._content.entries.setdefault(kind, {})

    def check_room(self) -> None:
        if len(self._saved.encode()) > _MAX_BYTES:
            raise LedgerError(f"the ConfigMap {LEDGER} is full: delete some Users, or use a directory")

    def note_disabled(self, user_id: str) -> None:
        self._content.disabled = [*self._content.disabled, user_id][-_REMEMBERED_DISABLED:]

    def take_disabled(self, user_id: str) -> bool:
        """Whether it was a deletion that disabled the user. True once."""
        before = self._content.disabled
        self._content.disabled = [other for other in before if other != user_id]
        return user_id in before

    async def refresh(self, *, surely: bool = False) -> None:
        """Take in what others did to it. `surely` asks the API server, not our watch."""
        async with self._lock:
            if (
                self._loaded
                and not surely
                and self.informer.items.get((self._namespace, LEDGER)) == self._version
            ):
                return
            found = await self._kube.get(CONFIG_MAPS, self._namespace, LEDGER)
            version = found["metadata"]["resourceVersion"] if found else None
            if found and version != self._version:
                self._content = parse((found.get("data") or {}).get(KEY, ""))
                self.times_replaced += 1
                self._saved = self._dump()
            elif version != self._version:
                # We still know what is ours, but with the ledger gone no absence counts as a deletion.
                for entries in self._content.entries.values():
                    for entry in entries.values():
                        entry.epoch = ""
                self._saved = ""
            self._version, self._loaded = version, True

    async def save(self) -> None:
        """Callers who wait here together share one write, or its failure."""
        self._calls = call = self._calls + 1
        times_replaced = self.times_replaced
        async with self._savers:
            if call > self._calls_served:
                await asyncio.sleep(max(0, self._next_write_at - time.monotonic()))
                async with self._lock:
                    calls, self._failure = self._calls, None
                    try:
                        await self._write()
                    except KubeError as error:
                        self._failure = error
                    self._calls_served = calls
            if self._failure:
                raise self._failure
            if self.times_replaced != times_replaced:
                raise KubeError(409, f"the ConfigMap {LEDGER} was changed meanwhile")

    async def _write(self) -> None:
        began, text = time.monotonic(), self._dump()
        if text != self._saved:
            meta: Json = {"namespace": self._namespace, "name": LEDGER, "labels": MANAGED_BY}
            body = {"metadata": {**meta, "resourceVersion": self._version}, "data": {KEY: text}}
            written = await self._kube.put(CONFIG_MAPS, body)
            self._saved, self._version = text, written["metadata"]["resourceVersion"]
            self.informer.wrote(written)
            now = time.monotonic()
            self._next_write_at = now + min((now - began) * _PAUSE_PER_SECOND_WRITTEN, _LONGEST_PAUSE)

    def _dump(self) -> str:
        entries = {kind: found for kind, found in self._content.entries.items() if found}
        content = self._content.model_copy(update={"entries": entries})
        return content.model_dump_json(by_alias=True, exclude_defaults=True)
