"""How much of one area each group reaches. An area is an API group, or the path that some rule names."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from rolekeeper.api.names import RESOURCE_RULES, TABLE_RULES, URL_RULES
from rolekeeper.review.diff.changes import Comparison, Holder
from rolekeeper.review.diff.escalation import Author
from rolekeeper.rules.indexes import Plurals
from rolekeeper.rules.model import Level, Role, Rule, RuleSet, scope_of
from rolekeeper.rules.policy import held_roles

_QUESTIONS = {RESOURCE_RULES: "gvr", TABLE_RULES: "table", URL_RULES: "url"}


class Reach(NamedTuple):
    level: Level  # the highest anywhere in the area; DENIED if all of it is
    whole: bool  # whether that level holds throughout


class Grid:
    def __init__(self, rules: RuleSet, rule_type: str, namespace: str | None) -> None:
        self._rules, self._type, self._namespace = rules, rule_type, namespace
        self._comparison = Comparison(rules, rules)
        self._plurals = Plurals(rules.kinds)

    def areas(self, paths: Iterable[str]) -> list[str]:
        """Those that these groups' rules name."""
        rules = (rule for path in paths for role in self._held(path) for rule in role.of_type(self._type))
        return sorted({area for rule in rules for area in rule.groups or [rule.path]})

    def row(self, path: str, areas: Iterable[str]) -> list[Reach]:
        held = self._held(path)
        author = Author(path, held, self._plurals)
        return [self._reach(held, author, area) for area in areas]

    def _held(self, path: str) -> list[Role]:
        """As ClusterRoles, and with only the rules that bear on the type."""
        bearing = {self._type, RESOURCE_RULES} if self._type == TABLE_RULES else {self._type}
        return [
            Role("", tuple(rule for rule in role.rules if rule.type in bearing))
            for role in held_roles(self._rules, [], [path]).values()
            if scope_of(role.reference) in (None, self._namespace)
        ]

    def _reach(self, held: Collection[Role], author: Author, area: str) -> Reach:
        # Denying the area changes each part of it from what it was, but for those denied already.
        changes = self._comparison.changes(
            Holder("group", ""), held, [*held, self._giving(Level.DENIED, area)]
        )
        levels = {change.region.shift.before for change in changes if change.type == _QUESTIONS[self._type]}
        level = max(levels, default=Level.DENIED)
        if level in (Level.DENIED, Level.UNMATCHED):
            return Reach(level, True)
        return Reach(level, len(levels) == 1 and author.lacks_of([self._giving(level, area)]) is None)

    def _giving(self, level: Level, area: str) -> Role:
        rule = Rule("", self._type, None, level, area)
        if self._type == RESOURCE_RULES:
            rule = rule._replace(path="", groups=(area,), resources=("*",))
        return Role("", (rule,))
