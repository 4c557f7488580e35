"""The engine's answers to a question, with the rules behind them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from rolekeeper.api.names import URL_RULES, Json
from rolekeeper.review.questions.recording import Recorder
from rolekeeper.review.questions.requests import judge
from rolekeeper.review.questions.targets import Target
from rolekeeper.routes.actions import Verdict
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
    routed_to: "Target | str | None" = None  # what a request's route asks; mere words if that is unseen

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
    def judged(self) -> Target | None:
        """What the rules were asked about, if that is one thing."""
        return None if isinstance(self.routed_to, str) else self.routed_to or self.target

    @property
    def what(self) -> str:
        by_url = self.routed_to is None or (self.judged and self.judged.type == URL_RULES)
        what = str(self.target) if by_url else f"{self.target}: {self.routed_to}"
        return f"{what} in {self.namespace}" if self.namespace else what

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
    """One, or one for each version or method that the subject's `rules` tell apart."""
    if target.methods:
        return _by_method(subject, target, namespace)
    namespace = target.scope(namespace)
    found = [(one, one.put_to(subject, namespace)) for one in target.by_version(rules)]
    rest = found[-1][1]
    if all(permission == rest for _, permission in found):
        found = [(target, rest)]
    cancelled_by = None if rest.level else _cancelling(subject, target, namespace)
    return [Answer(needs, one, namespace, permission, cancelled_by) for one, permission in found]


def _cancelling(subject: Subject, target: Target, namespace: str | None) -> Rule | None:
    implied = target.implied_by.put_to(subject, namespace) if target.implied_by else None
    return implied.rule if implied is not None and implied.denied else None


def _by_method(subject: Subject, target: Target, namespace: str | None) -> list[Answer]:
    methods: dict[Answer, list[str]] = {}
    for method in target.methods:
        methods.setdefault(_routed(subject, target, method, namespace), []).append(method)
    if len(methods) == 1:
        return list(methods)
    return [
        replace(answer, target=replace(target, methods=tuple(some), some_methods=True))
        for answer, some in methods.items()
    ]


def _routed(subject: Subject, target: Target, method: str, namespace: str | None) -> Answer:
    """The authorizer's verdict, as the one check that decides it."""
    recorder = Recorder(subject)
    verdict = judge(recorder, method, target.name, namespace)
    checks = verdict.checks or Verdict.refusing(verdict.reason).checks
    check = min(checks, key=lambda check: (check.met, not check.permission.denied))
    if not (asked := recorder.question_of(check.permission)):
        return Answer(check.needs, target, None, check.permission, routed_to=check.what or None)
    cancelled_by = None if check.permission.level else _cancelling(subject, *asked)
    return Answer(check.needs, target, asked[1], check.permission, cancelled_by, asked[0])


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
