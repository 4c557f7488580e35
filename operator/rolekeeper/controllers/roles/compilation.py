"""What each role puts into the rule cache, kept up one change at a time."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from rolekeeper.api.names import ADMINISTRATOR
from rolekeeper.controllers.roles.compiled import ADMINISTRATOR_ENTRY, Compiled, outcome_of
from rolekeeper.controllers.runtime.outcome import Outcome, State
from rolekeeper.rules.cache.packing import Entry, Packer, role_entry
from rolekeeper.rules.compiler import beyond_quota


@dataclass(frozen=True)
class PublishedRoles:
    compiled: Collection[Compiled]
    references: Collection[str]
    over_quota: Mapping[Compiled, Outcome]
    failing: int

    def outcome_of(self, role: Compiled) -> Outcome | None:
        """None unless the cache holds this version of it."""
        return self.over_quota.get(role, role.outcome) if role in self.compiled else None


class Compilation:
    def __init__(self, packer: Packer, quota: int) -> None:
        self.roles: set[Compiled] = set()
        self._packer, self._quota = packer, quota
        self._failing: set[Compiled] = set()
        self._scopes: defaultdict[str | None, dict[str, Compiled]] = defaultdict(dict)  # then by reference
        self._over_quota: dict[str | None, dict[Compiled, Outcome]] = {}  # by scope
        self._entries = {ADMINISTRATOR: ADMINISTRATOR_ENTRY}  # which is there whatever becomes of its object
        packer.add(ADMINISTRATOR_ENTRY)

    def update(self, removed: Collection[Compiled], added: Collection[Compiled]) -> None:
        for role in removed:
            self.roles.remove(role)
            self._failing.discard(role)
            if role.entry and role.entry is not ADMINISTRATOR_ENTRY:
                del self._scopes[role.scope][role.entry.key]
                self._packer.remove(self._entries.pop(role.entry.key))
        for role in added:
            self.roles.add(role)
            if role.outcome.state is State.STALLED:
                self._failing.add(role)
            if role.entry and role.entry is not ADMINISTRATOR_ENTRY:
                self._scopes[role.scope][role.entry.key] = role
                self._put(role.entry)
        for scope in {role.scope for role in (*removed, *added)}:
            self._apply_quota(scope)

    def snapshot(self) -> PublishedRoles:
        over_quota = {role: why for found in self._over_quota.values() for role, why in found.items()}
        failing = len(self._failing | over_quota.keys())
        return PublishedRoles(self.roles.copy(), self._entries.copy(), over_quota, failing)

    def _put(self, entry: Entry) -> None:
        if earlier := self._entries.get(entry.key):
            self._packer.remove(earlier)
        self._entries[entry.key] = entry
        self._packer.add(entry)

    def _apply_quota(self, scope: str | None) -> None:
        crowd = self._scopes[scope]
        for role in self._over_quota.pop(scope, ()):
            if role.entry and role in self.roles:
                self._put(role.entry)
        if len(crowd) > self._quota:
            created = {reference: role.created for reference, role in crowd.items()}
            for stand_in in beyond_quota(created, self._quota):
                self._put(role_entry(stand_in))
                self._over_quota.setdefault(scope, {})[crowd[stand_in.reference]] = outcome_of(stand_in)
        elif not crowd:
            del self._scopes[scope]
