"""Keeps the map from kinds to their plurals and scopes current."""

from rolekeeper.controllers.runtime.outcome import Outcome, State
from rolekeeper.controllers.runtime.reconciler import Context, Reconciler
from rolekeeper.kube.cache_reader import CacheReader
from rolekeeper.kube.client import KubeError
from rolekeeper.kube.discovery import discover_kinds
from rolekeeper.rules.cache.format import CacheError
from rolekeeper.rules.cache.packing import Entry, kind_entries
from rolekeeper.rules.model import KindMap

# Polled, since a watch would need the right to read every CRD, schemas and all.
_EVERY_SECONDS = 5


class Discovery(Reconciler):
    name = "discovery"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.entries: list[Entry] | None = None
        self._kinds: KindMap | None = None

    async def reconcile(self) -> Outcome:
        try:
            found, stale = await discover_kinds(self.kube)
        except KubeError:
            self._adopt(await self._last_known())
            raise
        last = await self._last_known() if stale else {}
        kept = {group: {**last[group], **found.get(group, {})} for group in stale if group in last}
        self._adopt({**found, **kept})
        return Outcome(State.READY, "Discovered", f"{len(found)} API groups", _EVERY_SECONDS)

    def _adopt(self, kinds: KindMap) -> None:
        if kinds != self._kinds:
            self._kinds, self.entries = kinds, kind_entries(kinds)

    async def _last_known(self) -> KindMap:
        if self._kinds is not None:
            return self._kinds
        try:
            return (await CacheReader(self.kube, self.settings.base_namespace).read()).rules.kinds
        except CacheError:
            return {}
