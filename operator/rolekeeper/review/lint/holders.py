"""Puts one request to every role, group and user at once."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from itertools import product
from typing import NamedTuple

from rolekeeper.review.lint.context import LintContext
from rolekeeper.rules.model import Level, Role, Rule, scope_of
from rolekeeper.rules.policy import group_path, held_roles

# What a rule must list in order to match: a path, or an entry of apiGroups and one of resources.
Key = str | tuple[str, str]


class View(NamedTuple):
    """A holder in one namespace, or outside any."""

    holder: str
    namespace: str | None
    roles: Collection[str]


class Holders:
    """Only those with a denial. A set of views is held as the bits of an integer."""

    def __init__(self, context: LintContext) -> None:
        self.views: list[View] = []
        self.holding: defaultdict[str, int] = defaultdict(int)  # by role
        self.roles: dict[str, Role] = {}
        self._rules: defaultdict[tuple[bool, Key], dict[str, Rule]] = defaultdict(dict)
        self._unions: dict[tuple[bool, Key], int] = {}
        seen = set()
        for holder, roles in _holders(context):
            held = frozenset(role.reference for role in roles)
            if held not in seen and not context.first_denials.keys().isdisjoint(held):
                seen.add(held)
                self._add(holder, roles)
        for role in self.roles.values():
            for rule in role.rules:
                for key in [rule.path] if rule.path else product(rule.groups, rule.resources):
                    self._rules[rule.level is Level.DENIED, key].setdefault(role.reference, rule)

    def _add(self, holder: str, roles: Collection[Role]) -> None:
        references = {role.reference: scope_of(role.reference) for role in roles}
        scopes = sorted(set(references.values()), key=lambda scope: scope or "")
        bits = {scope: 1 << number for number, scope in enumerate(scopes)}
        bits[None] = (1 << len(scopes)) - 1  # a ClusterRole is in all of the holder's views
        for role in roles:
            # A stand-in for a missing role has the same rules for every group that gets one.
            self.roles[role.reference] = role
            self.holding[role.reference] |= bits[references[role.reference]] << len(self.views)
        self.views += (View(holder, scope, references) for scope in scopes)

    def matching(self, keys: Iterable[Key], *, denial: bool) -> int:
        """The views in which a denial, or else a grant, lists one of the keys."""
        views = 0
        for key in keys:
            if roles := self._rules.get((denial, key)):
                if (denial, key) not in self._unions:
                    union, *others = (self.holding[role] for role in roles)
                    for other in others:
                        union |= other
                    self._unions[denial, key] = union
                views |= self._unions[denial, key]
        return views

    def first(self, views: int) -> View:
        return self.views[(views & -views).bit_length() - 1]

    def rule(self, view: View, keys: Iterable[Key], *, denial: bool) -> Rule:
        """One of the rules that put the view in the answer of `matching`."""
        listings = filter(None, (self._rules.get((denial, key)) for key in keys))
        return next(
            rules[role]
            for rules in listings
            for role in view.roles
            if role in rules and scope_of(role) in (None, view.namespace)
        )


def _holders(context: LintContext) -> Iterator[tuple[str, Collection[Role]]]:
    """Roles first, so that a finding names the smallest holder."""
    rules = context.rules
    for reference in context.first_denials:
        yield "its holders", [rules.roles[reference]]
    for path in rules.groups:
        yield f"group {path}", held_roles(rules, [], [path]).values()
    users = {
        frozenset(map(group_path, spec.groups or ())): spec.target(document.body["metadata"]["name"])
        for spec, document in reversed(context.users)
        if spec.enabled is not False
    }
    for paths, username in users.items():
        yield f"user {username}", held_roles(rules, [], paths).values()
