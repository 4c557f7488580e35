"""Transactions and workflows: what each action needs."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from rolekeeper.api.checks import ModelWithDefaults, refusal
from rolekeeper.api.names import Json
from rolekeeper.api.text import brief
from rolekeeper.routes.scopes import is_cluster_wide
from rolekeeper.rules.model import Rule
from rolekeeper.rules.permission import Permission, refused
from rolekeeper.rules.requests import BadRequest
from rolekeeper.rules.subject import Subject

MAX_INPUTS = 10_000

Action = Literal[
    "commit", "revert", "dryRun", "mergeRequest", "branchCommit",
    "viewResult", "nodeConfigDiff", "restore", "workflowResult",
]  # fmt: skip
_ON_EVERY_INPUT = {
    "commit": "readWrite",
    "revert": "readWrite",
    "dryRun": "readPropose",
    "mergeRequest": "readPropose",
    "branchCommit": "readPropose",
    "viewResult": "read",
}
_BY_URL = {
    "nodeConfigDiff": ("read", "/core/transaction/v2/result/diffs/nodecfg/"),
    "restore": ("readWrite", "/core/transaction/v2/restore/"),
}


class Input(ModelWithDefaults):
    """A resource that a transaction changes."""

    group: str
    version: str
    kind: str
    namespace: str | None = None
    name: str | None = None

    def judged_in(self, subject: Subject) -> str | None:
        cluster_wide = is_cluster_wide(subject.plurals, self.group, self.kind, is_kind=True)
        return None if cluster_wide else self.namespace

    def put_to(self, subject: Subject) -> Permission:
        return subject.kind(self.group, self.version, self.kind, self.judged_in(subject))

    def __str__(self) -> str:
        where = "/".join(filter(None, (self.namespace, self.name)))
        return brief(f"{self.kind}.{self.group}/{self.version} {where}".strip(), 400)


class Workflow(Input):
    """A workflow, and the one that started it."""

    parent: "Workflow | None" = None


class Check(NamedTuple):
    """One thing that an action needs."""

    what: str
    needs: str
    permission: Permission

    @property
    def met(self) -> bool:
        return self.permission.allows(self.needs)

    def __str__(self) -> str:
        if not self.what:
            return str(self.permission.error)
        rule = self.permission.rule
        has = (
            f"the role {rule.role} denies it" if rule and self.permission.denied else f"has {self.permission}"
        )
        return f"{self.what} needs {self.needs}, and {self.permission.error or has}"


@dataclass(slots=True)
class Verdict:
    """Use `allowed`, `reason` and `as_json`. It is true if allowed. The other members are internal."""

    checks: tuple[Check, ...]
    shows_a_part: bool = False  # the inputs that pass are shown even if others do not

    @classmethod
    def refusing(cls, why: object) -> "Verdict":
        return cls((Check("", "read", refused(why)),))

    @property
    def allowed(self) -> bool:
        for check in self.checks:
            if not check.met:
                return False
        return bool(self.checks)

    def __bool__(self) -> bool:
        return self.allowed

    @property
    def rule(self) -> Rule | None:
        """Of the first check that fails, or else of the first."""
        if len(self.checks) == 1:
            return self.checks[0].permission.rule
        for check in self.checks:
            if not check.met:
                return check.permission.rule
        return self.checks[0].permission.rule if self.checks else None

    @property
    def reason(self) -> str | None:
        """Why not."""
        blocking = [check for check in self.checks if not check.met]
        if not blocking:
            return None if self.checks else "there are no inputs, and an empty list allows nothing"
        return f"{blocking[0]} (and {len(blocking) - 1} more)" if len(blocking) > 1 else str(blocking[0])

    def as_json(self) -> Json:
        part = (
            {"visible": [n for n, check in enumerate(self.checks) if check.met]} if self.shows_a_part else {}
        )
        if self.allowed:
            return {"allowed": True, **part}
        blocked = [
            {"index": index, "input": check.what, "needs": check.needs, **check.permission.as_json()}
            for index, check in enumerate(self.checks)
            if check.what and not check.met
        ]
        return {"allowed": False, "reason": self.reason, "blocked": blocked, **part}


class ActionRequest(ModelWithDefaults):
    """`inputs` or `transaction` for an action on inputs, `id` for one by URL, `workflow` for a result."""

    action: Action
    inputs: list[Input] | None = Field(None, max_length=MAX_INPUTS, fail_fast=True)
    transaction: dict[str, Any] | None = None
    id: int | None = Field(None, ge=0)
    workflow: Workflow | None = None

    @model_validator(mode="after")
    def _has_its_object(self) -> Self:
        given = [
            name for name in ("inputs", "transaction", "id", "workflow") if getattr(self, name) is not None
        ]
        one_of = ["inputs", "transaction"] if self.action in _ON_EVERY_INPUT else ["workflow"]
        one_of = ["id"] if self.action in _BY_URL else one_of
        if len(given) != 1 or given[0] not in one_of:
            raise refusal(f"the action {self.action} takes {' or '.join(one_of)}, and nothing else")
        return self

    def put_to(self, subject: Subject) -> Verdict:
        """Raises `BadRequest` for a transaction that cannot be read."""
        if self.action in _BY_URL:
            needs, path = _BY_URL[self.action]
            url = f"{path}{self.id}"
            # The node's namespace is not given, so a Role's denial in any refuses.
            namespaces = subject.scopes if self.action == "nodeConfigDiff" else ()
            denials = (found for name in namespaces if (found := subject.url(url, name)).denied)
            return Verdict((Check(url, needs, next(denials, subject.url(url))),))
        if root := self.workflow:
            while root.parent:
                root = root.parent
            return Verdict((Check(str(root), "read", root.put_to(subject)),))
        inputs = self.inputs if self.transaction is None else transaction_inputs(self.transaction)
        needs = _ON_EVERY_INPUT[self.action]
        checks = tuple(Check(str(one), needs, one.put_to(subject)) for one in inputs or ())
        return Verdict(checks, shows_a_part=self.action == "viewResult")


def posted_transaction(body: object) -> ActionRequest:
    """What posting this body to /core/transaction/v2 asks for."""
    dry_run = json_field(body, "dryRun", bool, "the transaction", required=False)
    return ActionRequest(action="dryRun" if dry_run else "commit", inputs=transaction_inputs(body))


def transaction_inputs(body: object) -> list[Input]:
    inputs = [one for _, one in islice(numbered_inputs(body), MAX_INPUTS + 1)]
    if len(inputs) > MAX_INPUTS:
        raise BadRequest(f"the transaction has more than {MAX_INPUTS} inputs")
    return inputs


def numbered_inputs(body: object) -> Iterator[tuple[int, Input]]:
    """Each with the index of its entry in `crs`, which may give several."""
    for n, change in enumerate(json_field(body, "crs", list, "the transaction", required=False) or []):
        operations = json_field(change, "type", dict, f"crs[{n}]")
        yield from ((n, one) for one in _inputs(operations, f"crs[{n}].type"))


def _inputs(operations: Json, place: str) -> Iterator[Input]:
    match [name for name, value in operations.items() if value is not None]:
        case ["create" | "replace" | "modify" | "apply" | "update" as name]:
            place = f"{place}.{name}"
            yield _written(json_field(operations[name], "value", dict, place), f"{place}.value")
        case ["delete"]:
            yield _named(operations["delete"], f"{place}.delete")
        case ["patch"]:
            yield _named(
                json_field(operations["patch"], "target", dict, f"{place}.patch"), f"{place}.patch.target"
            )
        case ["bulkPatch"]:
            yield from _patched_together(operations["bulkPatch"], f"{place}.bulkPatch")
        case _:
            known = "create, replace, modify, apply, update, delete, patch and bulkPatch"
            raise BadRequest(f"{place} must hold exactly one of {known}")


def _patched_together(patch: object, place: str) -> Iterator[Input]:
    gvk, targets = _gvk(patch, place), json_field(patch, "nsNames", list, place)
    if not targets:  # a server might take that for all of them
        raise BadRequest(f"{place}: nsNames must not be empty")
    return (_located(target, f"{place}.nsNames[{n}]", **gvk) for n, target in enumerate(targets))


def _written(obj: Json, place: str) -> Input:
    group, _, version = json_field(obj, "apiVersion", str, place).rpartition("/")
    meta = json_field(obj, "metadata", dict, place)
    return _located(
        meta, f"{place}.metadata", group=group, version=version, kind=json_field(obj, "kind", str, place)
    )


def _named(target: object, place: str) -> Input:
    return _located(target, place, **_gvk(target, place))


def _gvk(holder: object, place: str) -> dict[str, str]:
    gvk = json_field(holder, "gvk", dict, place)
    return {key: json_field(gvk, key, str, f"{place}.gvk") for key in ("group", "version", "kind")}


def _located(holder: object, place: str, **gvk: str) -> Input:
    namespace, name = (json_field(holder, key, str, place, required=False) for key in ("namespace", "name"))
    return Input.model_construct(None, **gvk, namespace=namespace, name=name)


def json_field(holder: object, name: str, kind: type, place: str, *, required: bool = True) -> Any:
    if not isinstance(holder, dict):
        raise BadRequest(f"{place} must be a mapping of fields")
    # Go's JSON reader ignores case, so the server behind us might take the other spelling.
    if any(key != name and str(key).casefold() == name.casefold() for key in holder):
        raise BadRequest(f"{place} must spell {name} in just that way")
    value = holder.get(name)
    if not isinstance(value, kind) and (required or value is not None):
        words = {str: "text", bool: "true or false", list: "a list", dict: "a mapping of fields"}
        raise BadRequest(f"{place}: {name} must be {words[kind]}")
    return value
