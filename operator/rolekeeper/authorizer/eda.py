"""EDA's own questions about access."""

from collections.abc import Iterable
from http import HTTPStatus

from pydantic import ValidationError

from rolekeeper.api.faults import faults_of, summary
from rolekeeper.api.names import Json
from rolekeeper.routes.scopes import is_cluster_wide
from rolekeeper.routes.url_access import url_access
from rolekeeper.rules.model import Level, scope_of
from rolekeeper.rules.permission import Permission, refused
from rolekeeper.rules.questions import AccessQuery
from rolekeeper.rules.requests import loggable
from rolekeeper.rules.subject import Subject

_ASKABLE = ("read", "readPropose", "readWrite")


class LevelQuery(AccessQuery):
    """The older checkAccess needs `permissions`, and the newer checkaccess ignores it."""

    permissions: str | None = None


def check_access(subject: Subject, written: object, *, yes_or_no: bool) -> tuple[str, Permission, Json]:
    """What was asked, in words; the permission; and the answer."""
    try:
        query = LevelQuery.model_validate(written)
    except ValidationError as error:
        what, permission, needs = "a query", refused(summary(faults_of(error))), "read"
    else:
        what, permission = _described(query), _as_enforced(subject, query)
        needs = "read" if query.type == "coreItem" else query.permissions or ""  # an item has no levels
    if yes_or_no and needs not in _ASKABLE:
        permission, needs = refused(f"permissions: must be one of {', '.join(_ASKABLE)}"), "read"
    answer: Json = {"access": permission.allows(needs) if yes_or_no else permission.access}
    return what, permission, {**answer, "error": permission.error} if permission.error else answer


def _as_enforced(subject: Subject, query: LevelQuery) -> Permission:
    cluster_wide = False
    if query.type == "url":
        return url_access(subject, query.path or "", query.namespace)
    if query.type == "gvr" and query.gvr:
        cluster_wide = is_cluster_wide(subject.plurals, query.gvr.group, query.gvr.resource)
    elif query.type == "gvk" and query.gvk:
        cluster_wide = is_cluster_wide(subject.plurals, query.gvk.group, query.gvk.kind, is_kind=True)
    return (query.model_copy(update={"namespace": None}) if cluster_wide else query).put_to(subject)


def _described(query: LevelQuery) -> str:
    named = {"gvr": query.gvr, "gvk": query.gvk}.get(query.type)
    written = query.core_item if query.type == "coreItem" else query.path
    target = "/".join(named.model_dump().values()) if named else loggable(written or "")
    return f"{query.type} {target}" + (f" in {query.namespace}" if query.namespace else "")


def namespaces(subject: Subject, references: Iterable[str]) -> Json:
    """Where the subject's roles grant something. `references` are those of all the policy's roles."""
    granting = {
        scope_of(role.reference)
        for scope in subject.scopes.values()
        for role in scope.roles
        if role.core_items or any(rule.level is not Level.DENIED for rule in role.rules)
    }
    everywhere = None in granting
    # We know of a namespace only through its Roles.
    names = set(map(scope_of, references)) if everywhere else granting
    return {
        "allNamespaces": everywhere,
        "allNamesapces": everywhere,  # EDA's first spelling, which it still sends
        "namespaces": [{"name": name, "description": ""} for name in sorted(filter(None, names))],
    }


def error_fields(status: int, why: object) -> Json:
    """Our `error`, and the two fields that EDA's clients require of one."""
    return {"error": str(why), "message": str(why), "type": HTTPStatus(status).phrase.replace(" ", "")}
