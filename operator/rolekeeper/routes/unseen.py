"""What a subject may do with every possible resource or table, for requests whose inputs we cannot see."""

from collections.abc import Iterator

from rolekeeper.api.names import RESOURCE_RULES, TABLE_RULES
from rolekeeper.routes.actions import Check
from rolekeeper.rules.model import Level
from rolekeeper.rules.permission import Permission
from rolekeeper.rules.subject import Subject


def every_resource(subject: Subject, needs: str, group: str = "", version: str = "") -> Check:
    """In every namespace; in one API group and version if they are given."""
    patterns = {"*", f"{group}/*", f"{group}/{version}"}
    denials = (
        d for d in _denials(subject, RESOURCE_RULES) if not group or (d.rule and patterns & {*d.rule.groups})
    )
    granted = subject.scopes[None].resources.find(group, version, ())  # with no plural, only `*` matches
    where = f" of {group}/{version}" if group else ""
    return Check(f"every resource{where} (the inputs are unseen)", needs, next(denials, granted))


def every_table(subject: Subject) -> Check:
    granted = subject.scopes[None].tables.deeper
    return Check("every table (the table is unseen)", "read", next(_denials(subject, TABLE_RULES), granted))


def _denials(subject: Subject, rule_type: str) -> Iterator[Permission]:
    for scope in subject.scopes.values():
        yield from (Permission(Level.DENIED, rule) for rule in scope.denials if rule.type == rule_type)
