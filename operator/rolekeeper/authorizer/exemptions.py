"""The forwarded requests that pass with no token. There are none unless they are asked for."""

from collections.abc import Iterable

from pydantic import TypeAdapter, ValidationError

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.faults import faults_of, summary
from rolekeeper.api.names import URL_RULES
from rolekeeper.api.roles import UrlPath
from rolekeeper.api.text import brief
from rolekeeper.authorizer.wire import Headers
from rolekeeper.rules.compiler import compile_rule
from rolekeeper.rules.indexes import PathTrie
from rolekeeper.rules.model import Rule
from rolekeeper.rules.requests import BadRequest, url_segments


class Exemptions:
    def __init__(self, public_paths: Iterable[str], *, preflights: bool) -> None:
        self._public = PathTrie.of(map(_public_rule, public_paths))
        self._preflights = preflights

    def reason(self, method: str, uri: str, headers: Headers) -> str | None:
        """Why the request needs no token, if it needs none."""
        try:
            segments = url_segments(uri)
        except BadRequest:  # the API might read it as another path
            return None
        if rule := self._public.find(segments).rule:
            return f"{rule.path} is public"
        is_preflight = (
            method == "OPTIONS"
            and "Authorization" not in headers
            and all(headers.get(name) for name in ("Origin", "Access-Control-Request-Method"))
        )
        return "it is a CORS preflight" if self._preflights and is_preflight else None


def _public_rule(path: str) -> Rule:
    try:
        TypeAdapter(UrlPath).validate_python(path)
    except ValidationError as error:
        raise RolekeeperError(f"--public-path {brief(path)}: {summary(faults_of(error))}") from None
    rule = compile_rule("", URL_RULES, None, {"path": path, "permissions": "readWrite"})
    if rule.path == "/**":
        raise RolekeeperError("--public-path /** would let every request through: name the public paths")
    return rule
