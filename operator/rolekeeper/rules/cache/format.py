"""Format 1 of the rule cache: its shape, and reading it. docs/reference/rule-cache.md is the reference."""

import hashlib
from collections.abc import Collection, Iterable, Mapping
from functools import cache
from itertools import chain
from typing import Annotated, Literal, NotRequired, TypeVar

from pydantic import Field, TypeAdapter, ValidationError
from typing_extensions import TypedDict

from rolekeeper.api.errors import PolicyError
from rolekeeper.api.faults import faults_of, summary
from rolekeeper.api.names import CORE_ITEMS, RULE_CACHE, RULE_TYPES, Json
from rolekeeper.api.text import brief
from rolekeeper.rules.compiler import compile_rule
from rolekeeper.rules.model import Binding, KindMap, Role, RuleSet, Served

FORMAT = 1
INDEX_KEY = "index.json"
PART_KEY = "policy.json"
SHARD_LABEL = "rolekeeper.io/rule-cache-shard"

T = TypeVar("T")


class Versioned(TypedDict):
    format: int


class Index(TypedDict):
    """`index.json` of the ConfigMap rule-cache."""

    format: Literal[1]
    digest: Annotated[str, Field(pattern="^[0-9a-f]{64}$")]
    shards: list[Annotated[str, Field(pattern=f"^{RULE_CACHE}-[0-9a-f]{{64}}$")]]


class StoredResourceRule(TypedDict):
    apiGroups: list[str]
    resources: list[str]
    permissions: Literal["none", "read", "readPropose", "readWrite"]


class StoredTableRule(TypedDict):
    path: Annotated[str, Field(pattern=r"^\.")]
    permissions: Literal["none", "read"]


class StoredUrlRule(TypedDict):
    path: Annotated[str, Field(pattern="^/")]
    permissions: Literal["none", "read", "readWrite"]


class StoredRole(TypedDict):
    """A role that failed to compile has `error`, and only the denials that stand in for it."""

    resourceRules: NotRequired[list[StoredResourceRule]]
    tableRules: NotRequired[list[StoredTableRule]]
    urlRules: NotRequired[list[StoredUrlRule]]
    coreAccessItems: NotRequired[list[str]]
    error: NotRequired[str]


class StoredGroup(TypedDict):
    roles: list[str]
    onMissingRole: Literal["Ignore", "Deny"]


class Part(TypedDict):
    """`policy.json` of rule-cache, or of one of its shards."""

    roles: dict[str, StoredRole]
    groups: dict[str, StoredGroup]
    kinds: dict[str, dict[str, str]]
    clusterWide: NotRequired[dict[str, list[str]]]


class CacheError(PolicyError):
    """The cache must not be used."""


def json_schema() -> Json:
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": f"rolekeeper rule cache, format {FORMAT}",
        "description": f"Matches {INDEX_KEY} (Index) and {PART_KEY} (Part).",
        **TypeAdapter(Index | Part).json_schema(),
    }


def sha256(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def shard_name(part: str) -> str:
    return f"{RULE_CACHE}-{sha256(part)}"


def digest_of_shards(names: Iterable[str]) -> str:
    return sha256("\n".join(names))


def read_index(data: Mapping[str, str]) -> Index:
    """`data` is that of the ConfigMap rule-cache."""
    place = f"{RULE_CACHE} {INDEX_KEY}"
    if INDEX_KEY not in data:
        raise CacheError(f"{place} is missing")
    version = _parse(Versioned, data[INDEX_KEY], place)["format"]
    if version != FORMAT:
        raise CacheError(f"{RULE_CACHE} has format {version}, and this release reads {FORMAT}: upgrade it")
    index = _parse(Index, data[INDEX_KEY], place)
    actual = digest_of_shards(index["shards"]) if index["shards"] else sha256(data.get(PART_KEY, ""))
    if actual != index["digest"]:
        raise CacheError(f"{RULE_CACHE} is damaged: its content does not match its digest")
    return index


def read_part(name: str, data: Mapping[str, str]) -> RuleSet:
    """A shard is checked against its name here; rule-cache's own part is checked by `read_index`."""
    text = data.get(PART_KEY, "")
    if name not in (RULE_CACHE, shard_name(text)):
        raise CacheError(f"shard {name} is damaged: its content does not match its name")
    part = _parse(Part, text, f"{name} {PART_KEY}")
    return RuleSet(
        {reference: _role(reference, dict(role)) for reference, role in part["roles"].items()},
        {
            path: Binding(tuple(group["roles"]), group["onMissingRole"] == "Deny")
            for path, group in part["groups"].items()
        },
        kinds_in(part),
    )


def kinds_in(part: Part) -> KindMap:
    cluster_wide = part.get("clusterWide", {})
    return {
        group: {kind: Served(plural, kind in cluster_wide.get(group, ())) for kind, plural in plurals.items()}
        for group, plurals in part["kinds"].items()
    }


def with_parts(rules: RuleSet, gone: Collection[RuleSet], new: Collection[RuleSet]) -> RuleSet:
    """No key is in two parts of one policy, so the parts that stay need no look."""
    return RuleSet(
        _replaced(rules.roles, (part.roles for part in gone), (part.roles for part in new)),
        _replaced(rules.groups, (part.groups for part in gone), (part.groups for part in new)),
        _replaced(rules.kinds, (part.kinds for part in gone), (part.kinds for part in new)),
    )


def _replaced(
    whole: Mapping[str, T], gone: Iterable[Mapping[str, T]], new: Iterable[Mapping[str, T]]
) -> dict[str, T]:
    result = whole.copy() if isinstance(whole, dict) else dict(whole)  # `copy` is quick despite deletions
    for key in chain.from_iterable(gone):
        del result[key]
    for part in new:
        # Or the end of one shard would take the key from the other, and with it perhaps a denial.
        if repeated := [key for key in part if key in result]:
            raise CacheError(f"{RULE_CACHE} is damaged: two of its shards have {brief(repeated[0])}")
        result.update(part)
    return result


def _role(reference: str, stored: Json) -> Role:
    rules = (compile_rule(reference, t, None, rule) for t in RULE_TYPES for rule in stored.get(t, ()))
    return Role(reference, tuple(rules), stored.get("error"), core_items=tuple(stored.get(CORE_ITEMS, ())))


@cache
def _adapter(shape: type[T]) -> TypeAdapter[T]:
    return TypeAdapter(shape)


def _parse(shape: type[T], text: str, place: str) -> T:
    try:
        parsed: T = _adapter(shape).validate_json(text, strict=True)  # type: ignore[arg-type]
    except ValidationError as error:
        raise CacheError(f"{place} is damaged: {summary(faults_of(error))}") from None
    return parsed
