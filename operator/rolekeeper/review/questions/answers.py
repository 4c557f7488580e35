"""The engine's answers to a question, with the rules behind them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from rolekeeper.api.names import Json
from rolekeeper.review.questions.targets import Target
from rolekeeper.rules.indexes import Plurals
from rolekeeper.rules.model import Level, Role, Rule, scope_of
from rolekeeper.rules.permission import Permission
from rolekeeper.rules.subject import Subject


@dataclass(frozen=True)
class Answer:
    needs: str
    target: Target
    namespace: str | None  # the one in which it was judged
    permission: Permission
    cancelled_by: Rule | None = None  # a resource's denial, which leaves this table no implicit grant

    @property
    def allowed(self) -> bool:
        return self.permission.allows(self.needs)

    @property
    def rule(self) -> Rule | None:
        return self.permission.rule or self.cancelled_by

    @property
    def denied(self) -> bool:
        return self.rule is not None and self.rule.level is Level.DENIED

    @property
    def what(self) -> str:
        return f"{self.target} in {self.namespace}" if self.namespace else str(self.target)

    def __str__(self) -> str:
        has = "is denied" if self.permission.denied else f"has {self.permission}"
        return f"{self.what}: needs {self.needs}, and {self.permission.error or has}"

    def as_json(self) -> Json:
        return {
            "target": str(self.target),
            "namespace": self.namespace,
            "needs": self.needs,
            "allowed": self.allowed,
            **self.permission.as_json(),
        }


def answers(
    subject: Subject, rules: Iterable[Rule], needs: str, target: Target, namespace: str | None
) -> list[Answer]:
    """One, or one for each version where the subject's `rules` tell versions apart."""
    namespace = target.scope(namespace)
    found = [(one, one.put_to(subject, namespace)) for one in target.by_version(rules)]
    rest = found[-1][1]
    if all(permission == rest for _, permission in found):
        found = [(target, rest)]
    resource = target.implied_by
    implied = resource.put_to(subject, namespace) if resource and not rest.level else None
    cancelled_by = implied.rule if implied is not None and implied.denied else None
    return [Answer(needs, one, namespace, permission, cancelled_by) for one, permission in found]


def in_scope(rules: Iterable[Rule], namespace: str | None) -> Iterator[Rule]:
    return (rule for rule in rules if scope_of(rule.role) in (None, namespace))


def matching(rules: Iterable[Rule], target: Target, plurals: Plurals) -> Iterator[Rule]:
    """In whatever scope. The engine is asked about each rule alone, so that matching is written only once."""
    sides = {one.type: one for one in (target, target.implied_by) if one}
    for rule in rules:
        if side := sides.get(rule.type):
            alone = Subject([Role("", (rule,))], plurals)
            if any(one.put_to(alone, None).level for one in side.by_version([rule])):
                yield rule
