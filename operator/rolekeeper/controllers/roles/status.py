"""Gives each role its conditions, once the cache holds that generation of it."""

import asyncio
from contextlib import suppress
from functools import partial

from rolekeeper.controllers.roles.cache import RuleCache
from rolekeeper.controllers.roles.compilation import PublishedRoles
from rolekeeper.controllers.roles.compiled import CachedRole
from rolekeeper.controllers.runtime.outcome import Outcome, State
from rolekeeper.controllers.runtime.reconciler import Context, Reconciler
from rolekeeper.controllers.runtime.status import StatusWriter
from rolekeeper.kube.client import KubeError
from rolekeeper.kube.informer import Informer, Key

_YIELD_SECONDS = 0.1


class RoleStatus(Reconciler):
    """A reconciler of its own, so that publishing never waits for status writes."""

    name = "role-status"

    def __init__(self, context: Context, cache: RuleCache) -> None:
        super().__init__(context)
        self._cache = cache
        self._writers = {informer: StatusWriter(context.kube, informer) for informer in cache.role_informers}
        self._published: PublishedRoles | None = None
        self._unchecked: dict[Informer[CachedRole], set[Key]] = {one: set() for one in cache.role_informers}
        cache.after_each_pass(self._cache_reconciled)
        for informer in cache.role_informers:
            informer.listen(partial(self._role_changed, informer))

    def _cache_reconciled(self) -> None:
        earlier, published = self._published, self._cache.published
        if published and published.roles is not earlier:
            self._published = published.roles
            if earlier and earlier.over_quota != published.roles.over_quota:  # these have had no event
                for informer, unchecked in self._unchecked.items():
                    unchecked.update(informer.items)
            self.wake()

    def _role_changed(
        self, informer: Informer[CachedRole], before: CachedRole | None, after: CachedRole | None
    ) -> None:
        if after:
            self._unchecked[informer].add((after.state.namespace, after.state.name))
        elif not before:
            self._unchecked[informer].update(informer.items)
        if not (before or after) or (before and after and before.compiled is after.compiled):
            self.wake()  # otherwise the next publication does

    async def reconcile(self) -> Outcome:
        refusal = None
        for informer, unchecked in self._unchecked.items():
            for key in sorted(unchecked) if self._published else ():
                try:
                    await self._check(informer, key)
                except KubeError as error:
                    if not 400 <= error.status < 429:
                        raise
                    refusal = error  # of this role alone, perhaps: the others must not wait for it
                await asyncio.sleep(0)
        if refusal:
            raise refusal
        return Outcome(State.READY, "Reported", "every published role has its conditions")

    async def _check(self, informer: Informer[CachedRole], key: Key) -> None:
        """It stays unchecked until the cache holds it, and its status says so."""
        writer = self._writers[informer]
        if (role := informer.items.get(key)) and self._unwritten(writer, role):
            await self._yield_to_publishing()
        if (role := informer.items.get(key)) and (outcome := self._unwritten(writer, role)):
            await writer.write(role.state, outcome)
        role = informer.items.get(key)
        if not role or (self._outcome(role) and not self._unwritten(writer, role)):
            self._unchecked[informer].discard(key)

    async def _yield_to_publishing(self) -> None:
        """The API server's time goes to publishing first. Not for ever, or churn would starve us."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_YIELD_SECONDS):
                await self._cache.caught_up.wait()

    def _outcome(self, role: CachedRole) -> Outcome | None:
        return self._published.outcome_of(role.compiled) if self._published else None

    def _unwritten(self, writer: StatusWriter, role: CachedRole) -> Outcome | None:
        outcome = self._outcome(role)
        return outcome if outcome and not writer.is_written(role.state, outcome) else None
