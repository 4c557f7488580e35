"""Gives each role its conditions, once the cache holds that generation of it."""

import asyncio
from contextlib import suppress

from rolekeeper.controllers.roles.cache import Publication, RuleCache
from rolekeeper.controllers.roles.compiled import CachedRole, Roles
from rolekeeper.controllers.runtime.outcome import Outcome, State
from rolekeeper.controllers.runtime.reconciler import Context, Reconciler
from rolekeeper.controllers.runtime.status import StatusWriter
from rolekeeper.kube.client import KubeError
from rolekeeper.kube.informer import Informer, Key

_YIELD_SECONDS = 0.1


class RoleStatus(Reconciler):
    """A controller of its own, so that publishing never waits for status writes."""

    name = "role-status"

    def __init__(self, context: Context, roles: Roles, cache: RuleCache) -> None:
        super().__init__(context)
        self._roles = roles
        self._cache = cache
        self._writer = StatusWriter(context.kube)
        self._published: Publication | None = None
        self._reported: dict[str, tuple[str, Outcome]] = {}  # by uid: which version, and what it says
        cache.after_each_pass(self._cache_reconciled)
        for informer in roles.informers:
            informer.listen(self._role_changed)

    def _cache_reconciled(self) -> None:
        if self._cache.published is not self._published:
            self._published = self._cache.published
            self.wake()

    def _role_changed(self, before: CachedRole | None, after: CachedRole | None) -> None:
        if before and not after:
            self._reported.pop(before.state.uid, None)
            self._writer.forget(before.state.uid)
        elif not after or (before and before.compiled is after.compiled):
            self.wake()  # otherwise the next publication does

    async def reconcile(self) -> Outcome:
        refusal = None
        for informer in self._roles.informers:
            for key in [key for key, role in informer.items.items() if self._news_for(role)]:
                await self._yield_to_publishing()
                try:
                    await self._write(informer, key)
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

    def _news_for(self, role: CachedRole) -> Outcome | None:
        outcome = self._published.outcomes.get(role.compiled) if self._published else None
        return None if self._reported.get(role.state.uid) == (role.state.version, outcome) else outcome

    async def _write(self, informer: Informer[CachedRole], key: Key) -> None:
        role = informer.items.get(key)
        if role and (outcome := self._news_for(role)):
            written = await self._writer.report(role.state, outcome)
            version = written["metadata"]["resourceVersion"] if written else role.state.version
            self._reported[role.state.uid] = (version, outcome)
            if written:
                informer.wrote(written)
