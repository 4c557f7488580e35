"""Gives each role its conditions, once the cache holds that generation of it."""

import asyncio
from contextlib import suppress

from rolekeeper.controllers.roles.cache import Publication, RuleCache
from rolekeeper.controllers.roles.compiled import KnownRole, Roles
from rolekeeper.controllers.runtime.outcome import Outcome, State
from rolekeeper.controllers.runtime.reconciler import Context, Controller
from rolekeeper.controllers.runtime.status import StatusWriter
from rolekeeper.kube.client import KubeError
from rolekeeper.kube.informer import Key, Mirror

_GIVE_WAY_SECONDS = 0.1


class RoleStatus(Controller):
    """A controller of its own, so that publishing never waits for status writes."""

    name = "role-status"

    def __init__(self, context: Context, roles: Roles, cache: RuleCache) -> None:
        super().__init__(context)
        self._roles = roles
        self._cache = cache
        self._writer = StatusWriter(context.kube)
        self._published: Publication | None = None
        self._reported: dict[str, tuple[str, Outcome]] = {}  # by uid: which version, and what it says
        cache.after_each_pass(self._cache_looked)
        for mirror in roles.mirrors:
            mirror.listen(self._role_changed)

    def _cache_looked(self) -> None:
        if self._cache.published is not self._published:
            self._published = self._cache.published
            self.wake()

    def _role_changed(self, before: KnownRole | None, after: KnownRole | None) -> None:
        if before and not after:
            self._reported.pop(before.standing.uid, None)
            self._writer.forget(before.standing.uid)
        elif not after or (before and before.compiled is after.compiled):
            self.wake()  # otherwise the next publication does

    async def reconcile(self) -> Outcome:
        refusal = None
        for mirror in self._roles.mirrors:
            for key in [key for key, role in mirror.items.items() if self._news_for(role)]:
                await self._give_way()
                try:
                    await self._write(mirror, key)
                except KubeError as error:
                    if not 400 <= error.status < 429:
                        raise
                    refusal = error  # of this role alone, perhaps: the others must not wait for it
                await asyncio.sleep(0)
        if refusal:
            raise refusal
        return Outcome(State.READY, "Reported", "every published role has its conditions")

    async def _give_way(self) -> None:
        """The API server's time goes to publishing first. Not for ever, or churn would starve us."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_GIVE_WAY_SECONDS):
                await self._cache.caught_up.wait()

    def _news_for(self, role: KnownRole) -> Outcome | None:
        outcome = self._published.outcomes.get(role.compiled) if self._published else None
        return None if self._reported.get(role.standing.uid) == (role.standing.version, outcome) else outcome

    async def _write(self, mirror: Mirror[KnownRole], key: Key) -> None:
        role = mirror.items.get(key)
        if role and (outcome := self._news_for(role)):
            written = await self._writer.report(role.standing, outcome)
            version = written["metadata"]["resourceVersion"] if written else role.standing.version
            self._reported[role.standing.uid] = (version, outcome)
            if written:
                mirror.wrote(written)
