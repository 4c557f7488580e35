"""Checks and completes all of an object but its spec."""

import re
from collections.abc import Iterator

from rolekeeper.api.names import ROLE_API_VERSION, ROLE_LISTS
from rolekeeper.files.loading import UNRENDERED
from rolekeeper.files.model import Document, Node, Problem, Refused
from rolekeeper.files.strings import PLACEHOLDER
from rolekeeper.files.vocabulary import CRD, RULE_FIELDS, resembles

_TOP = frozenset({"apiVersion", "kind", "metadata", "spec", "status"})
_METADATA = frozenset(
    {
        *("name", "namespace", "labels", "annotations", "generateName", "finalizers", "ownerReferences"),
        *("uid", "resourceVersion", "generation", "selfLink", "managedFields", "creationTimestamp"),
        *("deletionTimestamp", "deletionGracePeriodSeconds"),
    }
)
_IN_SPEC = (*ROLE_LISTS, *RULE_FIELDS, "roles", "onMissingRole")
_LABEL = "[a-z0-9](?:[-a-z0-9]*[a-z0-9])?"
_SYNTAX = {
    "name": (re.compile(rf"{_LABEL}(?:\.{_LABEL})*"), 253, "lower-case letters, digits, `-` and `.`"),
    "namespace": (re.compile(_LABEL), 63, "lower-case letters, digits and `-`"),
}


def complete(node: Node, version: str, namespace: str | None, base_namespace: str) -> Document:
    kind, written = node.body["kind"], node.body.get("metadata")
    metadata = dict(written) if isinstance(written, dict) else {}
    _check(node, "name", metadata.get("name"), "add `metadata.name`")
    if kind == CRD:
        metadata.pop("namespace", None)
    else:
        if metadata.get("namespace") in (None, ""):
            metadata["namespace"] = namespace if kind == "Role" else base_namespace
        _check(node, "namespace", metadata["namespace"], "add `metadata.namespace`, or pass -n")
    return Document(node.body | {"apiVersion": version, "metadata": metadata}, node.file, node.lines)


def _check(node: Node, field: str, value: object, cure: str) -> None:
    pattern, longest, alphabet = _SYNTAX[field]
    if isinstance(value, str) and len(value) <= longest and pattern.fullmatch(value):
        return
    place = node.place("metadata", field)
    if value in (None, ""):
        raise Refused(f"missing-{field}", place, f"this object has no {field}; {cure}")
    if not isinstance(value, str):
        message = f"the {field} is not a string; quote it if it reads as a number or as yes or no"
    elif PLACEHOLDER.search(value):
        raise Refused("unrendered-template", place, UNRENDERED)
    elif ":" in value:
        message = f"the {field} has a `:`, which only references have; set name and namespace apart"
    else:
        message = (
            f"the {field} is invalid; use up to {longest} {alphabet}, with a letter or digit at each end"
        )
    raise Refused(f"invalid-{field}", place, message)


def stray_fields(node: Node) -> Iterator[Problem]:
    """Fields outside `spec` that the API server does not know."""
    body = node.body
    for key in body:
        if key not in _TOP:
            yield from _stray(node, (key,), ("spec", "metadata", "apiVersion"))
    for part, known in (("metadata", _METADATA), ("status", None)):
        fields = body.get(part)
        for key in fields if isinstance(fields, dict) else ():
            if key not in known if known else key == "spec" or key in ROLE_LISTS:
                yield from _stray(node, (part, key), ("name", "namespace"))
    metadata = body.get("metadata")
    for part in ("labels", "annotations"):
        fields = metadata.get(part) if isinstance(metadata, dict) else None
        for key, value in fields.items() if isinstance(fields, dict) else ():
            if isinstance(value, dict | list) and (key == "spec" or key in ROLE_LISTS):
                yield from _stray(node, ("metadata", part, key), ())


def _stray(node: Node, path: tuple[str, ...], siblings: tuple[str, ...]) -> Iterator[Problem]:
    key, place = path[-1], node.place(*path)
    if key.startswith(("x-", ".")):
        return  # By convention, a home for anchors.
    if key == "$patch":
        message = "this is a Kustomize patch; read what the Kustomization renders"
        yield Problem("unknown-field", place, message, fatal=False)
    elif meant := resembles(key, siblings):
        yield Problem("misspelt-field", place, f"this field would be ignored; did you mean `{meant}`?")
    elif key in ("namespace", "spec"):
        where = "under `metadata`" if key == "namespace" else "to the top level"
        yield Problem("misplaced-field", place, f"`{key}` would be ignored here; move it {where}")
    elif meant := resembles(key, _IN_SPEC):
        yield Problem("misplaced-field", place, f"this would be ignored here; `{meant}` belongs under `spec`")
    elif len(path) == 1 and _holds_unused_rules(node.body[key], node.body.get("spec")):
        yield Problem("misplaced-field", place, "what this field holds would be ignored; put it in `spec`")
    else:
        message = "this field is unknown, and kubectl refuses it; remove it, or move it under `spec`"
        yield Problem("unknown-field", place, message, fatal=False)


def _holds_unused_rules(value: object, spec: object) -> bool:
    used = spec if isinstance(spec, dict) else {}
    if spec is None and isinstance(value, dict | list):
        return True
    return isinstance(value, dict) and any(value.get(key) not in (None, used.get(key)) for key in ROLE_LISTS)


def flat_warnings(node: Node, base_namespace: str) -> Iterator[Problem]:
    if node.body["metadata"].get("namespace") == base_namespace:
        message = (
            f"this is read as a Role in {base_namespace}, but EDA takes it for a ClusterRole; "
            "remove `namespace` if it is one, or write it as a manifest with `kind: Role`"
        )
        yield Problem("ambiguous-kind", node.place("metadata", "namespace"), message, fatal=False)


def warnings(written: Node, document: Document, base_namespace: str) -> Iterator[Problem]:
    body = document.body
    if not written.body.get("apiVersion"):
        message = (
            f"there is no apiVersion, so kubectl refuses this role; add `apiVersion: {ROLE_API_VERSION}`"
        )
        yield Problem("missing-api-version", document.place(), message, fatal=False)
    if body["kind"] == "ClusterRole" and body["metadata"]["namespace"] != base_namespace:
        message = (
            f"ClusterRole {body['metadata']['name']} is ignored, as it is not in {base_namespace}; "
            "move it there, make it a Role, or pass --base-namespace if yours is another"
        )
        yield Problem("wrong-namespace", document.place("metadata", "namespace"), message, fatal=False)
