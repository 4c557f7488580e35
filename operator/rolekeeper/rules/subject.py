"""What the holder of some roles may do."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property

from rolekeeper.api.names import RESOURCE_RULES, TABLE_RULES, URL_RULES
from rolekeeper.rules.indexes import PathTrie, Plurals, ResourceIndex
from rolekeeper.rules.model import Level, Role, Rule, scope_of
from rolekeeper.rules.permission import UNMATCHED, Permission, refused, stronger
from rolekeeper.rules.requests import (
    MAX_REQUEST_PATH,
    BadRequest,
    is_group,
    is_kind,
    is_label,
    table_segments,
    url_segments,
)

# A resource that one may read is also readable in these tables, followed by group, version and kind.
IMPLICIT_TABLES = (
    ["namespace", "resources", "cr"],
    ["namespace", "node", "normal"],
    ["namespace", "apps", "cr"],
)
_REMEMBERED_NAMESPACES = 256
_COPIED_RULES = 2000

# Most URLs need no decoding and cannot be ambiguous. Ranges match faster than \w does.
_is_plain_url = re.compile(r"(?:/[-0-9A-Za-z_~:@][-0-9A-Za-z_.~:@]*+)++").fullmatch


class Scope:
    """The roles that judge one namespace, indexed when first asked."""

    def __init__(self, roles: list[Role], *, partial: bool = False) -> None:
        self.roles = roles
        self.partial = partial  # the ClusterRoles are left out, and must be asked too

    def rules(self, rule_type: str) -> Iterator[Rule]:
        return (rule for role in self.roles for rule in role.of_type(rule_type))

    @cached_property
    def denials(self) -> list[Rule]:
        return [rule for role in self.roles for rule in role.rules if rule.level is Level.DENIED]

    @cached_property
    def urls(self) -> PathTrie:
        return PathTrie.of(self.rules(URL_RULES))

    @cached_property
    def tables(self) -> PathTrie:
        return PathTrie.of(self.rules(TABLE_RULES))

    @cached_property
    def resources(self) -> ResourceIndex:
        return ResourceIndex(self.rules(RESOURCE_RULES))


class Subject:
    """Made by `Policy.subject`. With no namespace, only ClusterRoles judge a request."""

    def __init__(self, roles: Iterable[Role], plurals: Plurals) -> None:
        by_scope: defaultdict[str | None, list[Role]] = defaultdict(list)
        for role in roles:
            by_scope[scope_of(role.reference)].append(role)
        self.plurals = plurals  # internal
        self._cluster = Scope(by_scope.pop(None, []))
        # One walk is quicker than two, but a copy of many ClusterRoles for each of many namespaces is not.
        partial = len(by_scope) * sum(len(role.rules) for role in self._cluster.roles) > _COPIED_RULES
        shared = [] if partial else self._cluster.roles
        own = {name: Scope(shared + roles, partial=partial) for name, roles in by_scope.items()}
        self.scopes = {None: self._cluster, **own}  # internal: any other namespace is judged as None is
        self._scopes = {**self.scopes, "": self._cluster}

    def url(self, path: str, namespace: str | None = None) -> Permission:
        try:
            scope = self._scopes.get(namespace) or self._scope(namespace)
            if scope.partial:
                return stronger(self.url(path), scope.urls.find(url_segments(path)))
            node = scope.urls
            if len(path) > MAX_REQUEST_PATH or not _is_plain_url(path):
                return node.find(url_segments(path))
        except BadRequest as error:
            return refused(error)
        # PathTrie.find written out, which saves a seventh of the commonest decision's time.
        rest = iter(path.split("/"))
        next(rest)  # nothing comes before the first slash
        for segment in rest:
            child = node.children.get(segment)
            if child is None:
                return node.one_below if next(rest, None) is None else node.deeper
            node = child
        return node.here

    def table(self, path: str, namespace: str | None = None) -> Permission:
        try:
            scope, segments = self._scope(namespace), table_segments(path)
        except BadRequest as error:
            return refused(error)
        explicit = scope.tables.find(segments)
        if scope.partial:
            explicit = stronger(self._cluster.tables.find(segments), explicit)
        if explicit.level or len(segments) < 6 or segments[:3] not in IMPLICIT_TABLES:
            return explicit
        group, version, kind = segments[3].replace("_", "."), segments[4], segments[5]
        resource = self.kind(group, version, kind, namespace) if kind == kind.lower() else UNMATCHED
        return Permission(Level.READ, resource.rule) if resource.allows("read") else UNMATCHED

    def resource(self, group: str, version: str, resource: str, namespace: str | None = None) -> Permission:
        if not is_label(resource):
            return refused("the resource must be a lower-case plural, such as toponodes")
        return self._resource(group, version, (resource,), namespace)

    def kind(self, group: str, version: str, kind: str, namespace: str | None = None) -> Permission:
        if not is_kind(kind):
            return refused("the kind must be one word, such as TopoNode")
        return self._resource(group, version, self.plurals.of(group, kind), namespace)

    def _resource(
        self, group: str, version: str, plurals: tuple[str, ...], namespace: str | None
    ) -> Permission:
        # A name that no rule can spell would slip past a denial and still match a wildcard.
        if not is_group(group):
            return refused("the group must be a lower-case DNS name, such as core.eda.nokia.com")
        if not is_label(version):
            return refused("the version must be one lower-case word, such as v1")
        try:
            scope = self._scope(namespace)
        except BadRequest as error:
            return refused(error)
        found = scope.resources.find(group, version, plurals)
        return (
            stronger(self._cluster.resources.find(group, version, plurals), found) if scope.partial else found
        )

    def _scope(self, namespace: str | None) -> Scope:
        if scope := self._scopes.get(namespace):
            return scope
        if not is_label(namespace or ""):
            raise BadRequest("the namespace must be a lower-case DNS label, such as eda")
        if len(self._scopes) < len(self.scopes) + _REMEMBERED_NAMESPACES:
            self._scopes[namespace] = self._cluster
        return self._cluster


def judging(subject: Subject, namespace: str | None) -> tuple[Scope, ...]:
    """The scopes that together hold the roles which count there. Raises `BadRequest` for a bad name."""
    scope = subject._scope(namespace)
    return (subject.scopes[None], scope) if scope.partial else (scope,)
