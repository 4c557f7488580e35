"""Walks URLs, tables and resources on both sides of a change, for `diagram`."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from rolekeeper.api.names import RESOURCE_RULES
from rolekeeper.review.diff.diagram import SAME, Shift, shift
from rolekeeper.rules.indexes import PathTrie, Plurals
from rolekeeper.rules.model import Level
from rolekeeper.rules.requests import is_group, is_kind, is_label
from rolekeeper.rules.subject import IMPLICIT_TABLES, Scope

# Stands for every segment that cannot be a group, version or kind, and so gets no implicit grant.
NO_NAME = "<Invalid>"


class Spot(NamedTuple):
    """A place in one trie, or beyond its last node."""

    here: Level
    one_below: Level
    deeper: Level
    node: PathTrie | None

    @classmethod
    def at(cls, node: PathTrie) -> "Spot":
        return cls(node.here.level, node.one_below.level, node.deeper.level, node if node.children else None)

    @property
    def names(self) -> Collection[str]:
        return self.node.children.keys() if self.node else ()

    @property
    def flat(self) -> bool:
        return self.node is None and self.here == self.one_below == self.deeper

    def step(self, name: str) -> "Spot":
        if self.node and name in self.node.children:
            return Spot.at(self.node.children[name])
        return Spot(self.one_below, self.deeper, self.deeper, None)


@dataclass(frozen=True)
class UrlCursor:
    old: Spot
    new: Spot

    @property
    def key(self) -> Hashable:
        return self

    def uniform(self) -> Shift | None:
        return self.here() if self.old.flat and self.new.flat else None

    def here(self) -> Shift:
        return shift(self.old.here, self.new.here)

    def names(self) -> Collection[str]:
        return {*self.old.names, *self.new.names}

    def step(self, name: str) -> "UrlCursor":
        return UrlCursor(self.old.step(name), self.new.step(name))

    def negligible(self, name: str) -> bool:
        return False


class Resources:
    """The resource rules of both sides, and the names that they tell apart."""

    def __init__(self, old: Scope, new: Scope, plurals: tuple[Plurals, Plurals]) -> None:
        self._sides = list(zip((old, new), plurals, strict=True))
        self._rules = [*old.rules(RESOURCE_RULES), *new.rules(RESOURCE_RULES)]
        self._listing: defaultdict[str, set[int]] = defaultdict(set)  # rule numbers, by API group pattern
        self.versions: defaultdict[str, set[str]] = defaultdict(set)  # by group
        for number, rule in enumerate(self._rules):
            for pattern in rule.groups:
                self._listing[pattern].add(number)
                group, _, version = pattern.partition("/")
                if group != "*":
                    self.versions[group] |= {version} - {"*"}

    @cached_property
    def known_kinds(self) -> dict[str, set[str]]:
        """By group, those kinds for which a known plural changes which of our rules match."""
        named = {resource for rule in self._rules for resource in rule.resources}
        guessed = _kinds_that_may_mean(named)
        kinds = defaultdict(set)
        for _, plurals in self._sides:
            for (group, kind), known in plurals.known.items():
                if kind in guessed or named.intersection(known):
                    kinds[group].add(kind)
        return dict(kinds)

    def rules_for(self, group: str, version: str) -> frozenset[int]:
        patterns = ("*", f"{group}/*", f"{group}/{version}")
        return frozenset().union(*(self._listing.get(pattern, ()) for pattern in patterns))

    def plurals(self, group: str, version: str) -> set[str]:
        return {name for n in self.rules_for(group, version) for name in self._rules[n].resources} - {"*"}

    def kinds(self, group: str, version: str) -> set[str]:
        return _kinds_that_may_mean(self.plurals(group, version)) | self.known_kinds.get(group, set())

    def by_plural(self, group: str, version: str, plural: str) -> list[Level]:
        return [scope.resources.find(group, version, (plural,)).level for scope, _ in self._sides]

    def by_kind(self, group: str, version: str, kind: str) -> list[Level]:
        return [s.resources.find(group, version, plurals.of(group, kind)).level for s, plurals in self._sides]

    def remapped(self, group: str, kind: str) -> bool:
        (_, old), (_, new) = self._sides
        return old.of(group, kind) != new.of(group, kind)


def _kinds_that_may_mean(plurals: Iterable[str]) -> set[str]:
    """The inverse of guessing plurals, with some to spare."""
    kinds = {
        k
        for p in plurals
        for k in (p, p.removesuffix("s"), p.removesuffix("es"), p.removesuffix("ies") + "y")
    }
    return {kind for kind in kinds if is_kind(kind)}


@dataclass(frozen=True)
class ResourceCursor:
    """Over group, version and plural; or with `by_kind`, over the kinds whose plural has changed."""

    resources: Resources
    by_kind: bool = False
    path: tuple[str, ...] = ()

    @property
    def key(self) -> Hashable:
        # Groups that the same rules list are walked once, so the cost is not groups times resources.
        return self.resources.rules_for(*self.path) if len(self.path) == 2 and not self.by_kind else self.path

    def uniform(self) -> Shift | None:
        if len(self.path) < 3:
            return None
        if not self.by_kind:
            return shift(*self.resources.by_plural(*self.path))
        remapped = self.resources.remapped(self.path[0], self.path[2])
        return shift(*self.resources.by_kind(*self.path)) if remapped else SAME

    def here(self) -> None:
        return None

    def names(self) -> Collection[str]:
        match self.path:
            case []:
                return self.resources.known_kinds if self.by_kind else self.resources.versions
            case [group]:
                return self.resources.versions.get(group, ())
        if self.by_kind:
            return self.resources.known_kinds.get(self.path[0], ())
        return self.resources.plurals(*self.path)

    def step(self, name: str) -> "ResourceCursor":
        return replace(self, path=(*self.path, name))

    def negligible(self, name: str) -> bool:
        return False


@dataclass(frozen=True)
class TableCursor:
    """`path` is followed only while it may lead to an implicit grant; then `implicit` is what it gave."""

    old: Spot
    new: Spot
    resources: Resources
    path: tuple[str, ...] | None = ()
    implicit: tuple[Level, ...] = (Level.UNMATCHED, Level.UNMATCHED)

    @property
    def key(self) -> Hashable:
        where: Hashable = self.path
        if self.path and len(self.path) == 5:
            group, version = self._group, self.path[4]
            where = self.resources.rules_for(group, version), group in self.resources.known_kinds and group
        return self.old, self.new, where, self.implicit

    @property
    def _group(self) -> str:
        return self.path[3].replace("_", ".") if self.path else ""

    def uniform(self) -> Shift | None:
        return self.here() if self.path is None and self.old.flat and self.new.flat else None

    def here(self) -> Shift | None:
        if self.path == ():
            return None
        return shift(self.old.here or self.implicit[0], self.new.here or self.implicit[1])

    def names(self) -> Collection[str]:
        return {*self.old.names, *self.new.names, *self._implicit_names()}

    def _implicit_names(self) -> Iterable[str]:
        if self.path is None:
            return ()
        depth, resources = len(self.path), self.resources
        if depth < 3:
            return (start[depth] for start in IMPLICIT_TABLES if tuple(start[:depth]) == self.path)
        if depth == 3:
            return NO_NAME, *(
                group.replace(".", "_") for group in (*resources.versions, *resources.known_kinds)
            )
        if depth == 4:
            return NO_NAME, *resources.versions.get(self._group, ())
        return NO_NAME, *resources.kinds(self._group, self.path[4])

    def step(self, name: str) -> "TableCursor":
        stepped = replace(self, old=self.old.step(name), new=self.new.step(name), path=None)
        if self.path is None or not self._leads_on(name):
            return stepped
        if len(self.path) < 5:
            return replace(stepped, path=(*self.path, name))
        levels = self.resources.by_kind(self._group, self.path[4], name)
        readable = (Level.READ if Level.READ <= level < Level.DENIED else Level.UNMATCHED for level in levels)
        return replace(stepped, implicit=tuple(readable))

    def _leads_on(self, name: str) -> bool:
        match len(self.path or ()):
            case 3:
                return bool(is_group(name.replace("_", ".")))
            case 4:
                return bool(is_label(name))
            case 5:
                return bool(is_kind(name)) and name == name.lower()
        return name in self._implicit_names()

    def negligible(self, name: str) -> bool:
        return name == NO_NAME and name not in (*self.old.names, *self.new.names)
