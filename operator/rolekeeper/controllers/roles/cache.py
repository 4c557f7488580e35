"""Publishes the rule cache."""

import asyncio
import time
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from itertools import starmap
from typing import Any

from prometheus_client import Counter, Gauge

from rolekeeper.api.claims import Claim
from rolekeeper.api.groups import UserGroupSpec
from rolekeeper.api.report import Confirmation
from rolekeeper.controllers.roles.cache_store import CacheStore
from rolekeeper.controllers.roles.compilation import Compilation, PublishedRoles
from rolekeeper.controllers.roles.compiled import (
    CachedRole,
    Compiled,
    roles_informer,
)
from rolekeeper.controllers.roles.discovery import Discovery
from rolekeeper.controllers.runtime.claims import CachedClaim, claims_informer
from rolekeeper.controllers.runtime.outcome import Outcome, State
from rolekeeper.controllers.runtime.reconciler import Context, Reconciler
from rolekeeper.kube.informer import Informer
from rolekeeper.kube.resources import CLUSTER_ROLES, ROLES, USER_GROUPS
from rolekeeper.rules.bindings import bindings_of
from rolekeeper.rules.cache.packing import Entry, Packed, Packer, group_entry

_REMEMBERED_GROUPS = 20_000


@dataclass(frozen=True)
class Publication:
    """What the cache holds."""

    packed: Packed
    roles: PublishedRoles
    groups: frozenset[Claim[UserGroupSpec]]


class RuleCache(Reconciler):
    name = "cache"

    def __init__(self, context: Context, discovery: Discovery) -> None:
        super().__init__(context)
        self.published: Publication | None = None
        self.caught_up = asyncio.Event()  # set while no change waits to be published
        self.cluster_roles, self.roles = self.role_informers = [
            roles_informer(context, resource) for resource in (CLUSTER_ROLES, ROLES)
        ]
        self._discovery = discovery
        self.store = CacheStore(context)
        self._packer = Packer()
        self._compilation = Compilation(self._packer, self.settings.role_quota)
        # Since the last pass, and whether each exists. None after a list, when any may have changed.
        self._touched: dict[Compiled, bool] | None = None
        self._others: set[Entry] = set()  # of the groups and the kinds
        self._others_changed = True
        self._claims: frozenset[Claim[UserGroupSpec]] = frozenset()
        self.groups = claims_informer(context, USER_GROUPS, UserGroupSpec)
        self._group_entry = lru_cache(maxsize=_REMEMBERED_GROUPS)(group_entry)
        self._informers: list[Informer[Any]] = [*self.role_informers, self.groups, *self.store.informers]
        self._wanted: Packed | None = None  # None once an input has changed
        self._confirmed: Confirmation | None = None
        self._kind_entries: list[Entry] | None = None
        for informer in self.role_informers:
            informer.listen(self._role_changed)
        for stored in self.store.informers:
            stored.listen(self.wake)
        self.groups.listen(self._group_changed)
        discovery.after_each_pass(self._kinds_changed)

        registry = context.metrics
        self._flips = Counter("rolekeeper_cache_flips", "Writes of rule-cache.", registry=registry)
        self._shards = Gauge("rolekeeper_cache_shards", "Shards in use.", registry=registry)
        self._counts = Gauge("rolekeeper_roles", "Roles, by state.", ["state"], registry=registry)

    def _role_changed(self, before: CachedRole | None, after: CachedRole | None) -> None:
        if before and after and before.compiled is after.compiled:
            return
        if not (before or after):
            self._touched = None
        elif self._touched is not None:
            self._touched |= {role.compiled: role is after for role in (before, after) if role}
        self._input_changed()

    def _group_changed(
        self, before: CachedClaim[UserGroupSpec] | None, after: CachedClaim[UserGroupSpec] | None
    ) -> None:
        if not (before and after and before.claim is after.claim):
            self._others_changed = True
            self._input_changed()

    def _kinds_changed(self) -> None:
        if self._discovery.entries is not self._kind_entries:
            self._kind_entries, self._others_changed = self._discovery.entries, True
            self._input_changed()

    def _input_changed(self) -> None:
        self._wanted = None
        self.caught_up.clear()
        self.wake()

    def confirmation(self) -> Confirmation | None:
        """Now, if the cache is known to be current; else as of the last time that it was."""
        current = self.published and self.published.packed is self._wanted and self.store.is_as_published
        if self._confirmed and current and all(informer.synced for informer in self._informers):
            self._confirmed = self._confirmed.model_copy(update={"at": datetime.now(UTC)})
        return self._confirmed

    async def reconcile(self) -> Outcome:
        if self._wanted is None:
            await self.store.next_turn()
        for informer in self._informers:
            if not informer.synced:
                return Outcome(
                    State.RECONCILING, "Listing", f"waiting for {informer.selection}: {informer.problem}"
                )
        if self._kind_entries is None:
            return Outcome(State.RECONCILING, "Listing", "waiting for API discovery")

        began_at, as_of = time.monotonic(), datetime.now(UTC)
        packed = self._wanted = self._wanted or self._compile(self._kind_entries)
        if await self.store.publish(packed, began_at):
            self._flips.inc()
        if not (self.published and self.published.packed is packed):
            self.published = Publication(packed, self._compilation.snapshot(), self._claims)
        published = self.published
        if self._wanted is packed:
            self.caught_up.set()
        self._confirmed = Confirmation(version=int(self.store.published_version), at=as_of)
        self._shards.set(len(published.packed.shards))
        self._counts.labels("ready").set(len(published.roles.compiled) - published.roles.failing)
        self._counts.labels("failing").set(published.roles.failing)
        return self._outcome(published, await self.store.collect(published.packed))

    def _compile(self, kinds: list[Entry]) -> Packed:
        if self._touched is None:
            now = {role.compiled for informer in self.role_informers for role in informer.items.values()}
            self._touched = {role: role in now for role in now ^ self._compilation.roles}
        touched, self._touched, held = self._touched, {}, self._compilation.roles
        self._compilation.update(
            [role for role, exists in touched.items() if not exists and role in held],
            [role for role, exists in touched.items() if exists and role not in held],
        )
        if self._others_changed:
            self._claims = frozenset(cached.claim for cached in self.groups.items.values())
            others = {*starmap(self._group_entry, bindings_of(self._claims).items()), *kinds}
            for entry in self._others - others:
                self._packer.remove(entry)
            for entry in others - self._others:
                self._packer.add(entry)
            self._others, self._others_changed = others, False
        return self._packer.packed()

    def _outcome(self, published: Publication, requeue_after: float | None) -> Outcome:
        if absent := [
            informer.selection.resource.kind for informer in self.role_informers if informer.absent
        ]:
            why = f"no CRD is installed for {' or '.join(absent)}, so the cache holds none"
            return Outcome(State.STALLED, "MissingCRD", why, requeue_after)
        message = f"{len(published.roles.references)} roles, digest {published.packed.digest[:12]}"
        return Outcome(State.READY, "Published", message, requeue_after)
