"""From an HTTP request to what it needs. docs/reference/routes.md has the same as a table."""

import re
from collections.abc import Callable
from functools import partial

from rolekeeper.api.names import ROLE_GROUP
from rolekeeper.routes import changes, tables
from rolekeeper.routes.actions import Check, Verdict, json_field
from rolekeeper.routes.request import NOWHERE, READS, Namespaces, Request, in_each, is_version
from rolekeeper.routes.scopes import is_cluster_wide
from rolekeeper.routes.unseen import every_resource, every_table
from rolekeeper.rules.model import Level
from rolekeeper.rules.permission import Permission
from rolekeeper.rules.requests import MAX_REQUEST_PATH, BadRequest, is_group, is_label, url_segments
from rolekeeper.rules.subject import Subject

_MAX_QUERY = 32_768
# Most paths are, and then there is nothing to decode or refuse.
_is_plain_and_lower_case = re.compile(r"(?:/[-0-9a-z_][-0-9a-z_.]*+)++").fullmatch
_ANYONE = Permission(Level.READ)


def judge_request(subject: Subject, method: str, uri: str, body: object = None) -> Verdict:
    """`body` is bytes, or JSON already parsed, or None if it is unseen."""
    path, _, query = uri.partition("?")
    try:
        request = Request(subject, method, path, query, body, "read" if method in READS else "readWrite")
        return Verdict(tuple(_checks(request)))
    except BadRequest as error:
        return Verdict.refusing(error)


def _checks(request: Request) -> list[Check]:
    if "#" in request.query or len(request.query) > _MAX_QUERY:
        raise BadRequest(f"the query has a #, or over {_MAX_QUERY} characters")
    match _segments(request.path):
        case ["core", service, *rest] if route := _CORE.get(service):
            return route(request, rest)
        case ["apps", group, version, *rest] if rest and rest[0] != "_ui":
            return _resource(request, group, version, rest, workflow=False)
        case ["workflows", "v1", group, version, *rest] if rest:
            return _resource(request, group, version, rest, workflow=True)
        case ["workflows", *_]:
            return request.unseen()
    return request.by_url(NOWHERE)


def _resource(request: Request, group: str, version: str, rest: list[str], *, workflow: bool) -> list[Check]:
    if not (is_group(group) and is_label(version)):
        raise BadRequest("the path's API group and version must be lower-case DNS names")
    namespace = None
    is_namespace_itself = group == ROLE_GROUP and (len(rest) < 3 or rest[2].startswith("_"))
    if rest[0] == "namespaces" and not is_namespace_itself:
        namespace, rest = (rest[1], rest[2:]) if len(rest) > 2 else (None, [""])
    plural, *tail = rest
    suffix = tail.pop() if tail and tail[-1].startswith("_") else None
    if not is_label(plural) or (len(tail) > 1 and not workflow):
        return request.unseen(group, version)

    namespaces: Namespaces = [namespace]
    if is_cluster_wide(request.subject.plurals, group, plural):
        namespaces = NOWHERE
    elif namespace is None and not tail:
        namespaces = request.everywhere
    needs = "read" if (request.method, suffix, workflow) == ("POST", "_topology", False) else request.needs
    ask = partial(request.subject.resource, group, version, plural)
    return request.unless_closed(in_each(f"{plural}.{group}/{version}", needs, ask, namespaces), namespaces)


def _by_url_in_its_namespace(request: Request, rest: list[str]) -> list[Check]:
    match rest:
        case [version, "namespaces", namespace, *_] if is_version(version):
            return request.by_url([namespace])
    return request.by_url(request.everywhere)


def _topology(request: Request, rest: list[str]) -> list[Check]:
    match request.method, rest:
        case "POST", ["v1", _, "state"]:
            body = {} if request.body is None else request.json()
            named = json_field(body, "namespace", str, "the body", required=False)
            return request.by_url([named] if named else request.everywhere)
    return request.by_url(NOWHERE)


def _access(request: Request, rest: list[str]) -> list[Check]:
    """These tell callers only their own access."""
    asks = request.method == "POST" and rest[1:] in (["checkaccess"], ["checkAccess"])
    if rest[:1] != ["v1"] or not (asks or request.method in READS):
        return request.by_url(NOWHERE)
    request.needs = "read"
    return request.unless_closed(in_each(request.path, "read", lambda _: _ANYONE, NOWHERE), NOWHERE)


def _autocomplete(request: Request, rest: list[str]) -> list[Check]:
    """Some complete from what is stored, which a URL grant alone must not show."""
    if request.method == "POST":
        request.needs = "read"
    match rest[1:]:
        case ["fields" | "table" | "group" | "kind" | "namespace" | "alarm"]:
            return request.by_url(NOWHERE)
        case ["query" | "where"]:
            stored = [every_table(request.subject)]
        case ["gvk" | "gvr" | "label" | "labels" | "labelselector"]:
            stored = [every_resource(request.subject, "read")]
        case _:
            stored = [every_table(request.subject), every_resource(request.subject, "read")]
    return [*request.by_url(request.everywhere), *stored]


def _chat(request: Request, rest: list[str]) -> list[Check]:
    if request.method == "POST" and rest[-1:] == ["export"]:
        request.needs = "read"
    return request.by_url(NOWHERE)


_CORE: dict[str, Callable[[Request, list[str]], list[Check]]] = {
    "access": _access,
    "alarm": _by_url_in_its_namespace,
    "autocomplete": _autocomplete,
    "branches": changes.branch,
    "chat": _chat,
    "db": tables.database,
    "mergerequest": changes.merge_request,
    "nodeconfig": _by_url_in_its_namespace,
    "query": tables.query,
    "topology": _topology,
    "transaction": changes.transaction,
    "workflows": lambda request, _: request.unseen(),
}
# A server that ignores case would serve these on a mere URL grant, or past a Role's denial.
_has_reserved_start = re.compile(rf"/(apps|workflows|core/({'|'.join(_CORE)}))(/|\Z)", re.IGNORECASE).match


def _segments(path: str) -> list[str]:
    if len(path) <= MAX_REQUEST_PATH and _is_plain_and_lower_case(path):
        return path.split("/")[1:]
    segments = url_segments(path)
    start = _has_reserved_start("/" + "/".join(segments[:2]))
    if start and not (start[1].isascii() and start[1].islower()):
        raise BadRequest(f"the path must start with /{start[1].casefold()}, in lower case")
    return segments
