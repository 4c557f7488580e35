"""API groups and resources that no known CRD has."""

from collections.abc import Iterator
from functools import cache

from rolekeeper.api.crds import KINDS
from rolekeeper.api.names import RESOURCE_RULES, ROLE_GROUP
from rolekeeper.review.lint.context import LintContext
from rolekeeper.review.lint.findings import Finding
from rolekeeper.review.lint.spelling import Speller
from rolekeeper.rules.indexes import guessed_plurals
from rolekeeper.rules.model import KindMap


def findings(context: LintContext) -> Iterator[Finding]:
    known = _Known(context.rules.kinds)
    unknown_in = cache(lambda groups, resources: list(known.unknown(groups, resources)))
    for role in context.roles:
        for rule in role.of_type(RESOURCE_RULES):
            for code, message in unknown_in(rule.groups, rule.resources):
                yield context.about(rule, code, message)


class _Known:
    def __init__(self, discovered: KindMap) -> None:
        kinds = {
            group: {kind: one.plural for kind, one in served.items()} for group, served in discovered.items()
        }
        for kind in KINDS:
            kinds.setdefault(kind.group, {})[kind.name] = kind.plural
        self._groups = Speller((group, group) for group in kinds)
        # Our two CRDs say nothing of what else EDA has in that group, or in its domain.
        if kinds[ROLE_GROUP].keys() == {"Role", "ClusterRole"}:
            del kinds[ROLE_GROUP]
        self._domains = {_domain(group) for group in kinds}
        self._plurals = {group: set(plurals.values()) for group, plurals in kinds.items()}
        self._spellers = {
            group: Speller(
                (word, plural)
                for kind, plural in plurals.items()
                for word in (*guessed_plurals(kind.lower()), plural)
            )
            for group, plurals in kinds.items()
        }

    def unknown(self, entries: tuple[str, ...], resources: tuple[str, ...]) -> Iterator[tuple[str, str]]:
        groups = list(dict.fromkeys(entry.partition("/")[0] for entry in entries))
        strange = [group for group in groups if group not in self._plurals]
        for group in strange:
            if group != ROLE_GROUP and _domain(group) in self._domains:
                hint = self._groups.hint(group, "check the name, or add its CRDs")
                yield "unknown-api-group", f"no known CRD has the group {group}; {hint}"
        # A resource need only be in one of the rule's groups, and a strange one might have it.
        for resource in () if strange else resources:
            if resource != "*" and not any(resource in self._plurals[group] for group in groups):
                hints = (self._spellers[group].hint(resource, "") for group in groups)
                hint = next(filter(None, hints), "check the name, or add its CRD")
                yield "unknown-resource", f"no known CRD of {', '.join(groups)} has {resource}; {hint}"


def _domain(group: str) -> str:
    """eda.nokia.com for fabrics.eda.nokia.com, but never a bare com."""
    return group.partition(".")[2] if group.count(".") > 1 else group
