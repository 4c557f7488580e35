"""The level that a subject has on a URL, as its route is enforced and not just as URL rules say."""

from rolekeeper.routes.actions import Verdict
from rolekeeper.routes.http import judge_request
from rolekeeper.rules.model import Level
from rolekeeper.rules.permission import Permission
from rolekeeper.rules.requests import url_segments
from rolekeeper.rules.subject import Subject

_WRITES = ("POST", "PUT", "PATCH", "DELETE")


def url_access(subject: Subject, uri: str, namespace: str | None) -> Permission:
    """`read` if a GET is allowed, and `readWrite` if every method is.

    A Role in `namespace` can deny. It grants only where the route takes that namespace from the request.
    """
    by_rule = subject.url(uri, namespace)
    if by_rule.denied or by_rule.error:
        return by_rule
    reading = judge_request(subject, "GET", uri)
    match url_segments(uri):
        case ["core", "topology", "v1", _, "state"]:  # only ever posted, with the namespace in its body
            needed = [judge_request(subject, "POST", uri, {"namespace": namespace})]
        case _:
            needed = [*(judge_request(subject, method, uri) for method in _WRITES), reading]
    if all(needed):
        return Permission(Level.READ_WRITE, needed[0].rule)
    return Permission(Level.READ, reading.rule) if reading else _blocking(reading)


def _blocking(verdict: Verdict) -> Permission:
    return next(check.permission for check in verdict.checks if not check.met)
