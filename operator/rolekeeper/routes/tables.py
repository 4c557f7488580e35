"""The routes under /core/query and /core/db."""

from functools import partial, reduce

from rolekeeper.routes.actions import Check
from rolekeeper.routes.request import NOWHERE, READS, Namespaces, Request, in_each
from rolekeeper.routes.unseen import EVERY_TABLE, every_table, every_table_in
from rolekeeper.rules.permission import stronger
from rolekeeper.rules.requests import BadRequest, is_label, table_at_start, table_segments


def query(request: Request, rest: list[str]) -> list[Check]:
    match rest:
        case ["v1"] | ["v1", "eql"] if request.method in READS:
            text, names = request.parameters("query", "namespaces")
            if table := _first_token(text):
                return _one_table(request, table, _listed(request, names) if names else request.everywhere)
        case ["v1", "nql"] if request.method in READS:
            (names,) = request.parameters("namespaces")
            if names:
                namespaces, ask = _listed(request, names), partial(every_table_in, request.subject)
                return request.unless_closed(in_each(EVERY_TABLE, "read", ask, namespaces), namespaces)
        case ["v1", "convert"] | ["v1", "parse", _] if request.method == "POST":
            request.needs = "read"
    return _any_table(request)


def database(request: Request, rest: list[str]) -> list[Check]:
    match rest:
        case ["v2", "data"] if request.method in READS and (table := _named(request, "jsPath")):
            return _one_table(request, table, request.everywhere)
        case ["v2", "schema"] if request.method in READS and (table := _named(request, "tableName")):
            # A schema is the same in every namespace, so a Role in any of them counts.
            bare = _bare(table)
            permission = reduce(stronger, (request.subject.table(bare, name) for name in request.everywhere))
            checks = in_each(f"the table {bare}", "read", lambda _: permission, NOWHERE)
            return request.unless_closed(checks, request.everywhere)
    return _any_table(request)


def _one_table(request: Request, table: str, namespaces: Namespaces) -> list[Check]:
    bare = _bare(table)
    checks = in_each(f"the table {bare}", "read", partial(request.subject.table, bare), namespaces)
    return request.unless_closed(checks, namespaces)


def _any_table(request: Request) -> list[Check]:
    # No table rule gives readWrite, so for that a URL rule must as well.
    by_url = [] if request.needs == "read" else request.by_url(NOWHERE)
    return request.unless_closed([every_table(request.subject), *by_url], request.everywhere)


def _bare(table: str) -> str:
    """Read once, and with no selector's value to log."""
    return "." + ".".join(table_segments(table))


def _named(request: Request, parameter: str) -> str:
    (written,) = request.parameters(parameter)
    return written if table_at_start(written) == written else ""


def _listed(request: Request, parameter: str) -> Namespaces:
    """Of those where the subject has no Role, one stands for all."""
    names = parameter.split(",")
    if not all(map(is_label, names)):
        raise BadRequest("the parameter namespaces has an empty name, or one that is no DNS label")
    return {name if name in request.subject.scopes else None: name for name in names}.values()


def _first_token(text: str) -> str:
    """The table with which a query starts, or nothing if that is not certain."""
    text = text.lstrip(" \t\r\n")
    table = table_at_start(text)
    return table if text[len(table) : len(table) + 1] in ("", " ", "\t", "\r", "\n") else ""
