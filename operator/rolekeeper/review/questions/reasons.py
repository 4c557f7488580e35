"""Why an answer is what it is."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile

from rolekeeper.api.names import RESOURCE_RULES, URL_RULES, Json
from rolekeeper.review.questions.answers import Answer, in_scope, matching
from rolekeeper.review.questions.principals import Principal
from rolekeeper.review.questions.targets import Target
from rolekeeper.rules.indexes import rule_segments
from rolekeeper.rules.inventory import Inventory
from rolekeeper.rules.model import Level, Rule, scope_of
from rolekeeper.rules.requests import table_segments, url_segments

_LEADS = {
    "grants": "granted by",
    "denies": "denied by",
    "overridden": "which overrides",
    "tooLow": "the most is from",
    "otherNamespace": "nearest miss, in another namespace",
    "nearest": "nearest miss",
}


def rule_json(inventory: Inventory, rule: Rule) -> Json:
    place = inventory.place_of(rule)
    return {
        "role": rule.role,
        "rule": str(rule),
        "file": place.file if place else None,
        "line": (place.line or None) if place else None,
    }


def rule_text(inventory: Inventory, rule: Rule) -> str:
    place = inventory.place_of(rule)
    return f"{rule} ({place})" if place else str(rule)


@dataclass(frozen=True)
class Reason:
    effect: str  # a key of _LEADS
    chain: list[str]
    rule: Rule
    implicit: bool  # a resource rule that bears on a table

    def lines(self, inventory: Inventory) -> Iterator[str]:
        yield f"{_LEADS[self.effect]}: {' -> '.join(self.chain)}"
        yield f"  {rule_text(inventory, self.rule)}"
        if self.implicit:
            denies = self.rule.level is Level.DENIED
            yield f"  which {'cancels the' if denies else 'gives an'} implicit grant on the resource's tables"

    def as_json(self, inventory: Inventory) -> Json:
        rule = rule_json(inventory, self.rule)
        return {"effect": self.effect, "chain": self.chain, **rule, "implicit": self.implicit}


def reasons(principal: Principal, answer: Answer) -> list[Reason]:
    judged = answer.judged
    return [
        Reason(effect, principal.chains[rule.role], rule, judged is not None and rule.type != judged.type)
        for effect, rule in _bearing(principal, answer)
    ]


def explanation(inventory: Inventory, principal: Principal, answer: Answer) -> Iterator[str]:
    """The lines that go under an answer."""
    if not (answer.rule or answer.allowed or answer.permission.error):
        yield "no rule matches"
    for reason in reasons(principal, answer):
        yield from reason.lines(inventory)


def _bearing(principal: Principal, answer: Answer) -> Iterator[tuple[str, Rule]]:
    if answer.permission.error:
        return
    if answer.rule:
        yield "grants" if answer.allowed else "denies" if answer.denied else "tooLow", answer.rule
    if answer.allowed or not (target := answer.judged):
        return
    grants = [rule for rule in principal.rules if rule.level is not Level.DENIED]
    matches = list(matching(grants, target, principal.plurals))
    if answer.denied:
        yield from (("overridden", rule) for rule in in_scope(matches, answer.namespace))
    elif elsewhere := [
        rule
        for rule in matches
        if scope_of(rule.role) not in (None, answer.namespace) and rule.level > answer.permission.level
    ]:
        yield "otherNamespace", max(elsewhere, key=lambda rule: rule.level)
    elif not answer.rule:
        near = {rule: _nearness(rule, target, principal) for rule in in_scope(grants, answer.namespace)}
        if any(near.values()):
            yield "nearest", max(near, key=near.__getitem__)


def _nearness(rule: Rule, target: Target, principal: Principal) -> int:
    """How much of the target the rule has right."""
    if rule.type != target.type:
        return 0
    if rule.type == RESOURCE_RULES:
        plurals = principal.plurals.of(target.group, target.name) if target.is_kind else (target.name,)
        same_group = any(written.partition("/")[0] == target.group for written in rule.groups)
        named = any(plural in rule.resources for plural in plurals)
        return same_group + 2 * (named or (same_group and "*" in rule.resources))
    asked = (url_segments if rule.type == URL_RULES else table_segments)(target.name)
    pairs = zip(rule_segments(rule.path), asked, strict=False)
    return len(list(takewhile(lambda pair: pair[0] in (pair[1], "*"), pairs)))
