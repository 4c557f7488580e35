"""The routes of transactions, merge requests and branches."""

from rolekeeper.routes.actions import ActionRequest, Check, posted_transaction, transaction_inputs
from rolekeeper.routes.request import NOWHERE, Namespaces, Request, is_version
from rolekeeper.rules.requests import BadRequest, is_label


def transaction(request: Request, rest: list[str]) -> list[Check]:
    match rest:
        case [version, "restore", *_] if is_version(version):
            return _by_cluster_roles(request, otherwise=())
        case [version, "result", "diffs", "nodecfg", *_] if is_version(version):
            return _by_cluster_roles(request, otherwise=request.everywhere)
        case ["v2"] if request.method == "POST" and request.body is not None:
            return _by_inputs(request, posted_transaction(request.json()))
        case [version, "validate" | "resources" | "rebase"] | [version, "result", "topology", _]:
            if request.method == "POST" and is_version(version):
                request.needs = "read"
    return request.unseen()


def merge_request(request: Request, rest: list[str]) -> list[Check]:
    match request.method, rest:
        case ("POST", [version]) | ("PUT", [version, _]) if is_version(version):
            request.needs = "readPropose"
            if request.body is not None:
                inputs = transaction_inputs(request.json())
                return _by_inputs(request, ActionRequest(action="mergeRequest", inputs=inputs))
        case "POST", [version, _, "close" | "reopen"] if is_version(version):
            request.needs = "readPropose"
        case "DELETE", [version, _] if is_version(version):
            return request.by_url(NOWHERE)
    return request.unseen()


def branch(request: Request, rest: list[str]) -> list[Check]:
    match rest:
        case [version, "status" | "merge" | "rebase" | "restore"] if is_version(version):
            return request.by_url(NOWHERE)
    return request.unseen()  # the diffs, and whatever else may show resources


def _by_inputs(request: Request, action: ActionRequest) -> list[Check]:
    if not action.inputs:
        return []
    touched = {None, *(one.judged_in(request.subject) for one in action.inputs)}
    return request.unless_closed(list(action.put_to(request.subject).checks), touched)


def _by_cluster_roles(request: Request, otherwise: Namespaces) -> list[Check]:
    """A Role cannot grant these, but it can deny them in ?namespace, or without that in `otherwise`."""
    (namespace,) = request.parameters("namespace")
    if namespace and not is_label(namespace):
        raise BadRequest("the parameter namespace must be a lower-case DNS label, such as eda")
    checks = request.by_url(NOWHERE)
    return request.unless_closed(checks, [namespace] if namespace else otherwise) if checks[0].met else checks
