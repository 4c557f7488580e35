"""Kinds that become cluster-wide, where no Role counts, or that stop being so."""

from collections.abc import Iterator
from dataclasses import dataclass

from rolekeeper.api.names import RESOURCE_RULES, Json
from rolekeeper.routes.scopes import is_cluster_wide
from rolekeeper.rules.indexes import Plurals
from rolekeeper.rules.model import Level, Rule, RuleSet, scope_of
from rolekeeper.rules.policy import held_roles


@dataclass(frozen=True)
class Rescoping:
    kind: str  # as Kind.group
    cluster_wide: bool  # after the change
    widening: bool

    @property
    def effect(self) -> str:
        if self.cluster_wide:
            return "is now cluster-wide, so Roles no longer grant or deny it"
        return "is no longer known to be cluster-wide, so Roles now grant and deny it"

    def as_json(self) -> Json:
        return {"kind": self.kind, "clusterWide": self.cluster_wide, "widening": self.widening}


def changed_scopes(old: RuleSet, new: RuleSet) -> Iterator[Rescoping]:
    """Only of the kinds that a Role's rule matches, on the side where Roles count."""
    sides = Plurals(old.kinds), Plurals(new.kinds)
    for group, kind in sorted({(g, k) for rules in (old, new) for g in rules.kinds for k in rules.kinds[g]}):
        before, after = (is_cluster_wide(plurals, group, kind, is_kind=True) for plurals in sides)
        if before == after:
            continue
        names = {"*", *(name for plurals in sides for name in plurals.of(group, kind))}
        denying = {
            rule.level is Level.DENIED
            for rule in _rules_of_roles(old if after else new)
            if names.intersection(rule.resources)
            and any(entry.partition("/")[0] in ("*", group) for entry in rule.groups)
        }
        if denying:
            # A denial stops counting, or a grant starts to.
            yield Rescoping(f"{kind}.{group}", after, widening=after in denying)


def _rules_of_roles(rules: RuleSet) -> Iterator[Rule]:
    """With the denials that stand in for a group's missing Roles."""
    for role in held_roles(rules, rules.roles, rules.groups).values():
        if scope_of(role.reference):
            yield from role.of_type(RESOURCE_RULES)
