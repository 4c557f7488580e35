"""One HTTP request, and the ways of judging it that several routes share."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from urllib.parse import parse_qsl

from rolekeeper.routes.actions import Check
from rolekeeper.routes.unseen import every_resource
from rolekeeper.rules.permission import Permission
from rolekeeper.rules.questions import parse_json
from rolekeeper.rules.requests import BadRequest
from rolekeeper.rules.subject import Subject

READS = frozenset({"GET", "HEAD", "OPTIONS"})
is_version = re.compile(r"v[0-9]+").fullmatch

Namespaces = Iterable[str | None]
NOWHERE = (None,)
_QUOTED_CHARACTERS = 300


@dataclass(slots=True)
class Request:
    subject: Subject
    method: str
    path: str
    query: str
    body: object
    needs: str  # by its method, unless its route says otherwise

    @property
    def everywhere(self) -> Namespaces:
        """Any other namespace is judged as no namespace is."""
        return self.subject.scopes

    def by_url(self, namespaces: Namespaces) -> list[Check]:
        return in_each(self.path, self.needs, partial(self.subject.url, self.path), namespaces)

    def unless_closed(self, checks: list[Check], namespaces: Namespaces) -> list[Check]:
        """A URL rule cannot open these endpoints, but its `none` closes them."""
        for namespace in namespaces:
            if self.subject.url(self.path, namespace).denied:
                checks += self.by_url([namespace])
        return checks

    def unseen(self, group: str = "", version: str = "") -> list[Check]:
        """For a request that may be about any resource."""
        return self.unless_closed([every_resource(self.subject, self.needs, group, version)], self.everywhere)

    def json(self) -> object:
        return parse_json(self.body) if isinstance(self.body, bytes | str) else self.body

    def parameters(self, *names: str) -> list[str]:
        """Those on which the answer depends. One that is missing is empty."""
        # Servers differ on whether these end a parameter, or make it vanish.
        if re.search(r";|%(?![0-9A-Fa-f]{2})", self.query):
            raise BadRequest("the query has a ; or a broken percent-escape")
        try:
            pairs = parse_qsl(self.query, keep_blank_values=True, errors="strict", max_num_fields=256)
        except ValueError:
            raise BadRequest("the query is not UTF-8, or has over 256 parameters") from None
        found: dict[str, str] = {}
        for name, value in pairs:
            if name in names and name in found:
                raise BadRequest(f"a query parameter is repeated: {name}")
            found[name] = value
        return [found.get(name, "") for name in names]


def in_each(
    what: str, needs: str, ask: Callable[[str | None], Permission], namespaces: Namespaces
) -> list[Check]:
    what = what[:_QUOTED_CHARACTERS]
    return [Check(f"{what} in {name}" if name else what, needs, ask(name)) for name in namespaces]
