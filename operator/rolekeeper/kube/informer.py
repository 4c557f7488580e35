"""A local copy of some objects that knows when it is in sync.

kopf's handlers bring the events. They cannot tell when a list is complete, or what was deleted during a
gap, and either would leave a revoked role in force. So the informer makes its own list once the watch is
open, and again after each break.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, Generic, TypeVar

from rolekeeper.api.names import Json
from rolekeeper.kube.client import Kube, KubeError
from rolekeeper.kube.discovery import is_missing
from rolekeeper.kube.resources import Selection

log = logging.getLogger(__name__)

T = TypeVar("T")
Key = tuple[str, str]  # namespace, name
Restart = Callable[[str], None]  # has the watch begun anew, and is told why

RETRY_SECONDS = (0.1, 0.5, 1, 2, 3)
# The server ends each watch request after this long, so one that lasts longer has stalled.
WATCH_SECONDS = 20
_STALLED_SECONDS = WATCH_SECONDS + 5
_RELIST_SECONDS = 600
# A throttled watch resumes from its version and misses nothing. Held up for longer, it is not in sync.
_THROTTLED_SECONDS = 5
_THROTTLED = "the server is throttling it (HTTP 429)"


def key_of(obj: Json) -> Key:
    return obj["metadata"].get("namespace", ""), obj["metadata"]["name"]


def resource_version(obj: Json, _previous: str | None) -> str:
    """The transform of an informer that only wakes a job, and so holds no Secret's data."""
    return str(obj["metadata"]["resourceVersion"])


class Informer(Generic[T]):
    """`transform` turns an object, and what was made of it before, into what we hold in `items`."""

    def __init__(self, kube: Kube, selection: Selection, transform: Callable[[Json, T | None], T]) -> None:
        self.selection = selection
        self.items: dict[Key, T] = {}
        self.absent = False  # the kind itself is not installed
        self.problem: str | None = "not listed yet"
        self._kube = kube
        self._transform = transform
        self._listeners: list[Callable[[T | None, T | None], None]] = []
        self._stale_since = self._listing_at = self._heard_at = time.monotonic()
        self._watched_from: int | None = None  # the version that the open watch began at
        self._throttled_for = 0.0  # since the watch was last open
        self._list_due = 0.0
        self._failures = 0  # of our own requests, in a row
        self._listed_version = 0
        self._newer_versions: dict[Key, int] = {}  # what changed after the list, deletions too
        self._watch_changed = asyncio.Event()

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

    def take(self, event: Mapping[str, Any]) -> None:
        """An event of the watch, as kopf gives it."""
        obj = event["object"]
        key, version = key_of(obj), int(obj["metadata"]["resourceVersion"])
        if version <= self._newer_versions.get(key, self._listed_version):
            return
        self._newer_versions[key] = version
        before, after = self.items.get(key), None
        if event["type"] == "DELETED":
            self.items.pop(key, None)
        else:
            after = self.items[key] = self._transform(obj, before)
        if before != after:
            self._notify(before, after)

    def wrote(self, obj: Json) -> None:
        """Take in our own write without waiting for its event."""
        self.take({"type": "MODIFIED", "object": obj})

    def forget(self, key: Key) -> None:
        """Before our own deletion, so that nothing relies on the object while its event is on the way."""
        self.items.pop(key, None)

    def watch_opened(self, version: int) -> None:
        self._watched_from, self._heard_at = version, time.monotonic()
        self._throttled_for = 0
        self._watch_changed.set()
        if self.problem == _THROTTLED and self._list_due:
            self.problem = None
            self._notify(None, None)

    def watch_throttled(self, seconds: float) -> None:
        """kopf's request is sent again after that long."""
        self._heard_at = max(self._heard_at, time.monotonic() + seconds - WATCH_SECONDS)
        self._throttled_for += seconds
        if self._throttled_for > _THROTTLED_SECONDS and self.synced and not self.absent:
            self._lose_sync(_THROTTLED)

    def watch_expired(self) -> None:
        if self._watched_from is not None:
            self.watch_broke("the server no longer has the events since the last one seen")

    def watch_broke(self, why: str) -> None:
        self._watched_from, self._heard_at, self._list_due = None, time.monotonic(), 0
        self._watch_changed.set()
        if not self.absent and (self.synced or not self._failures):  # our own failure says more
            self._lose_sync(why)

    async def run(self, restart: Restart) -> None:
        while True:
            self._watch_changed.clear()
            try:
                patience, self._failures = await self._sync(restart), 0
            except KubeError as error:
                self._lose_sync(str(error))
                await asyncio.sleep(RETRY_SECONDS[min(self._failures, len(RETRY_SECONDS) - 1)])
                self._failures += 1
                continue
            with suppress(TimeoutError):
                async with asyncio.timeout(patience):
                    await self._watch_changed.wait()

    async def _sync(self, restart: Restart) -> float:
        """Returns the seconds until it is due again."""
        if self._watched_from is None and not await self._served():
            if not (self.absent and self.synced):
                self.absent, self.items, self.problem = True, {}, None
                self._notify(None, None)
            return RETRY_SECONDS[-1]
        if self.absent:
            self.absent = False
            restart(f"the kind {self.selection.resource.kind} was just installed")  # kopf asks only once
        elif time.monotonic() - self._heard_at >= _STALLED_SECONDS:
            restart("the server went silent")
        elif self._watched_from is not None and time.monotonic() >= self._list_due:
            await self._list(self._watched_from, restart)
        return self._heard_at + _STALLED_SECONDS - time.monotonic()

    async def _served(self) -> bool:
        try:
            await self._kube.request("GET", self.selection.path, query={**self.selection.query, "limit": "1"})
        except KubeError as error:
            # Taking a gateway's 404 for "no objects" would lift denials, so discovery must agree.
            if error.status == 404 and await is_missing(self._kube, self.selection.resource):
                return False
            raise
        return True

    async def _list(self, watched_from: int, restart: Restart) -> None:
        newest = max(watched_from, self._listed_version, *self._newer_versions.values())
        self._list_due = time.monotonic() + _RELIST_SECONDS
        try:
            version, listed = await self._fetch()
        except KubeError:
            self._list_due = 0
            raise
        if version < newest:
            self._listed_version, self._newer_versions = 0, {}
            restart("versions went back, as when etcd is restored")
            return
        self._listed_version = version
        self._newer_versions = {key: v for key, v in self._newer_versions.items() if v > version}
        for key in self._newer_versions:
            if key in self.items:
                listed[key] = self.items[key]
            else:
                listed.pop(key, None)
        self.items = listed
        if self._list_due:  # or the watch broke meanwhile
            self.problem = _THROTTLED if self._throttled_for > _THROTTLED_SECONDS else None
        self._notify(None, None)

    async def _fetch(self) -> tuple[int, dict[Key, T]]:
        listed: dict[Key, T] = {}
        async for page in self._kube.pages(self.selection):
            self._listing_at = time.monotonic()
            for obj in page["items"]:
                listed[key_of(obj)] = self._transform(obj, self.items.get(key_of(obj)))
                await asyncio.sleep(0)  # a page of large roles would keep the Lease from being renewed
        return int(page["metadata"]["resourceVersion"]), listed

    def _lose_sync(self, why: str) -> None:
        if self.synced:
            self._stale_since = time.monotonic()
        if why != self.problem:
            log.warning("the watch on %s is interrupted: %s", self.selection, why)
            self.problem = why
            self._notify(None, None)

    def _notify(self, before: T | None, after: T | None) -> None:
        for listener in self._listeners:
            listener(before, after)
