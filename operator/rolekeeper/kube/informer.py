"""A local copy of some objects that knows when it is whole."""

import asyncio
import logging
import time
from collections.abc import Callable
from typing import Generic, TypeVar

from rolekeeper.api.names import Json
from rolekeeper.kube.client import Kube, KubeError
from rolekeeper.kube.discovery import is_missing
from rolekeeper.kube.resources import Selection
from rolekeeper.kube.watch import Watch, WatchBroken

log = logging.getLogger(__name__)

T = TypeVar("T")
Key = tuple[str, str]  # namespace, name

_RELIST_SECONDS = 600
_RETRY_SECONDS = (0.1, 0.5, 1, 2, 3)


def key_of(obj: Json) -> Key:
    return obj["metadata"].get("namespace", ""), obj["metadata"]["name"]


def resource_version(obj: Json, _previous: str | None) -> str:
    """For a mirror that only says "look again", and so holds no Secret's data."""
    return str(obj["metadata"]["resourceVersion"])


class Informer(Generic[T]):
    """`keep` turns an object, and what was kept of it before, into what we hold in `items`."""

    def __init__(self, kube: Kube, selection: Selection, keep: Callable[[Json, T | None], T]) -> None:
        self.selection = selection
        self.items: dict[Key, T] = {}
        self.absent = False  # the kind itself is not installed
        self.problem: str | None = "not listed yet"
        self._kube = kube
        self._keep = keep
        self._listeners: list[Callable[[T | None, T | None], None]] = []
        self._stale_since = self._listing_at = time.monotonic()
        self._listed_version = 0
        self._newer_versions: dict[Key, int] = {}  # what changed after the list, deletions too

    @property
    def synced(self) -> bool:
        """False before the first list, and from a gap in the watch until the next."""
        return self.problem is None

    @property
    def stale_seconds(self) -> float:
        return 0 if self.synced else time.monotonic() - self._stale_since

    @property
    def stuck_seconds(self) -> float:
        """Like `stale_seconds`, but a long list that is getting on does not count."""
        return min(self.stale_seconds, time.monotonic() - self._listing_at)

    def listen(self, listener: Callable[[T | None, T | None], None]) -> None:
        """Called with (before, after) on a change, and with (None, None) after a list or a gap."""
        self._listeners.append(listener)

    def wrote(self, obj: Json) -> None:
        """Take in our own write without waiting for its event."""
        self._take("MODIFIED", obj)

    def forget(self, key: Key) -> None:
        """Before our own deletion, so that nothing relies on the object while its event is on the way."""
        self.items.pop(key, None)

    async def follow(self) -> None:
        failures = 0
        while True:
            try:
                await self._watch()
            except (KubeError, WatchBroken) as error:
                failures = 0 if self.synced and not self.absent else failures + 1
                self._lose(str(error))
            await asyncio.sleep(_RETRY_SECONDS[min(failures, len(_RETRY_SECONDS) - 1)])

    async def _watch(self) -> None:
        if not await self._served():
            if not (self.absent and self.synced):
                self.absent, self.items, self.problem = True, {}, None
                self._tell(None, None)
            await asyncio.sleep(_RETRY_SECONDS[-1])
            return
        # Versions go back when etcd is restored, so each watch starts afresh.
        self._listed_version, self._newer_versions = 0, {}
        watch = Watch(self._kube, self.selection, self._take)
        async with watch.running():
            try:
                while True:
                    await self._list()
                    await watch.hold(_RELIST_SECONDS)
            except WatchBroken as error:
                self._lose(str(error))  # at once: stopping kopf takes a moment

    async def _served(self) -> bool:
        """Asked first, because kopf waits in silence for a kind that is missing or forbidden."""
        path = self.selection.resource.path(self.selection.namespace)
        try:
            await self._kube.request("GET", path, query={**self.selection.query, "limit": "1"})
        except KubeError as error:
            # Taking a gateway's 404 for "no objects" would lift denials, so discovery must agree.
            if error.status == 404 and await is_missing(self._kube, self.selection.resource):
                return False
            raise
        if self.absent:
            self._lose("the kind was just installed")
        return True

    async def _list(self) -> None:
        listed: dict[Key, T] = {}
        async for page in self._kube.pages(self.selection):
            self._listing_at = time.monotonic()
            version = int(page["metadata"]["resourceVersion"])
            for obj in page["items"]:
                listed[key_of(obj)] = self._keep(obj, self.items.get(key_of(obj)))
                await asyncio.sleep(0)  # a page of large roles would keep the Lease from being renewed
        self._listed_version = version
        self._newer_versions = {key: v for key, v in self._newer_versions.items() if v > version}
        for key in self._newer_versions:
            if key in self.items:
                listed[key] = self.items[key]
            else:
                listed.pop(key, None)
        self.items, self.absent, self.problem = listed, False, None
        self._tell(None, None)

    def _take(self, change: str, obj: Json) -> None:
        key, version = key_of(obj), int(obj["metadata"]["resourceVersion"])
        if version <= self._newer_versions.get(key, self._listed_version):
            return
        self._newer_versions[key] = version
        before, after = self.items.get(key), None
        if change == "DELETED":
            self.items.pop(key, None)
        else:
            after = self.items[key] = self._keep(obj, before)
        if before != after:
            self._tell(before, after)

    def _lose(self, why: str) -> None:
        if self.synced:
            self._stale_since = time.monotonic()
        if why != self.problem:
            log.warning("the watch on %s is interrupted: %s", self.selection, why)
            self.problem = why
            self._tell(None, None)

    def _tell(self, before: T | None, after: T | None) -> None:
        for listener in self._listeners:
            listener(before, after)
