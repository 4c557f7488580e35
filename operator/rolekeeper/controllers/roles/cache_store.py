"""The rule cache's ConfigMaps: shards first, then the one write that makes them the policy."""

import asyncio
import time
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from rolekeeper.api.names import MANAGED_BY, RULE_CACHE, Json
from rolekeeper.controllers.runtime.reconciler import Context, all_of
from rolekeeper.kube.client import KubeError
from rolekeeper.kube.informer import Informer
from rolekeeper.kube.resources import CONFIG_MAPS, Selection
from rolekeeper.rules.cache.format import PART_KEY, SHARD_LABEL, sha256, shard_name
from rolekeeper.rules.cache.packing import Entry, Packed, part_text

# Every reader reloads on a flip, so a burst of changes is published in at most five steps a second.
_SECONDS_BETWEEN_FLIPS = 0.2
# A burst of changes touches most shards, and a revocation waits for each round trip to a busy server.
_WRITES_AT_ONCE = 32
_DELETIONS_AT_ONCE = 8
_REPLACING = "rolekeeper.io/replacing"


class Stored(NamedTuple):
    version: str
    content: str  # a fingerprint; a sound shard's is its name


def _fingerprint(data: Mapping[str, str]) -> str:
    if data.keys() == {PART_KEY}:
        return shard_name(data[PART_KEY])
    return " ".join(f"{key}={sha256(text)}" for key, text in sorted(data.items()))


def _transform(obj: Json, _before: Stored | None) -> Stored:
    content = "" if obj.get("binaryData") else _fingerprint(obj.get("data") or {})
    return Stored(obj["metadata"]["resourceVersion"], content)


class CacheStore:
    def __init__(self, context: Context) -> None:
        self._kube = context.kube
        self._namespace = context.settings.base_namespace
        self._grace = context.settings.shard_grace
        self.root = Informer(self._kube, Selection(CONFIG_MAPS, self._namespace, name=RULE_CACHE), _transform)
        self.shards = Informer(
            self._kube, Selection(CONFIG_MAPS, self._namespace, labels=SHARD_LABEL), _transform
        )
        self._lease = context.lease
        self._flip_began_at = self._flipped_at = 0.0
        self._unused_since: dict[str, float] = {}
        self.informers = [self.root, self.shards]
        self.published_version = ""  # of the rule-cache that `publish` last wrote, or found right

    @property
    def is_as_published(self) -> bool:
        seen = self.root.items.get((self._namespace, RULE_CACHE))
        return seen is not None and seen.version == self.published_version

    async def next_turn(self) -> None:
        """Lets changes gather. From the last flip's start, so that slow shards are written in the pause."""
        await asyncio.sleep(self._flip_began_at + _SECONDS_BETWEEN_FLIPS - time.monotonic())

    async def publish(self, packed: Packed, began_at: float) -> bool:
        """Returns whether rule-cache itself was written. `began_at` is when compiling it began."""
        self._unused_since = {n: since for n, since in self._unused_since.items() if n not in packed.shards}
        seen = self.root.items.get((self._namespace, RULE_CACHE))
        # An earlier leader's write over this version may still be on its way: only a new version stops it.
        unfenced = seen is not None and seen.version == self._lease.inherited.get(_REPLACING)
        if seen and seen.content == _fingerprint(packed.root) and not unfenced:
            await self._write_shards(packed)
            self.published_version = seen.version
            return False
        # If this succeeds we still lead, so no later leader wrote `seen`; and one who writes next fences us.
        announce = self._lease.annotate({_REPLACING: seen.version if seen else ""})
        await all_of([announce, self._write_shards(packed)])
        await asyncio.sleep(self._flipped_at + _SECONDS_BETWEEN_FLIPS - time.monotonic())
        marks = {"annotations": {_REPLACING: seen.version}} if seen and unfenced else {}
        self.published_version = await self._write(self.root, RULE_CACHE, seen, packed.root, marks)
        self._flip_began_at, self._flipped_at = began_at, time.monotonic()
        return True

    async def collect(self, packed: Packed) -> float | None:
        """Delete some shards that have been unused for the grace period. Returns when to do so again."""
        now = time.monotonic()
        unused = {name: s for (_, name), s in self.shards.items.items() if name not in packed.shards}
        self._unused_since = {name: self._unused_since.get(name, now) for name in unused}
        due = [name for name, since in self._unused_since.items() if now - since >= self._grace]
        # A few at a time, so that a revocation never waits behind them.
        await all_of(self._delete(name, unused[name].version) for name in due[:_DELETIONS_AT_ONCE])
        waiting = [
            since for name, since in self._unused_since.items() if name not in due[:_DELETIONS_AT_ONCE]
        ]
        return max(min(waiting) + self._grace - now, 0.05) if waiting else None

    async def _delete(self, name: str, version: str) -> None:
        self.shards.forget((self._namespace, name))
        await self._kube.delete(CONFIG_MAPS, self._namespace, name, version)

    async def _write_shards(self, packed: Packed) -> None:
        sound = {name for (_, name), stored in self.shards.items.items() if stored.content == name}
        wanted = [name for name in packed.shards if name not in sound]
        for start in range(0, len(wanted), _WRITES_AT_ONCE):
            await all_of(
                self._write_shard(name, packed.shards[name])
                for name in wanted[start : start + _WRITES_AT_ONCE]
            )

    async def _write_shard(self, name: str, entries: Iterable[Entry]) -> None:
        data, marks = {PART_KEY: part_text(entries)}, {"labels": {**MANAGED_BY, SHARD_LABEL: "true"}}
        try:
            await self._write(self.shards, name, self.shards.items.get((self._namespace, name)), data, marks)
        except KubeError as error:
            if error.status != 409:
                raise
            # It lacks our label, so the informer does not see it.
            found = await self._kube.get(CONFIG_MAPS, self._namespace, name)
            await self._write(self.shards, name, _transform(found, None) if found else None, data, marks)

    async def _write(
        self, informer: Informer[Stored], name: str, over: Stored | None, data: Mapping[str, str], marks: Json
    ) -> str:
        """Returns the new version."""
        meta = {"namespace": self._namespace, "name": name, "labels": MANAGED_BY, **marks}
        body = {"metadata": {**meta, "resourceVersion": over.version if over else None}, "data": data}
        try:
            written = await self._kube.put(CONFIG_MAPS, body)
        except KubeError as error:
            if error.status != 422 or over is None:
                raise
            await self._delete(name, over.version)  # someone made it immutable
            return await self._write(informer, name, None, data, marks)
        informer.wrote(written)
        return str(written["metadata"]["resourceVersion"])
