"""Who reaches a target, and whom a denial keeps out."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

from rolekeeper.review.diff.changes import Holder
from rolekeeper.review.questions.answers import Answer, answers
from rolekeeper.review.questions.targets import Target
from rolekeeper.rules.indexes import Plurals
from rolekeeper.rules.model import Role, Rule, RuleSet, scope_of
from rolekeeper.rules.policy import held_roles
from rolekeeper.rules.subject import Subject


@dataclass(frozen=True)
class Match:
    holder: Holder
    answer: Answer
    rule: Rule
    group: str | None = None  # through which a user holds the rule


class WhoCan:
    """Each role, then each group, is cut down to the rules that decide, so none is read twice."""

    def __init__(self, rules: RuleSet, needs: str, target: Target, namespace: str | None) -> None:
        self._needs, self._target, self._namespace = needs, target, target.scope(namespace)
        self._plurals = Plurals(rules.kinds)
        self._roles = {
            reference: replace(role, rules=self._deciding(role.rules, scope_of(reference)))
            for reference, role in sorted(rules.roles.items())
        }
        cut = replace(rules, roles=self._roles)
        # Only the groups whose roles have a say.
        self.groups: dict[str, tuple[Rule, ...]] = {}
        for path in sorted(rules.groups):
            held = [rule for role in held_roles(cut, [], [path]).values() for rule in role.rules]
            if deciding := self._deciding(held, self._namespace):
                self.groups[path] = deciding

    def matches(self, members: Mapping[str, set[str]]) -> Iterator[Match]:
        for path, rules in self.groups.items():
            yield from self._judged(Holder("group", path), rules)
        for user, paths in sorted(members.items()):
            through = {rule: path for path in sorted(paths) for rule in self.groups.get(path, ())}
            for match in self._judged(Holder("user", user), tuple(through)):
                yield replace(match, group=through[match.rule])
        for reference, role in self._roles.items():
            yield from self._judged(Holder("role", reference), role.rules)

    def other_namespaces(self) -> list[str]:
        """Where Roles have a say that this search leaves out."""
        scopes = {scope_of(reference) for reference, role in self._roles.items() if role.rules}
        return sorted(s for s in scopes if s and s != self._namespace and self._target.scope(s))

    def _judged(self, holder: Holder, rules: tuple[Rule, ...]) -> Iterator[Match]:
        if rules:
            for answer in answers(self._subject(rules), rules, self._needs, self._target, self._namespace):
                if answer.rule and (answer.allowed or answer.denied):
                    yield Match(holder, answer, answer.rule)

    def _deciding(self, rules: Iterable[Rule], namespace: str | None) -> tuple[Rule, ...]:
        # The resource counts apart from its table: its denial cancels another role's implicit grant.
        sides = {one.type: one for one in (self._target, self._target.implied_by) if one}
        rules = [rule for rule in rules if rule.type in sides]
        subject = self._subject(rules)
        asked = (one for side in sides.values() for one in side.by_version(rules))
        return tuple(dict.fromkeys(filter(None, (one.put_to(subject, namespace).rule for one in asked))))

    def _subject(self, rules: Iterable[Rule]) -> Subject:
        return Subject((Role(rule.role, (rule,)) for rule in rules), self._plurals)
