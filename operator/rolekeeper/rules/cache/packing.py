"""Writes the rule cache. The same rules always give the same bytes."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import NamedTuple

from rolekeeper.api.names import CORE_ITEMS, RULE_TYPES, Json
from rolekeeper.rules.cache.format import FORMAT, INDEX_KEY, PART_KEY, digest_of_shards, sha256, shard_name
from rolekeeper.rules.model import Binding, KindMap, Role, Rule, RuleSet

INLINE_BYTES = 128 * 1024
_DEEPEST_SMALL_SHARD = 9  # so they begin to grow once there are 512

_SECTIONS = ("roles", "groups", "kinds")
_CLUSTER_WIDE = "clusterWide"  # a section that is left out when empty
_json = json.JSONEncoder(ensure_ascii=False).encode


@dataclass(frozen=True, slots=True, eq=False)
class Entry:
    """One role, group or API group as text. The packer knows it by identity."""

    section: str
    key: str
    text: str
    size: int
    position: float  # from 0 to 1: a hash of the key, which fixes its shard

    @classmethod
    def of(cls, section: str, key: str, value: str) -> "Entry":
        text = f"  {_json(key)}: {value}"
        position = int(sha256(f"{section}/{key}")[:13], 16) / 16**13  # exact
        return cls(section, key, text, len(text.encode()), position)


def role_entry(role: Role) -> Entry:
    fields = [f'   "error": {_json(role.error)}'] if role.error else []
    for rule_type in RULE_TYPES:
        if lines := sorted({f"    {_json(stored_rule(rule))}" for rule in role.of_type(rule_type)}):
            fields.append(f'   "{rule_type}": {_block("[", lines, "   ]")}')
    if role.core_items:
        fields.append(f'   "{CORE_ITEMS}": {_json(role.core_items)}')
    return Entry.of("roles", role.reference, _block("{", fields, "  }"))


def stored_rule(rule: Rule) -> Json:
    target = {"path": rule.path} if rule.path else {"apiGroups": rule.groups, "resources": rule.resources}
    return {**target, "permissions": rule.level.word}


def group_entry(path: str, binding: Binding) -> Entry:
    on_missing = "Deny" if binding.deny_if_missing else "Ignore"
    return Entry.of("groups", path, _json({"roles": sorted(set(binding.roles)), "onMissingRole": on_missing}))


def kind_entries(kinds: KindMap) -> list[Entry]:
    entries = []
    for group, served in kinds.items():
        names = sorted(served)
        plurals = Entry.of("kinds", group, _json({kind: served[kind].plural for kind in names}))
        entries.append(plurals)
        if cluster_wide := [kind for kind in names if served[kind].cluster_wide]:
            # At the same position, and so in the same shard.
            entries.append(
                replace(Entry.of(_CLUSTER_WIDE, group, _json(cluster_wide)), position=plurals.position)
            )
    return entries


def entries_of(rules: RuleSet) -> Iterator[Entry]:
    yield from map(role_entry, rules.roles.values())
    yield from (group_entry(path, binding) for path, binding in rules.groups.items())
    yield from kind_entries(rules.kinds)


Shards = Mapping[str, tuple[Entry, ...]]  # by name; `part_text` gives the content


class Packed(NamedTuple):
    digest: str
    root: Mapping[str, str]  # the data of the ConfigMap rule-cache
    shards: Shards


class Packer:
    """Follows changes to the entries, so that each costs one shard's text and no walk of the others."""

    def __init__(self) -> None:
        self._all = _Range(0.0, 0, set())

    def add(self, entry: Entry) -> None:
        self._all.resized_at(entry.position, entry.size).add(entry)

    def remove(self, entry: Entry) -> None:
        self._all.resized_at(entry.position, -entry.size).remove(entry)

    def packed(self) -> Packed:
        if self._all.size <= INLINE_BYTES:
            text = part_text(self._all.entries())
            return Packed(sha256(text), {INDEX_KEY: _index(sha256(text), []), PART_KEY: text}, {})
        shards = self._all.shards()
        digest = digest_of_shards(shards)
        return Packed(digest, {INDEX_KEY: _index(digest, list(shards))}, shards)


def pack(rules: RuleSet) -> Packed:
    packer = Packer()
    for entry in entries_of(rules):
        packer.add(entry)
    return packer.packed()


class _Range:
    """Of positions. It is halved until each piece is small, so no change moves another piece's entries."""

    def __init__(self, low: float, depth: int, entries: set[Entry]) -> None:
        self.size = sum(entry.size for entry in entries)
        self._low, self._middle, self._depth = low, low + 0.5 ** (depth + 1), depth
        self._own = entries  # unless it has halves
        self._halves: list[_Range] = []
        self._shards: Shards | None = None

    def resized_at(self, position: float, by: int) -> set[Entry]:
        """Returns the entries of the piece that has that position."""
        self.size, self._shards = self.size + by, None
        return self._halves[position >= self._middle].resized_at(position, by) if self._halves else self._own

    def entries(self) -> set[Entry]:
        return self._own.union(*(half.entries() for half in self._halves))

    def shards(self) -> Shards:
        if self._shards is None:
            self._reshape()
            if self._halves:
                self._shards = {**self._halves[0].shards(), **self._halves[1].shards()}
            else:
                self._shards = {shard_name(part_text(self._own)): tuple(self._own)} if self._own else {}
        return self._shards

    def _reshape(self) -> None:
        if self.size <= shard_bytes(self._depth):
            self._own, self._halves = self.entries(), []
        elif len({entry.position for entry in self._own}) > 1:
            upper = {entry for entry in self._own if entry.position >= self._middle}
            parts = (self._low, self._own - upper), (self._middle, upper)
            self._own, self._halves = set(), [_Range(low, self._depth + 1, part) for low, part in parts]


def shard_bytes(depth: int) -> int:
    """Small, since a changed role costs etcd a new shard. But it also costs the list of all their names."""
    return 32 * 1024 << min(max(depth - _DEEPEST_SMALL_SHARD, 0), 3)


def part_text(entries: Iterable[Entry]) -> str:
    by_key = sorted(entries, key=attrgetter("key"))
    sections = [
        f' "{section}": {_block("{", lines, " }")}'
        for section in (*_SECTIONS, _CLUSTER_WIDE)
        if (lines := [entry.text for entry in by_key if entry.section == section]) or section in _SECTIONS
    ]
    return _block("{", sections, "}") + "\n"


def _block(opening: str, lines: list[str], closing: str) -> str:
    return "\n".join([opening, ",\n".join(lines), closing]) if lines else opening + closing.strip()


def _index(digest: str, shards: list[str]) -> str:
    """As json.dumps would indent it, but that is slow for thousands of names."""
    names = _block("[", [f'  "{name}"' for name in shards], " ]")
    return f'{{\n "format": {FORMAT},\n "digest": "{digest}",\n "shards": {names}\n}}\n'
