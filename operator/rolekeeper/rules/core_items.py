"""EDA's core access items. Where EDA does not say how far a wildcard reaches, it reaches least."""

import re
from collections.abc import Iterable

from rolekeeper.api.names import CORE_ITEMS
from rolekeeper.api.roles import ITEM_NAME, ITEM_VERB
from rolekeeper.rules.compiler import denies_its_scope
from rolekeeper.rules.model import Level, Role, Rule
from rolekeeper.rules.permission import UNMATCHED, Permission, refused
from rolekeeper.rules.requests import BadRequest
from rolekeeper.rules.subject import Subject, judging

ALLOWED = "allowed"
_is_askable = re.compile(rf"(?:{ITEM_NAME}/){{1,2}}{ITEM_VERB}").fullmatch


class _Allowed(Permission):
    """An item has no levels."""

    @property
    def access(self) -> str:
        return ALLOWED


def core_item(subject: Subject, item: str, namespace: str | None) -> Permission:
    if not _is_askable(item):
        return refused(
            "the core item must be resource[/subresource]/verb, in lower case and with no wildcard"
        )
    try:
        roles = [role for scope in judging(subject, namespace) for role in scope.roles]
    except BadRequest as error:
        return refused(error)
    if closing := closing_role(roles):
        return Permission(Level.DENIED, Rule(closing.reference, CORE_ITEMS, None, Level.DENIED, "*"))
    for role in roles:
        for held in role.core_items:
            if covers(held, item):
                rule = Rule(role.reference, CORE_ITEMS, None, Level.READ_WRITE, held)
                return _Allowed(rule.level, rule)
    return UNMATCHED


def closing_role(roles: Iterable[Role]) -> Role | None:
    """No rule can deny an item, but a role that fails closed on everything does."""
    return next(filter(denies_its_scope, roles), None)


def covers(held: str, item: str) -> bool:
    """Whether `held` grants all that `item` does, which may have wildcards too."""
    ours, theirs = held.split("/"), item.split("/")
    if held == "*" or ours[1:] == ["*"]:
        return ours[0] in ("*", theirs[0])
    return len(ours) == len(theirs) and all(a in ("*", b) for a, b in zip(ours, theirs, strict=True))
