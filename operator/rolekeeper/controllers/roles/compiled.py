"""The cluster's roles, each compiled once per change of its spec."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

from rolekeeper.api.claims import created_at
from rolekeeper.api.names import ADMINISTRATOR, RULE_TYPES, Json
from rolekeeper.controllers.runtime.outcome import Outcome, State
from rolekeeper.controllers.runtime.reconciler import Context
from rolekeeper.controllers.runtime.status import ObjectState
from rolekeeper.kube.resources import CLUSTER_ROLES, ROLES, Resource, Selection
from rolekeeper.rules.cache.packing import Entry, role_entry
from rolekeeper.rules.compiler import administrator, compile_role, grants_everything, reference_of
from rolekeeper.rules.model import Role, scope_of

COMPILED = Outcome(State.READY, "Compiled", "the role is in the rule cache")
ADMINISTRATOR_ENTRY = role_entry(administrator())


@dataclass(frozen=True, slots=True, eq=False)
class Compiled:
    entry: Entry | None  # None if the role counts for nothing
    created: str
    outcome: Outcome
    scope: str | None = None


@dataclass(frozen=True, slots=True)
class CachedRole:
    state: ObjectState
    compiled: Compiled


class Roles:
    def __init__(self, context: Context) -> None:
        self._base_namespace = context.settings.base_namespace
        self.cluster_roles, self.roles = self.informers = [
            context.informer(Selection(resource), partial(self._transform, resource))
            for resource in (CLUSTER_ROLES, ROLES)
        ]

    def __iter__(self) -> Iterator[CachedRole]:
        for informer in self.informers:
            yield from informer.items.values()

    def _transform(self, resource: Resource, obj: Json, before: CachedRole | None) -> CachedRole:
        state = ObjectState.of(resource, obj)
        if before and state.has_spec_of(before.state):
            return replace(before, state=state)
        return CachedRole(state, self._compile(obj))

    def _compile(self, obj: Json) -> Compiled:
        reference, spec, created = reference_of(obj, self._base_namespace), obj.get("spec"), created_at(obj)
        if reference is None:
            why = f"ignored: a ClusterRole counts only in {self._base_namespace}; move it, or make it a Role"
            return Compiled(None, created, Outcome(State.STALLED, "WrongNamespace", why))
        if reference == ADMINISTRATOR:
            rules = {rule_type: (spec or {}).get(rule_type) for rule_type in RULE_TYPES}
            intact = grants_everything(compile_role(reference, rules))
            weakened = Outcome(State.RECONCILING, "Weakened", "its rules are being put back to full access")
            return Compiled(ADMINISTRATOR_ENTRY, created, COMPILED if intact else weakened)
        role = compile_role(reference, spec)
        return Compiled(role_entry(role), created, outcome_of(role), scope_of(reference))


def outcome_of(role: Role) -> Outcome:
    if role.error is None:
        return COMPILED
    if not role.faults:
        reason = "OverQuota"
    else:
        reason = "TooLarge" if any(fault.too_large for fault in role.faults) else "InvalidRule"
    return Outcome(State.STALLED, reason, f"grants nothing: {role.error}")
