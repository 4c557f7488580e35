"""A path as the authorizer judges it. What a route needs is learnt by asking, so no route is named here."""

import re
from collections.abc import Iterable
from functools import cache

from rolekeeper.routes.actions import Verdict
from rolekeeper.routes.http import judge_request
from rolekeeper.rules.compiler import administrator
from rolekeeper.rules.indexes import Plurals
from rolekeeper.rules.subject import Subject


def judge(subject: Subject, method: str, uri: str, namespace: str | None) -> Verdict:
    """The body is unseen, unless a namespace is all that the route takes from it."""
    enough = namespace and reads_body(method, uri) and not needs_inputs(method, uri)
    return judge_request(subject, method, uri, {"namespace": namespace} if enough else None)


def refusal_of(method: str, uri: str) -> str | None:
    """Why nobody at all is allowed this."""
    return _for_an_administrator(method, uri).reason


def only_reads(method: str, uri: str) -> bool:
    return all(check.needs == "read" for check in _for_an_administrator(method, uri).checks)


def reads_body(method: str, uri: str) -> bool:
    return not _for_an_administrator(method, uri, b"no JSON")


def needs_inputs(method: str, uri: str) -> bool:
    """Whether the answer depends on the resources in the body."""
    checks = _for_an_administrator(method, uri, b'{"namespace": "any"}').checks
    return reads_body(method, uri) and not (checks and all(c.what.endswith(" in any") for c in checks))


def has_a_say(namespace: str, methods: Iterable[str], uri: str) -> bool:
    return namespace in re.split("[/?&=,]", uri) or any(reads_body(method, uri) for method in methods)


@cache
def _for_an_administrator(method: str, uri: str, body: bytes | None = None) -> Verdict:
    return judge_request(Subject([administrator()], Plurals({})), method, uri, body)
