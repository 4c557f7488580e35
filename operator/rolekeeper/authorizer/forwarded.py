"""Which request a proxy asks about."""

import re
from typing import NamedTuple

from multidict import istr

from rolekeeper.authorizer.wire import Headers, only
from rolekeeper.rules.requests import BadRequest, loggable

FORWARD_AUTH = "/v1/forward-auth"

_OVERRIDES = istr("X-HTTP-Method-Override"), istr("X-HTTP-Method"), istr("X-Method-Override")
# _method, in any case and however it is percent-encoded. PHP reads a dot in a name as an underscore.
_FORMS = "_.", "mM", "eE", "tT", "hH", "oO", "dD"
_override_in_query = re.compile(
    "[?&;]" + "".join(f"(?:[{a}{b}]|%{ord(a):x}|%{ord(b):x})" for a, b in map(tuple, _FORMS)) + "=",
    re.IGNORECASE,
).search
# The client chooses the host, so nothing in it may pass for the start of a path or a query.
_origin = re.compile(r"https?://[-\w.:\[\]]*(?=/)", re.ASCII).match


class Misleading(BadRequest):
    """The API might act on another request than the one that would be judged."""


class _Pair(NamedTuple):
    method: istr
    uri: istr


PAIRS = {
    "x-forwarded": _Pair(istr("X-Forwarded-Method"), istr("X-Forwarded-Uri")),
    "x-original": _Pair(istr("X-Original-Method"), istr("X-Original-URL")),
}


class Forwarded:
    """Trusts one pair of headers. A proxy sets only its own pair, so the other may be the client's."""

    def __init__(self, trusted: str) -> None:
        self._method, self._uri = PAIRS[trusted]
        self._is_url = trusted == "x-original"
        (self._other_name,) = PAIRS.keys() - {trusted}
        self._other = PAIRS[self._other_name]
        self._unusual = *_OVERRIDES, *self._other

    def request(self, path: str, headers: Headers) -> tuple[str, str]:
        """Its method and URI. `path` is the one at which we were asked."""
        try:
            method, uri = only(headers, self._method), only(headers, self._uri)
        except BadRequest as error:
            if self._other.uri not in headers:
                raise
            cure = f"if it is the proxy that sets {self._other.uri}, use --request-headers {self._other_name}"
            raise BadRequest(f"{error}: {cure}") from None
        if self._is_url and (uri := _without_origin(uri))[0] != "/":
            raise Misleading(f"{self._uri} must be a path, or an HTTP URL with a plain host and a path")
        if not headers.keys().isdisjoint(self._unusual):
            self._check_unusual(headers, method, uri)
        if "?" in uri and _override_in_query(uri, uri.index("?")):
            raise Misleading("_method in the query could change the method: send the real one without it")
        if (appended := path.removeprefix(FORWARD_AUTH)).startswith("/") and appended != uri:
            raise BadRequest(f"the forwarded URI differs from what follows {FORWARD_AUTH}")
        return method, uri

    def described(self, headers: Headers) -> str:
        """For the audit log, even if the request cannot be read."""
        return f"{headers.get(self._method, '')} {loggable(_without_origin(headers.get(self._uri, '')))}"

    def _check_unusual(self, headers: Headers, method: str, uri: str) -> None:
        for name in _OVERRIDES:
            if name in headers:
                raise Misleading(f"{name} could change the method: send the real one without it")
        methods, uris = (headers.getall(name, ()) for name in self._other)
        if set(methods) - {method} or set(map(_without_origin, uris)) - {uri}:
            raise Misleading(
                "the X-Forwarded and X-Original headers name different requests: "
                "the client must send neither, and --request-headers must name the proxy's"
            )


def _without_origin(url: str) -> str:
    found = _origin(url)
    return url[found.end() :] if found else url
