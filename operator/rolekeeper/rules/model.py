"""Compiled rules: what the compiler makes, the cache stores and the engine reads."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from rolekeeper.api.faults import Fault


class Level(IntEnum):
    """Ordered so that combining rules is taking the maximum."""

    UNMATCHED = 0
    READ = 1
    READ_PROPOSE = 2
    READ_WRITE = 3
    DENIED = 4

    @property
    def word(self) -> str:
        return _WORDS[self]


_WORDS = ("none", "read", "readPropose", "readWrite", "none")
LEVELS = {level.word: level for level in Level if level}


class Rule(NamedTuple):
    role: str
    type: str  # one of RULE_TYPES, or CORE_ITEMS in the answer about an item
    position: int | None  # in the role's list as written; None for a rule that nobody wrote
    level: Level
    path: str = ""
    groups: tuple[str, ...] = ()
    resources: tuple[str, ...] = ()

    def __str__(self) -> str:
        target = self.path or f"{', '.join(self.resources)} in {', '.join(self.groups)}"
        return f"{self.level.word} on {target}"


@dataclass(frozen=True, slots=True)
class Role:
    reference: str  # `name` for a ClusterRole, `namespace:name` for a Role
    rules: tuple[Rule, ...]
    error: str | None = None  # why it grants nothing
    faults: tuple[Fault, ...] = ()
    core_items: tuple[str, ...] = ()

    def of_type(self, rule_type: str) -> Iterator[Rule]:
        return (rule for rule in self.rules if rule.type == rule_type)


@dataclass(frozen=True, slots=True)
class Binding:
    """The roles of one group."""

    roles: tuple[str, ...]
    deny_if_missing: bool = False


class Served(NamedTuple):
    """How the API server serves a kind."""

    plural: str
    cluster_wide: bool = False


KindMap = Mapping[str, Mapping[str, Served]]  # by API group, then by kind


@dataclass(frozen=True)
class RuleSet:
    roles: Mapping[str, Role] = field(default_factory=dict)
    groups: Mapping[str, Binding] = field(default_factory=dict)  # by full path
    kinds: KindMap = field(default_factory=dict)


def scope_of(reference: str) -> str | None:
    """The namespace in which a role counts, or None for all."""
    namespace, colon, _ = reference.partition(":")
    return namespace if colon else None
