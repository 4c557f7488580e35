"""The users that pass a filter, with the columns of EDA's Users page."""

import asyncio
from dataclasses import dataclass

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.names import Json
from rolekeeper.keycloak.accounts import locked_for_good
from rolekeeper.keycloak.groups import all_groups
from rolekeeper.keycloak.realm import Realm
from rolekeeper.keycloak.users import UserColumns, has_local_password

_AT_ONCE = 8
_SEARCHED = ("username", "firstName", "lastName", "email")


@dataclass(frozen=True, kw_only=True)
class Filter:
    text: str
    federated: bool | None
    group: str | None
    disabled: bool
    locked: bool
    local_password: bool

    def may_pass(self, user: Json) -> bool:
        """As far as can be told with no further request."""
        federated = bool(user.get("federationLink"))
        return (
            self.text.casefold() in " ".join(user.get(key) or "" for key in _SEARCHED).casefold()
            and self.federated in (None, federated)
            and (federated or not self.local_password)
            and not (self.disabled and user["enabled"])
        )


async def list_users(realm: Realm, wanted: Filter) -> list[Json]:
    """Reading the list imports the directories' users."""
    columns = await UserColumns.of(realm)
    source = (
        ("users",) if wanted.group is None else ("groups", await _group_id(realm, wanted.group), "members")
    )
    users = sorted(filter(wanted.may_pass, await realm.all(*source)), key=lambda user: user["username"])

    async def row_of(user: Json) -> Json | None:
        if wanted.local_password and not await has_local_password(realm, user):
            return None
        row = await columns.row(user)
        return row if not wanted.locked or row["temporarilyDisabled"] or locked_for_good(user) else None

    rows: list[Json] = []
    for start in range(0, len(users), _AT_ONCE):
        rows += filter(None, await asyncio.gather(*map(row_of, users[start : start + _AT_ONCE])))
    return rows


async def _group_id(realm: Realm, group: str) -> str:
    path = "/" + group.removeprefix("/")
    for found in await all_groups(realm):
        if found["path"] == path:
            return str(found["id"])
    raise RolekeeperError(f"--group: Keycloak has no group {path}: `rolekeeper groups` lists the paths")
