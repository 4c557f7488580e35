"""What a subject may do with every possible resource or table, for requests whose inputs we cannot see."""

from collections.abc import Iterable, Iterator
from functools import reduce

from rolekeeper.api.names import RESOURCE_RULES, TABLE_RULES
from rolekeeper.routes.actions import Check
from rolekeeper.rules.model import Level
from rolekeeper.rules.permission import Permission, stronger
from rolekeeper.rules.subject import Scope, Subject, judging

EVERY_TABLE = "every table (the table is unseen)"


def every_resource(subject: Subject, needs: str, group: str = "", version: str = "") -> Check:
    """In every namespace; in one API group and version if they are given."""
    patterns = {"*", f"{group}/*", f"{group}/{version}"}
    denials = (
        denial
        for denial in _denials(subject.scopes.values(), RESOURCE_RULES)
        if not group or (denial.rule and patterns & {*denial.rule.groups})
    )
    granted = subject.scopes[None].resources.find(group, version, ())  # with no plural, only `*` matches
    where = f" of {group}/{version}" if group else ""
    return Check(f"every resource{where} (the inputs are unseen)", needs, next(denials, granted))


def every_table(subject: Subject) -> Check:
    granted = subject.scopes[None].tables.deeper
    return Check(EVERY_TABLE, "read", next(_denials(subject.scopes.values(), TABLE_RULES), granted))


def every_table_in(subject: Subject, namespace: str | None) -> Permission:
    scopes = judging(subject, namespace)
    return next(_denials(scopes, TABLE_RULES), reduce(stronger, (scope.tables.deeper for scope in scopes)))


def _denials(scopes: Iterable[Scope], rule_type: str) -> Iterator[Permission]:
    for scope in scopes:
        yield from (Permission(Level.DENIED, rule) for rule in scope.denials if rule.type == rule_type)
