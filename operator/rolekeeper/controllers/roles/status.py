"""Gives each role its conditions, once the cache holds that generation of it."""

import asyncio
from contextlib import suppress

from rolekeeper.controllers.roles.cache import Publication, RuleCache
from rolekeeper.controllers.roles.compiled import CachedRole
from rolekeeper.controllers.runtime.outcome import Outcome, State
from rolekeeper.controllers.runtime.reconciler import Context, Reconciler
from rolekeeper.controllers.runtime.status import StatusWriter
from rolekeeper.kube.client import KubeError

_YIELD_SECONDS = 0.1


class RoleStatus(Reconciler):
    """A reconciler of its own, so that publishing never waits for status writes."""

    name = "role-status"

    def __init__(self, context: Context, cache: RuleCache) -> None:
        super().__init__(context)
        self._cache = cache
        self._writers = {informer: StatusWriter(context.kube, informer) for informer in cache.role_informers}
        self._published: Publication | None = None
        cache.after_each_pass(self._cache_reconciled)
        for informer in cache.role_informers:
            informer.listen(self._role_changed)

    def _cache_reconciled(self) -> None:
        if self._cache.published is not self._published:
            self._published = self._cache.published
            self.wake()

    def _role_changed(self, before: CachedRole | None, after: CachedRole | None) -> None:
        if not (before or after) or (before and after and before.compiled is after.compiled):
            self.wake()  # otherwise the next publication does

    async def reconcile(self) -> Outcome:
        refusal = None
        for informer, writer in self._writers.items():
            for key in [key for key, role in informer.items.items() if self._unwritten(writer, role)]:
                await self._yield_to_publishing()
                try:
                    if (role := informer.items.get(key)) and (outcome := self._unwritten(writer, role)):
                        await writer.write(role.state, outcome)
                except KubeError as error:
                    if not 400 <= error.status < 429:
                        raise
                    refusal = error  # of this role alone, perhaps: the others must not wait for it
                await asyncio.sleep(0)
        if refusal:
            raise refusal
        return Outcome(State.READY, "Reported", "every published role has its conditions")

    async def _yield_to_publishing(self) -> None:
        """The API server's time goes to publishing first. Not for ever, or churn would starve us."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_YIELD_SECONDS):
                await self._cache.caught_up.wait()

    def _unwritten(self, writer: StatusWriter, role: CachedRole) -> Outcome | None:
        outcome = self._published.outcomes.get(role.compiled) if self._published else None
        return outcome if outcome and not writer.is_written(role.state, outcome) else None
