"""Rules arranged so that finding the answer does not mean reading them."""

from collections import defaultdict
from collections.abc import Iterable

from rolekeeper.rules.model import KindMap, Level, Rule
from rolekeeper.rules.permission import UNMATCHED, Permission, stronger


def rule_segments(path: str) -> list[str]:
    """A rule's path starts with its own separator."""
    return path[1:].split(path[0]) if len(path) > 1 else []


class PathTrie:
    """Each node holds finished answers, so a look-up only walks down."""

    __slots__ = ("children", "deeper", "here", "one_below")

    def __init__(self) -> None:
        self.children: dict[str, PathTrie] = {}
        self.here = UNMATCHED
        self.one_below = UNMATCHED  # for one more segment that is no child
        self.deeper = UNMATCHED  # for such a segment and more after it

    @classmethod
    def of(cls, rules: Iterable[Rule]) -> "PathTrie":
        root = cls()
        for rule in rules:
            root._add(rule)
        pending = [root]
        while pending:
            node = pending.pop()
            node.here = stronger(node.here, node.deeper)
            node.one_below = stronger(node.one_below, node.deeper)
            for child in node.children.values():
                child.here = stronger(child.here, node.one_below)
                child.deeper = stronger(child.deeper, node.deeper)
                pending.append(child)
        return root

    def _add(self, rule: Rule) -> None:
        node, permission = self, Permission(rule.level, rule)
        for segment in rule_segments(rule.path):
            if segment == "**":
                node.deeper = stronger(node.deeper, permission)
                return
            if segment == "*":
                node.one_below = stronger(node.one_below, permission)
                return
            if segment not in node.children:
                node.children[segment] = PathTrie()
            node = node.children[segment]
        node.here = stronger(node.here, permission)

    def find(self, segments: Iterable[str]) -> Permission:
        node, rest = self, iter(segments)
        for segment in rest:
            child = node.children.get(segment)
            if child is None:
                return node.one_below if next(rest, None) is None else node.deeper
            node = child
        return node.here


class ResourceIndex:
    """Each name maps to the set of rules that list it, held as the bits of an integer.

    That takes the room of groups plus resources, where a map of pairs would take their product.
    Stronger rules get higher bits, so the highest bit that matches is the answer.
    """

    def __init__(self, rules: Iterable[Rule]) -> None:
        self._answers = [UNMATCHED]
        by_group: defaultdict[str, int] = defaultdict(int)
        by_resource: defaultdict[str, int] = defaultdict(int)
        for number, rule in enumerate(sorted(rules, key=_level)):
            self._answers.append(Permission(rule.level, rule))
            bit = 1 << number
            for group in rule.groups:
                by_group[group] |= bit
            for resource in rule.resources:
                by_resource[resource] |= bit
        self._any_group, self._any_resource = by_group["*"], by_resource["*"]
        self._by_group, self._by_resource = dict(by_group), dict(by_resource)

    def find(self, group: str, version: str, plurals: Iterable[str]) -> Permission:
        listing = self._by_group.get
        by_group = self._any_group | listing(f"{group}/*", 0) | listing(f"{group}/{version}", 0)
        by_resource = self._any_resource
        for plural in plurals:
            by_resource |= self._by_resource.get(plural, 0)
        return self._answers[(by_group & by_resource).bit_length()]


def _level(rule: Rule) -> Level:
    return rule.level


class Plurals:
    """The names by which a rule can mean a kind, and those of them whose objects have no namespace."""

    def __init__(self, kinds: KindMap) -> None:
        self.known: dict[tuple[str, str], tuple[str, ...]] = {}  # by group and lower-cased kind
        self.cluster_wide: set[tuple[str, str]] = set()  # group and plural
        for group, served in kinds.items():
            for kind, (plural, cluster_wide) in served.items():
                if cluster_wide:
                    self.cluster_wide.add((group, plural))
                self.known[group, kind.lower()] = (*self.known.get((group, kind.lower()), ()), plural)

    def of(self, group: str, kind: str) -> tuple[str, ...]:
        kind = kind.lower()
        return self.known.get((group, kind)) or guessed_plurals(kind)


def guessed_plurals(kind: str) -> tuple[str, ...]:
    guesses = (kind, f"{kind}s", f"{kind}es")
    return (*guesses, f"{kind[:-1]}ies") if kind.endswith("y") else guesses
