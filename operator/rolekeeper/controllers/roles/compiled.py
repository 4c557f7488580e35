"""The cluster's roles, each compiled once per change of its spec."""

from dataclasses import dataclass, replace

from rolekeeper.api.claims import created_at
from rolekeeper.api.names import ADMINISTRATOR, RULE_TYPES, Json
from rolekeeper.controllers.runtime.outcome import Outcome, State
from rolekeeper.controllers.runtime.reconciler import Context
from rolekeeper.controllers.runtime.status import ObjectState
from rolekeeper.kube.informer import Informer
from rolekeeper.kube.resources import Resource, Selection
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


def roles_informer(context: Context, resource: Resource) -> Informer[CachedRole]:
    def transform(obj: Json, before: CachedRole | None) -> CachedRole:
        state = ObjectState.of(resource, obj)
        if before and state.has_spec_of(before.state):
            return replace(before, state=state)
        return CachedRole(state, compiled(obj, context.settings.base_namespace))

    return Informer(context.kube, Selection(resource), transform)


def compiled(obj: Json, base_namespace: str) -> Compiled:
    reference, created = reference_of(obj, base_namespace), created_at(obj)
    if reference is None:
        why = f"ignored: a ClusterRole counts only in {base_namespace}; move it, or make it a Role"
        return Compiled(None, created, Outcome(State.STALLED, "WrongNamespace", why))
    if reference == ADMINISTRATOR:
        weakened = Outcome(State.RECONCILING, "Weakened", "its rules are being put back to full access")
        return Compiled(ADMINISTRATOR_ENTRY, created, COMPILED if has_full_access(obj) else weakened)
    role = compile_role(reference, obj.get("spec"))
    return Compiled(role_entry(role), created, outcome_of(role), scope_of(reference))


def has_full_access(obj: Json) -> bool:
    rules = {rule_type: (obj.get("spec") or {}).get(rule_type) for rule_type in RULE_TYPES}
    return grants_everything(compile_role(ADMINISTRATOR, rules))


def outcome_of(role: Role) -> Outcome:
    if role.error is None:
        return COMPILED
    if not role.faults:
        reason = "OverQuota"
    else:
        reason = "TooLarge" if any(fault.too_large for fault in role.faults) else "InvalidRule"
    return Outcome(State.STALLED, reason, f"grants nothing: {role.error}")
