"""Transactions and workflows, as files."""

import re
from dataclasses import dataclass
from typing import get_args

from rolekeeper.api.names import RESOURCE_RULES, URL_RULES
from rolekeeper.api.text import brief
from rolekeeper.files import Node, Place
from rolekeeper.review.questions.answers import Answer
from rolekeeper.review.questions.documents import documents, items, validated
from rolekeeper.review.questions.targets import BadQuestion, Target
from rolekeeper.routes.actions import (
    MAX_INPUTS,
    Action,
    ActionRequest,
    Input,
    Workflow,
    numbered_inputs,
    posted_transaction,
    transaction_inputs,
)
from rolekeeper.routes.scopes import is_cluster_wide
from rolekeeper.rules.requests import BadRequest
from rolekeeper.rules.subject import Subject

BY_ID = ("restore", "nodeConfigDiff")
ON_INPUTS = tuple(action for action in get_args(Action) if action not in (*BY_ID, "workflowResult"))


@dataclass(frozen=True)
class Act:
    request: ActionRequest
    inputs: list[tuple[Input, Place]]  # one for each check of the request, or none for one by id

    def answers(self, subject: Subject) -> list[Answer]:
        checks = self.request.put_to(subject).checks
        if not self.inputs:
            return [Answer(c.needs, Target(URL_RULES, c.what), None, c.permission) for c in checks]
        found = []
        for (one, _), check in zip(self.inputs, checks, strict=True):
            wide = is_cluster_wide(subject.plurals, one.group, one.kind, is_kind=True)
            target = Target(RESOURCE_RULES, one.kind, one.group, one.version, is_kind=True, cluster_wide=wide)
            found.append(Answer(check.needs, target, target.scope(one.namespace), check.permission))
        return found


def by_id(action: str, number: str) -> Act:
    if not re.fullmatch("[0-9]{1,18}", number):
        raise BadQuestion(f"{action} takes a transaction's number, as in `{action} 42`")
    return Act(ActionRequest.model_validate({"action": action, "id": int(number)}), [])


def read_workflow(name: str, content: bytes, action: str | None) -> Act:
    if action not in (None, "read", "workflowResult"):
        raise BadQuestion("a workflow's result can only be read: leave out the verb")
    node, *more = documents(name, content, "a workflow")
    if more:
        raise BadQuestion(f"{more[0].place()}: give one workflow, with those above it under parent")
    root = workflow = validated(Workflow, node)
    while root.parent:
        root, node = root.parent, node.child("parent")
    return Act(ActionRequest(action="workflowResult", workflow=workflow), [(root, node.place())])


def read_transaction(name: str, content: bytes, action: str | None, namespace: str | None) -> Act:
    """The body that would be posted, or else the resources that would be written."""
    if action and action not in ON_INPUTS:
        raise BadQuestion(f"{brief(action)} is no action on a transaction: use one of {', '.join(ON_INPUTS)}")
    nodes = documents(name, content, "a transaction, or resources")
    if len(nodes) == 1 and isinstance(nodes[0].body, dict) and "crs" in nodes[0].body:
        posted = _posted(nodes[0])
        inputs = [(one, nodes[0].place("crs", n)) for n, one in numbered_inputs(nodes[0].body)]
        action = action or posted.action
    else:
        inputs = [(_written(one, namespace), one.place()) for node in nodes for one in _resources(node)]
    if len(inputs) > MAX_INPUTS:
        raise BadQuestion(f"{name}: the transaction has more than {MAX_INPUTS} inputs")
    request = {"action": action or "commit", "inputs": [one for one, _ in inputs]}
    return Act(ActionRequest.model_validate(request), inputs)


def _posted(node: Node) -> ActionRequest:
    try:
        return posted_transaction(node.body)
    except BadRequest as error:
        entry = re.match(r"crs\[([0-9]+)\]", str(error))
        raise BadQuestion(f"{node.place('crs', int(entry[1])) if entry else node.place()}: {error}") from None


def _resources(node: Node) -> list[Node]:
    is_list = (
        isinstance(node.body, dict) and "items" in node.body and str(node.body.get("kind")).endswith("List")
    )
    return items(node.child("items") if is_list else node)


def _written(node: Node, namespace: str | None) -> Input:
    try:
        (one,) = transaction_inputs({"crs": [{"type": {"replace": {"value": node.body}}}]})
    except BadRequest:
        raise BadQuestion(
            f"{node.place()}: expected one transaction with crs, or resources with apiVersion, kind "
            "and metadata, where names are text"
        ) from None
    return one.model_copy(update={"namespace": one.namespace or namespace})
