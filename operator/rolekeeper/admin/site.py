"""Where operations take place."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from rolekeeper.admin.errors import NotFound, WrongIssuer
from rolekeeper.api.names import RULE_CACHE, Json
from rolekeeper.api.text import brief
from rolekeeper.keycloak import clashes
from rolekeeper.keycloak.openid import ProbedRealm
from rolekeeper.kube.client import Kube
from rolekeeper.kube.resources import CONFIG_MAPS
from rolekeeper.rules.model import RuleSet

T = TypeVar("T")
R = TypeVar("R")

_AT_ONCE = 8
_LONGEST_ID = 255


@dataclass(frozen=True)
class Site:
    kube: Kube
    realm: ProbedRealm
    namespace: str
    issuer: str
    rules: Callable[[], RuleSet]  # the rule cache, as it is now
    operator_is_up: Callable[[], bool]

    async def by_id(self, collection: str, uuid: str) -> Json:
        """Keycloak has other things under such a path, as users/count, and other ids for the same thing."""
        found = await self.realm.find(collection, uuid) if is_plain(uuid) else None
        if not isinstance(found, dict) or found.get("id") != uuid:
            raise NotFound(f"there is no {collection.removesuffix('s')} with the uuid {brief(uuid)}")
        return found

    async def delete(self, collection: str, uuid: str) -> None:
        await clashes.delete(self.realm, collection, uuid)

    async def check_servers(self) -> None:
        """Raises if Keycloak or Kubernetes does not answer."""
        await asyncio.gather(
            self.realm.openid.issuer(), self.kube.get(CONFIG_MAPS, self.namespace, RULE_CACHE)
        )

    async def check_issuer(self) -> None:
        if (seen := await self.realm.openid.issuer()) != self.issuer:
            raise WrongIssuer(
                f"asked from here, Keycloak calls itself {brief(seen, 200)} and not {self.issuer}, so its "
                "tokens and links would have the wrong address: start it with a full URL as KC_HOSTNAME"
            )


def is_plain(uuid: str) -> bool:
    """Whether it can be one of Keycloak's ids. Some others make it fail."""
    return len(uuid) <= _LONGEST_ID and uuid.isascii() and uuid.replace("-", "").replace("_", "").isalnum()


async def for_each(items: Sequence[T], work: Callable[[T], Awaitable[R]]) -> list[R]:
    """Several at a time, in order."""
    results: list[R] = []
    for start in range(0, len(items), _AT_ONCE):
        results += await asyncio.gather(*map(work, items[start : start + _AT_ONCE]))
    return results


@dataclass(frozen=True, kw_only=True)
class Page:
    """The part of a list that is wanted."""

    search: str = ""
    first: int = 0
    max: int | None = None

    def of(self, items: Sequence[T], text: Callable[[T], str]) -> list[T]:
        matching = [item for item in items if self.search.casefold() in text(item).casefold()]
        return matching[self.first :][: self.max]
