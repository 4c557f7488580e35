"""Splits a role's edit in two, so that what narrows can be put in force before what widens."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from rolekeeper.api.names import CORE_ITEMS, RESOURCE_RULES, RULE_TYPES, Json
from rolekeeper.review.diff.changes import Comparison, Holder
from rolekeeper.rules.compiler import compile_rule
from rolekeeper.rules.model import Level, Role, RuleSet


class Narrowing(NamedTuple):
    narrows: bool
    widens: bool
    between: Json  # a spec that allows no more than either side, whatever else its holder has


def narrowing(old: Json, new: Json) -> Narrowing:
    """Both specs must be valid."""
    narrows = widens = False
    between = dict(new)
    for rule_type in RULE_TYPES:
        (old_grants, old_denials), (new_grants, new_denials) = (_parted(s, rule_type) for s in (old, new))
        staying = list(_covered(rule_type, old_grants, new_grants))
        held = list(_covered(rule_type, new_grants, old_grants))
        narrows |= staying != old_grants or any(rule not in old_denials for rule in new_denials)
        widens |= held != new_grants or any(rule not in new_denials for rule in old_denials)
        between[rule_type] = _once([*held, *staying, *new_denials, *old_denials])
    old_items, new_items = (spec.get(CORE_ITEMS) or [] for spec in (old, new))
    between[CORE_ITEMS] = [
        item
        for item in dict.fromkeys([*new_items, *old_items])
        if all(item in side or "*" in side for side in (old_items, new_items))
    ]
    narrows |= not set(old_items) <= set(between[CORE_ITEMS])
    widens |= not set(new_items) <= set(between[CORE_ITEMS])
    return Narrowing(narrows, widens, {key: value for key, value in between.items() if value})


def _parted(spec: Json, rule_type: str) -> tuple[list[Json], list[Json]]:
    """The grants, and the denials."""
    parts: tuple[list[Json], list[Json]] = ([], [])
    for rule in spec.get(rule_type) or ():
        parts[compile_rule("", rule_type, None, rule).level is Level.DENIED].append(rule)
    return parts


def _covered(rule_type: str, grants: list[Json], others: list[Json]) -> Iterator[Json]:
    """As much of each grant as the others give too. Within one type: an implicit table can be cancelled."""
    comparison, base = Comparison(RuleSet(), RuleSet()), _role(rule_type, others)

    def is_covered(rule: Json) -> bool:
        changes = comparison.changes(Holder("role", ""), [base], [base, _role(rule_type, [rule])])
        return next(changes, None) is None

    for rule in grants:
        for lowered in _lowered(rule_type, rule):
            if lowered in others or is_covered(lowered):
                yield lowered
                break
            if rule_type == RESOURCE_RULES:
                yield from _parts_of(lowered, is_covered)


def _lowered(rule_type: str, rule: Json) -> list[Json]:
    """The rule, and then the same at each lower level."""
    level = compile_rule("", rule_type, None, rule).level
    lower = (Level.READ_PROPOSE, Level.READ) if rule_type == RESOURCE_RULES else (Level.READ,)
    return [rule, *({**rule, "permissions": one.word} for one in lower if one < level)]


def _parts_of(rule: Json, is_covered: Callable[[Json], bool]) -> Iterator[Json]:
    for field in ("resources", "apiGroups"):
        if names := [name for name in rule[field] if is_covered({**rule, field: [name]})]:
            yield {**rule, field: names}


def _role(rule_type: str, rules: list[Json]) -> Role:
    return Role("", tuple(compile_rule("", rule_type, None, rule) for rule in rules))


def _once(rules: list[Json]) -> list[Json]:
    return [rule for place, rule in enumerate(rules) if rule not in rules[:place]]
