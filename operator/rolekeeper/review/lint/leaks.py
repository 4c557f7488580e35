"""Denials that can be got round. Each finding has a witness: a request that a holder is allowed."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from rolekeeper.api.names import RESOURCE_RULES, TABLE_RULES
from rolekeeper.review.lint.context import LintContext, cited
from rolekeeper.review.lint.findings import Finding
from rolekeeper.review.lint.holders import Holders, Key
from rolekeeper.review.lint.patterns import groups_covering, paths_covering
from rolekeeper.rules.indexes import Plurals, rule_segments
from rolekeeper.rules.model import Level, Rule
from rolekeeper.rules.subject import IMPLICIT_TABLES

_IMPLICIT = tuple(f".{'.'.join(start)}." for start in IMPLICIT_TABLES)
_ABOVE_IMPLICIT = {path for start in _IMPLICIT for path in paths_covering(f"{start}**")}


class Request(NamedTuple):
    """In `text`, a * stands for a name that no rule has."""

    text: str
    keys: tuple[Key, ...]


class Way(NamedTuple):
    """A request that might be allowed, although it gives what a denial withholds."""

    request: Request
    cure: str


def findings(context: LintContext) -> Iterator[Finding]:
    if not context.first_denials:
        return
    holders = Holders(context)
    ways = _Ways(context, holders)
    found: dict[Rule, str] = {}
    for role in context.roles:
        holding = holders.holding.get(role.reference, 0)
        for rule in role.rules if holding else ():
            if rule.level is Level.DENIED:
                for way in ways.round(rule, holding):
                    if views := _allowed(holders, way, holding):
                        found[rule] = _message(holders, way, views)
                        break
            elif rule.type == TABLE_RULES and rule.path.startswith(_IMPLICIT):
                found.update(_opened_by(rule, holders, ways))
    yield from (context.about(rule, "leaky-denial", message) for rule, message in found.items())


def _opened_by(grant: Rule, holders: Holders, ways: "_Ways") -> Iterator[tuple[Rule, str]]:
    """A grant may name one table among the many that a denial's wildcards stand for."""
    table, keys = _table_in(grant.path), ways.resource_in(grant.path).keys
    denied = holders.matching(keys, denial=True) & holders.holding[grant.role]
    if denied and table.count(".") >= 6 and (views := _allowed(holders, way := _by_table(table), denied)):
        denial = holders.rule(holders.first(views), keys, denial=True)
        if not holders.roles[denial.role].error:
            yield denial, _message(holders, way, views)


def _allowed(holders: Holders, way: Way, views: int) -> int:
    views &= holders.matching(way.request.keys, denial=False)
    return views and views ^ (views & holders.matching(way.request.keys, denial=True))


def _message(holders: Holders, way: Way, views: int) -> str:
    view = holders.first(views)
    grant = holders.rule(view, way.request.keys, denial=False)
    where = f" in {view.namespace}" if view.namespace else ""
    return (
        f"{view.holder} can still read {way.request.text}{where}, "
        f"by {cited(grant)} of {grant.role}; {way.cure}"
    )


def _path(path: str) -> Request:
    return Request(path, paths_covering(path))


def _resource(group: str, plurals: tuple[str, ...], name: str) -> Request:
    return Request(f"{name} in {group}", tuple(product(groups_covering(group), ("*", *plurals))))


def _by_table(path: str) -> Way:
    return Way(_path(path), "add a table denial, since a resource denial leaves table grants alone")


class _Ways:
    def __init__(self, context: LintContext, holders: Holders) -> None:
        self._kinds = {
            (group, plural): kind.lower()
            for group, plurals in context.rules.kinds.items()
            for kind, (plural, _) in plurals.items()
        }
        self._plurals = Plurals(context.rules.kinds)
        self._versions: defaultdict[str, set[str]] = defaultdict(set)  # that table grants name, by group
        # The views with a table grant in each group. Most have none, and need not be asked.
        self._tabled: defaultdict[str, int] = defaultdict(int)
        self._tabled["*"] = holders.matching(_ABOVE_IMPLICIT, denial=False)
        for role in holders.roles.values():
            for rule in role.rules:
                if rule.path.startswith(_IMPLICIT) and rule.level is not Level.DENIED:
                    group, version, _ = _names_in(rule.path)
                    self._versions[group].add(version)
                    self._tabled[group] |= holders.holding[role.reference]

    def round(self, denial: Rule, views: int) -> Iterator[Way]:
        if denial.type == RESOURCE_RULES:
            for group, resource in product(denial.groups, denial.resources):
                yield from self._round_resource(group, resource, views)
            return
        path, separator = denial.path, denial.path[0]
        if not path.endswith("**") and path != "/":
            synced = f"{path.removesuffix(separator + '*')}{separator}**"
            yield Way(_path(f"{path}{separator}*"), f"also deny {synced}, to close what lies below")
        if path.startswith(_IMPLICIT) and len(rule_segments(path.removesuffix(".**"))) <= 6:
            yield Way(self.resource_in(path), "deny the resource too, since it holds the same data")

    def _round_resource(self, entry: str, resource: str, views: int) -> Iterator[Way]:
        group, _, version = entry.partition("/")
        versions = [version or "*"]
        if versions == ["*"]:
            versions += sorted(self._versions.get(group, ()))
        else:
            cure = f"deny {group}/*, since every version shows the same objects"
            keys = tuple(product(("*", f"{group}/*"), ("*", resource)))
            yield Way(Request(f"{resource} in other versions of {group}", keys), cure)
        if not (views & self._tabled["*"] or views & self._tabled[group]):
            return
        kind = self._kinds.get((group, resource)) or _guessed_kind(resource)
        if kind == "*" or resource in self._plurals.of(group, kind):
            for start, version in product(_IMPLICIT, versions):
                yield _by_table(f"{start}{group.replace('.', '_')}.{version}.{kind}")

    def resource_in(self, table: str) -> Request:
        """The resource that an implicit table shows."""
        group, version, kind = _names_in(table)
        plurals = () if kind == "*" else self._plurals.of(group, kind)
        name = "resources" if kind == "*" else f"the kind {kind}"
        return _resource("*" if group == "*" else f"{group}/{version}", plurals, name)


def _table_in(path: str) -> str:
    """A table that the path matches, long enough to name a kind if the path allows."""
    if not path.endswith(".**"):
        return path
    return path[:-3] + ".*" * (7 - path.count("."))


def _names_in(table: str) -> tuple[str, str, str]:
    group, version, kind = (*rule_segments(table.replace("**", "*"))[3:], "*", "*")[:3]
    return group.replace("_", "."), version, kind


def _guessed_kind(plural: str) -> str:
    if plural.endswith("ies"):
        return plural[:-3] + "y"
    return plural[:-2] if plural.endswith(("sses", "xes", "ches", "shes")) else plural.removesuffix("s")
