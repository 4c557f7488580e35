"""Which objects are ours, which are someone else's, and which are ours gone wrong."""

from collections.abc import Iterator
from typing import Any

from rolekeeper.api.names import (
    IDENTITY_API_VERSION,
    IDENTITY_GROUP,
    ROLE_API_VERSION,
    ROLE_GROUP,
    ROLE_LISTS,
    RULE_TYPES,
    Json,
)
from rolekeeper.files.loading import UNRENDERED
from rolekeeper.files.model import Node, Problem, Refused
from rolekeeper.files.strings import PLACEHOLDER
from rolekeeper.files.vocabulary import CRD, IDENTITY_KINDS, ROLE_KINDS, resembles


def unpack(node: Node) -> Iterator[Node | Problem]:
    """The mappings in a document, which may be one object, an array, or a `kind: List`."""
    body = node.body
    if isinstance(body, list):
        for index in range(len(body)):
            yield from unpack(node.child(index))
    elif isinstance(body, dict):
        kind = _text(body.get("kind"))
        if isinstance(body.get("items"), list) and "spec" not in body and kind not in ROLE_KINDS:
            yield from _items(node, kind)
        elif kind in ("List", "RoleList", "ClusterRoleList") and (body.get("items") or "items" not in body):
            yield Problem("bad-list", node.place("items"), f"a {kind} needs its objects as a list in `items`")
        else:
            yield node
    elif isinstance(body, str) and body.startswith(("apiVersion:", "kind:")):
        yield Problem("syntax", node.place(), "this object reads as one string; put a space after each `:`")


def _items(node: Node, kind: str) -> Iterator[Node | Problem]:
    # The API server leaves the type out of the items of some typed lists.
    typed = kind.endswith("List") and kind != "List"
    implied = {"apiVersion": node.body.get("apiVersion"), "kind": kind.removesuffix("List")} if typed else {}
    for item in unpack(node.child("items")):
        yield Node(implied | item.body, item.file, item.lines) if isinstance(item, Node) else item


def is_flat_role(node: Node) -> bool:
    """EDA's REST API gives a role as its name, its namespace and the fields of its spec."""
    body = node.body
    if not body.keys().isdisjoint(("apiVersion", "kind", "metadata", "spec")):
        return False
    if _has_rules(body):
        return True
    # It may leave out empty rule lists. In YAML, a name and a description alone could be anything.
    empty = "name" in body and "description" in body and body.keys() <= {"name", "namespace", "description"}
    return empty and not node.file.lower().endswith((".yaml", ".yml"))


def unflatten(node: Node) -> Node:
    spec = dict(node.body)
    metadata = {key: spec.pop(key) for key in ("name", "namespace") if key in spec}
    kind = "ClusterRole" if metadata.get("namespace") in (None, "") else "Role"
    body = {"apiVersion": ROLE_API_VERSION, "kind": kind, "metadata": metadata, "spec": spec}
    return Node(body, node.file, (node.lines[0], {"metadata": node.lines, "spec": node.lines}))


def api_version(node: Node) -> str | None:
    """The apiVersion of an object to keep, or None for one to skip."""
    body = node.body
    version, kind = _text(body.get("apiVersion")), _text(body.get("kind"))
    if kind in ROLE_KINDS:
        shaped = isinstance(body.get("spec"), dict) or (not version and _has_rules(body))
        if version == ROLE_API_VERSION or (body.get("apiVersion") in (None, "") and shaped):
            return ROLE_API_VERSION
    if kind == CRD and version.startswith("apiextensions.k8s.io/"):
        return version
    if version == IDENTITY_API_VERSION and kind and (kind in IDENTITY_KINDS or not _identity_kind(kind)):
        return version
    if _is_broken_role(body, version, kind):
        raise _misspelt(node, ROLE_API_VERSION, ROLE_KINDS)
    if _is_broken_identity(body, version, kind):
        raise _misspelt(node, IDENTITY_API_VERSION, IDENTITY_KINDS)
    return None


def _is_broken_role(body: Json, version: str, kind: str) -> bool:
    group = version.partition("/")[0].strip().lower()
    if group == ROLE_GROUP and kind.strip().lower().removesuffix("s") in ("role", "clusterrole"):
        return True
    holders = [part for part in (body, body.get("spec")) if isinstance(part, dict)]
    if not (version and kind) or resembles(kind, ROLE_KINDS):
        # The kind says little, so look harder: `spec` may be misspelt as well.
        return _has_rules(body) or any(_has_rules(part) for part in body.values() if _has_levels(part))
    # Other projects have a `resourceRules` too, but without our levels.
    return any(
        _has_levels(part) or group == ROLE_GROUP for part in holders if not part.keys().isdisjoint(ROLE_LISTS)
    )


def _is_broken_identity(body: Json, version: str, kind: str) -> bool:
    group = version.partition("/")[0].strip().lower()
    if group == IDENTITY_GROUP:
        return True
    if not version:
        return kind in IDENTITY_KINDS and "spec" in body
    return bool(_identity_kind(kind) and ("rolekeeper" in group or _near(group, IDENTITY_GROUP)))


def _identity_kind(kind: str) -> bool:
    return resembles(kind, IDENTITY_KINDS) is not None


def _near(group: str, ours: str) -> bool:
    # Both start with `identity.`, as do other projects' groups, so only the rest can tell.
    return resembles(group.partition(".")[2], [ours.partition(".")[2]]) is not None


def _has_rules(mapping: Json) -> bool:
    # `rules` alone is Kubernetes' own, and `alertRules` and the like have no levels.
    return not mapping.keys().isdisjoint(ROLE_LISTS) or _has_levels(mapping)


def _has_levels(part: Any) -> bool:
    """Whether this holds a list of something like our rules, under a name like ours."""
    return isinstance(part, dict) and any(
        isinstance(rules, list)
        and any(isinstance(rule, dict) and "permissions" in rule for rule in rules)
        and key != "rules"
        and resembles(key, RULE_TYPES)
        for key, rules in part.items()
    )


def _misspelt(node: Node, version: str, kinds: tuple[str, ...]) -> Refused:
    kind = node.body.get("kind")
    field = "apiVersion" if kind in kinds else "kind"
    if PLACEHOLDER.search(_text(node.body.get(field))):
        return Refused("unrendered-template", node.place(field), UNRENDERED)
    if field == "apiVersion":
        message = f"this {kind} would be skipped for its apiVersion; write `apiVersion: {version}`"
        return Refused("wrong-api-version", node.place(field), message)
    meant = resembles(kind, kinds) or " or ".join(kinds)
    message = f"this object would be skipped for its kind; write {meant}, with `apiVersion: {version}`"
    return Refused("wrong-kind", node.place(field), message)


def _text(value: object) -> str:
    return value if isinstance(value, str) else ""
