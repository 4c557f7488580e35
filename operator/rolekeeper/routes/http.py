"""From an HTTP request to what it needs. docs/reference/routes.md has the same as a table."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from urllib.parse import parse_qsl

from rolekeeper.api.names import ROLE_GROUP
from rolekeeper.routes.actions import Check, Verdict, json_field, posted_transaction
from rolekeeper.routes.scopes import is_cluster_wide
from rolekeeper.routes.unseen import every_resource, every_table
from rolekeeper.rules.permission import Permission
from rolekeeper.rules.questions import parse_json
from rolekeeper.rules.requests import (
    MAX_REQUEST_PATH,
    BadRequest,
    is_group,
    is_label,
    table_at_start,
    table_segments,
    url_segments,
)
from rolekeeper.rules.subject import Subject

_READS = frozenset({"GET", "HEAD", "OPTIONS"})
_is_version = re.compile(r"v[0-9]+").fullmatch

Namespaces = Iterable[str | None]
_NOWHERE = (None,)
_QUOTED_CHARACTERS = 300
_MAX_QUERY = 32_768
# A server that ignores case would serve these on a mere URL grant.
_has_reserved_start = re.compile(r"/(apps|workflows|core/(transaction|query|db))(/|\Z)", re.IGNORECASE).match
# Most paths are, and then there is nothing to decode or refuse.
_is_plain_and_lower_case = re.compile(r"(?:/[-0-9a-z_][-0-9a-z_.]*+)++").fullmatch


def judge_request(subject: Subject, method: str, uri: str, body: object = None) -> Verdict:
    """`body` is bytes, or JSON already parsed, or None if it is unseen."""
    path, _, query = uri.partition("?")
    try:
        request = _Request(subject, method, path, query, body, "read" if method in _READS else "readWrite")
        return Verdict(tuple(request.checks()))
    except BadRequest as error:
        return Verdict.refusing(error)


@dataclass(slots=True)
class _Request:
    subject: Subject
    method: str
    path: str
    query: str
    body: object
    needs: str

    def checks(self) -> list[Check]:
        if "#" in self.query or len(self.query) > _MAX_QUERY:
            raise BadRequest(f"the query has a #, or over {_MAX_QUERY} characters")
        if "&" in self.query:
            self._parameters()
        match _segments(self.path):
            case ["core", "transaction", *rest]:
                return self._transaction(rest)
            case ["core", "query" | "db" as service, *rest]:
                return self._tables(service, rest)
            case ["core", *rest]:
                return self._by_url(self._namespaces_of_core(rest))
            case ["apps", group, version, *rest] if rest and rest[0] != "_ui":
                return self._resource(group, version, rest, workflow=False)
            case ["workflows", "v1", group, version, *rest] if rest:
                return self._resource(group, version, rest, workflow=True)
            case ["workflows", *_]:
                return self._unless_closed([every_resource(self.subject, self.needs)], self._everywhere)
        return self._by_url(_NOWHERE)

    @property
    def _everywhere(self) -> Namespaces:
        """Any other namespace is judged as no namespace is."""
        return self.subject.scopes

    def _namespaces_of_core(self, rest: list[str]) -> Namespaces:
        match rest:
            case ["alarm" | "nodeconfig", version, "namespaces", namespace, *_] if _is_version(version):
                return [namespace]
            case ["alarm" | "nodeconfig", *_]:
                return self._everywhere
            case ["topology", "v1", _, "state"] if self.method == "POST":
                if self.body is None:
                    return self._everywhere
                named = json_field(self._json(), "namespace", str, "the body", required=False)
                return [named] if named else self._everywhere
        return _NOWHERE

    def _resource(self, group: str, version: str, rest: list[str], *, workflow: bool) -> list[Check]:
        if not (is_group(group) and is_label(version)):
            raise BadRequest("the path's API group and version must be lower-case DNS names")
        namespace = None
        is_namespace_itself = group == ROLE_GROUP and (len(rest) < 3 or rest[2].startswith("_"))
        if rest[0] == "namespaces" and not is_namespace_itself:
            namespace, rest = (rest[1], rest[2:]) if len(rest) > 2 else (None, [""])
        plural, *tail = rest
        suffix = tail.pop() if tail and tail[-1].startswith("_") else None
        if not is_label(plural) or (len(tail) > 1 and not workflow):
            return self._unless_closed(
                [every_resource(self.subject, self.needs, group, version)], self._everywhere
            )

        namespaces: Namespaces = [namespace]
        if is_cluster_wide(self.subject.plurals, group, plural):
            namespaces = _NOWHERE
        elif namespace is None and not tail:
            namespaces = self._everywhere
        needs = "read" if (self.method, suffix, workflow) == ("POST", "_topology", False) else self.needs
        ask = partial(self.subject.resource, group, version, plural)
        return self._unless_closed(
            _in_each(f"{plural}.{group}/{version}", needs, ask, namespaces), namespaces
        )

    def _tables(self, service: str, rest: list[str]) -> list[Check]:
        table, namespaces = "", self._everywhere
        if self.method in _READS and service == "query" and rest in (["v1"], ["v1", "eql"]):
            parameters = self._unambiguous_parameters()
            table = _first_token(parameters.get("query", ""))
            if table and parameters.get("namespaces"):
                namespaces = self._listed(parameters["namespaces"])
        elif self.method in _READS and service == "db" and rest == ["v2", "data"]:
            written = self._unambiguous_parameters().get("jsPath", "")
            table = written if table_at_start(written) == written else ""
        if table:
            bare = "." + ".".join(table_segments(table))  # read once, and with no selector's value to log
            checks = _in_each(f"the table {bare}", "read", partial(self.subject.table, bare), namespaces)
        else:
            # No table rule gives readWrite, so for other methods a URL rule must as well.
            checks = [every_table(self.subject), *([] if self.method in _READS else self._by_url(_NOWHERE))]
        return self._unless_closed(checks, namespaces)

    def _listed(self, parameter: str) -> Namespaces:
        """Of those where the subject has no Role, one stands for all."""
        names = parameter.split(",")
        if not all(map(is_label, names)):
            raise BadRequest("the parameter namespaces has an empty name, or one that is no DNS label")
        return {name if name in self.subject.scopes else None: name for name in names}.values()

    def _transaction(self, rest: list[str]) -> list[Check]:
        match rest:
            case [version, "restore", *_] | [version, "result", "diffs", "nodecfg", *_] if _is_version(
                version
            ):
                return self._by_url(_NOWHERE)
            case ["v2"] if self.method == "POST" and self.body is not None:
                action = posted_transaction(self._json())
                if not action.inputs:
                    return []
                touched = {None, *(one.judged_in(self.subject) for one in action.inputs)}
                return self._unless_closed(list(action.put_to(self.subject).checks), touched)
        return self._unless_closed([every_resource(self.subject, self.needs)], self._everywhere)

    def _by_url(self, namespaces: Namespaces) -> list[Check]:
        return _in_each(self.path, self.needs, partial(self.subject.url, self.path), namespaces)

    def _unless_closed(self, checks: list[Check], namespaces: Namespaces) -> list[Check]:
        """A URL rule cannot open these endpoints, but its `none` closes them."""
        for namespace in namespaces:
            if self.subject.url(self.path, namespace).denied:
                checks += self._by_url([namespace])
        return checks

    def _json(self) -> object:
        return parse_json(self.body) if isinstance(self.body, bytes | str) else self.body

    def _parameters(self, errors: str = "replace") -> dict[str, str]:
        try:
            pairs = parse_qsl(self.query, keep_blank_values=True, errors=errors, max_num_fields=256)
        except ValueError:
            raise BadRequest("the query is not UTF-8, or has over 256 parameters") from None
        if len(parameters := dict(pairs)) < len(pairs):
            raise BadRequest("a query parameter is repeated")
        return parameters

    def _unambiguous_parameters(self) -> dict[str, str]:
        """Servers differ on whether these end a parameter, or make it vanish."""
        if re.search(r";|%(?![0-9A-Fa-f]{2})", self.query):
            raise BadRequest("the query has a ; or a broken percent-escape")
        return self._parameters("strict")


def _segments(path: str) -> list[str]:
    if len(path) <= MAX_REQUEST_PATH and _is_plain_and_lower_case(path):
        return path.split("/")[1:]
    segments = url_segments(path)
    start = _has_reserved_start("/" + "/".join(segments[:2]))
    if start and not (start[1].isascii() and start[1].islower()):
        raise BadRequest(f"the path must start with /{start[1].casefold()}, in lower case")
    return segments


def _in_each(
    what: str, needs: str, ask: Callable[[str | None], Permission], namespaces: Namespaces
) -> list[Check]:
    what = what[:_QUOTED_CHARACTERS]
    return [Check(f"{what} in {name}" if name else what, needs, ask(name)) for name in namespaces]


def _first_token(query: str) -> str:
    """The table with which a query starts, or nothing if that is not certain."""
    query = query.lstrip(" \t\r\n")
    table = table_at_start(query)
    return table if query[len(table) : len(table) + 1] in ("", " ", "\t", "\r", "\n") else ""
