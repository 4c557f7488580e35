"""Publishes the rule cache."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from itertools import chain
from typing import Any

from prometheus_client import Counter, Gauge

from rolekeeper.api.claims import Claim
from rolekeeper.api.groups import UserGroupSpec
from rolekeeper.api.names import ADMINISTRATOR
from rolekeeper.api.report import Confirmation
from rolekeeper.controllers.roles.cache_store import CacheStore
from rolekeeper.controllers.roles.compiled import (
    ADMINISTRATOR_ENTRY,
    CachedRole,
    Compiled,
    outcome_of,
    roles_informer,
)
from rolekeeper.controllers.roles.discovery import Discovery
from rolekeeper.controllers.runtime.claims import CachedClaim, claims_informer
from rolekeeper.controllers.runtime.outcome import Outcome, State
from rolekeeper.controllers.runtime.reconciler import Context, Reconciler
from rolekeeper.kube.informer import Informer
from rolekeeper.kube.resources import CLUSTER_ROLES, ROLES, USER_GROUPS
from rolekeeper.rules.bindings import bindings_of
from rolekeeper.rules.cache.packing import Entry, Packed, Packer, group_entry, role_entry
from rolekeeper.rules.compiler import beyond_quota

_REMEMBERED_GROUPS = 20_000


@dataclass(frozen=True)
class Publication:
    """The cache for one state of the roles, and what that state means for each of them."""

    packed: Packed
    outcomes: dict[Compiled, Outcome]
    references: Collection[str]
    groups: frozenset[Claim[UserGroupSpec]]
    failing: int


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
        self.groups = claims_informer(context, USER_GROUPS, UserGroupSpec)
        self._group_entry = lru_cache(maxsize=_REMEMBERED_GROUPS)(group_entry)
        self._informers: list[Informer[Any]] = [*self.role_informers, self.groups, *self.store.informers]
        self._wanted: Publication | None = None  # None once an input has changed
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
        if not (before and after and before.compiled is after.compiled):
            self._input_changed()

    def _group_changed(
        self, before: CachedClaim[UserGroupSpec] | None, after: CachedClaim[UserGroupSpec] | None
    ) -> None:
        if not (before and after and before.claim is after.claim):
            self._input_changed()

    def _kinds_changed(self) -> None:
        if self._discovery.entries is not self._kind_entries:
            self._kind_entries = self._discovery.entries
            self._input_changed()

    def _input_changed(self) -> None:
        self._wanted = None
        self.caught_up.clear()
        self.wake()

    def confirmation(self) -> Confirmation | None:
        """Now, if the cache is known to be current; else as of the last time that it was."""
        current = self.published is self._wanted and self.store.is_as_published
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
        policy = self._wanted = self._wanted or self._compile(self._kind_entries)
        if await self.store.publish(policy.packed, began_at):
            self._flips.inc()
        self.published = policy
        if self._wanted is policy:
            self.caught_up.set()
        self._confirmed = Confirmation(version=int(self.store.published_version), at=as_of)
        self._shards.set(len(policy.packed.shards))
        self._counts.labels("ready").set(len(policy.outcomes) - policy.failing)
        self._counts.labels("failing").set(policy.failing)
        return self._outcome(policy, await self.store.collect(policy.packed))

    def _compile(self, kinds: list[Entry]) -> Publication:
        outcomes: dict[Compiled, Outcome] = {}
        entries: dict[str, Entry] = {}
        scopes: defaultdict[str | None, list[Compiled]] = defaultdict(list)
        # One walk, since this runs for each change.
        for role in chain(self.cluster_roles.items.values(), self.roles.items.values()):
            compiled = role.compiled
            outcomes[compiled] = compiled.outcome
            if entry := compiled.entry:
                entries[entry.key] = entry
                scopes[compiled.scope].append(compiled)
        for crowd in (crowd for crowd in scopes.values() if len(crowd) > self.settings.role_quota):
            counted = {compiled.entry.key: compiled for compiled in crowd if compiled.entry}
            created = {reference: compiled.created for reference, compiled in counted.items()}
            for stand_in in beyond_quota(created, self.settings.role_quota):
                entries[stand_in.reference] = role_entry(stand_in)
                outcomes[counted[stand_in.reference]] = outcome_of(stand_in)
        entries[ADMINISTRATOR] = ADMINISTRATOR_ENTRY
        failing = [outcome.state for outcome in outcomes.values()].count(State.STALLED)
        claims = frozenset(cached.claim for cached in self.groups.items.values())
        groups = [self._group_entry(path, binding) for path, binding in bindings_of(claims).items()]
        packed = self._packer.pack([*entries.values(), *groups, *kinds])
        return Publication(packed, outcomes, entries.keys(), claims, failing)

    def _outcome(self, policy: Publication, requeue_after: float | None) -> Outcome:
        if absent := [
            informer.selection.resource.kind for informer in self.role_informers if informer.absent
        ]:
            why = f"no CRD is installed for {' or '.join(absent)}, so the cache holds none"
            return Outcome(State.STALLED, "MissingCRD", why, requeue_after)
        message = f"{len(policy.references)} roles, digest {policy.packed.digest[:12]}"
        return Outcome(State.READY, "Published", message, requeue_after)
