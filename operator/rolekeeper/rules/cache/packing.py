"""Writes the rule cache. The same rules always give the same bytes."""

import json
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import accumulate
from operator import attrgetter
from typing import NamedTuple

from rolekeeper.api.names import CORE_ITEMS, RULE_TYPES, Json
from rolekeeper.rules.cache.format import FORMAT, INDEX_KEY, PART_KEY, digest_of_shards, sha256, shard_name
from rolekeeper.rules.model import Binding, KindMap, Role, Rule, RuleSet

INLINE_BYTES = 128 * 1024
# Small, since each changed role costs etcd a whole new shard.
SHARD_BYTES = 32 * 1024

_SECTIONS = ("roles", "groups", "kinds")
_CLUSTER_WIDE = "clusterWide"  # a section that is left out when empty
_json = json.JSONEncoder(ensure_ascii=False).encode


@dataclass(frozen=True, slots=True, eq=False)
class Entry:
    """One role, group or API group as text. Reuse it: the packer knows unchanged ones by identity."""

    section: str
    key: str
    text: str
    size: int
    position: float  # from 0 to 1: a hash of the key, which fixes its shard

    @classmethod
    def of(cls, section: str, key: str, value: str) -> "Entry":
        text = f"  {_json(key)}: {value}"
        position = int(sha256(f"{section}/{key}")[:13], 16) / 16**13  # exact, and floats sort fastest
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


class Packed(NamedTuple):
    digest: str
    root: Mapping[str, str]  # the data of the ConfigMap rule-cache
    shards: Mapping[str, tuple[Entry, ...]]  # by name; `part_text` gives the content


class Packer:
    """Remembers the last shards' names, so that a change costs one shard's text and not all."""

    def __init__(self) -> None:
        self._names: dict[tuple[Entry, ...], str] = {}

    def pack(self, entries: Iterable[Entry]) -> Packed:
        ordered = sorted(entries, key=attrgetter("position"))
        ends = [0, *accumulate(map(attrgetter("size"), ordered))]
        if ends[-1] <= INLINE_BYTES:
            text = part_text(ordered)
            return Packed(sha256(text), {INDEX_KEY: _index(sha256(text), []), PART_KEY: text}, {})
        self._names = {
            shard: self._names.get(shard) or shard_name(part_text(shard)) for shard in _split(ordered, ends)
        }
        shards = {name: shard for shard, name in self._names.items()}
        digest = digest_of_shards(shards)
        return Packed(digest, {INDEX_KEY: _index(digest, list(shards))}, shards)


def _split(ordered: list[Entry], ends: list[int]) -> Iterator[tuple[Entry, ...]]:
    """Halves the range of positions until each piece is small, so no change moves another piece's entries."""
    pending = [(0, len(ordered), 0.0, 1.0)]
    while pending:
        start, stop, low, high = pending.pop()
        if ends[stop] - ends[start] > SHARD_BYTES and ordered[start].position < ordered[stop - 1].position:
            middle = (low + high) / 2
            cut = bisect_left(ordered, middle, start, stop, key=attrgetter("position"))
            pending += [(cut, stop, middle, high), (start, cut, low, middle)]
        elif stop > start:
            yield tuple(ordered[start:stop])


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
    return json.dumps({"format": FORMAT, "digest": digest, "shards": shards}, indent=1) + "\n"
