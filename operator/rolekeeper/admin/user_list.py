"""The users that pass a filter, with the columns of EDA's Users page."""

import asyncio
import re
from collections.abc import Callable
from dataclasses import dataclass

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.names import Json
from rolekeeper.keycloak.accounts import locked_for_good
from rolekeeper.keycloak.groups import all_groups, members_of
from rolekeeper.keycloak.realm import KeycloakError, Realm
from rolekeeper.keycloak.users import STORED_USERS, UserColumns, all_users, local_passwords, search_failed
from rolekeeper.rules.policy import group_path

_AT_ONCE = 8
_SEARCHED = ("username", "firstName", "lastName", "email")


@dataclass(frozen=True, kw_only=True)
class Filter:
    text: str = ""
    federated: bool | None = None
    group: str | None = None
    enabled: bool = False
    disabled: bool = False
    locked: bool = False
    local_password: bool = False

    @property
    def lets_all_pass(self) -> bool:
        """As far as `may_pass` and the group go."""
        return self == Filter(locked=self.locked)

    def may_pass(self, user: Json) -> bool:
        """As far as can be told with no further request."""
        federated = bool(user.get("federationLink"))
        return (
            self.text.casefold() in searched_text(user).casefold()
            and self.federated in (None, federated)
            and (federated or not self.local_password)
            and not (self.disabled if user["enabled"] else self.enabled)
        )


async def list_users(
    realm: Realm, wanted: Filter, *, partial: bool, progress: Callable[[str], None]
) -> list[Json]:
    """Reading the list imports the directories' users. With `partial`, a directory may fail."""
    columns = await UserColumns.of(realm)
    users = sorted(
        filter(wanted.may_pass, await _candidates(realm, wanted, partial)), key=lambda user: user["username"]
    )

    async def row_of(user: Json) -> Json | None:
        # Keycloak cannot list the credentials of one who has left the directory, and shows them disabled.
        if wanted.local_password and not (user["enabled"] and await local_passwords(realm, user)):
            return None
        row = await columns.row(user)
        return row if not wanted.locked or is_locked(user, row) else None

    rows: list[Json] = []
    for start in range(0, len(users), _AT_ONCE):
        progress(f"{start:,} of {len(users):,}")
        rows += filter(None, await asyncio.gather(*map(row_of, users[start : start + _AT_ONCE])))
    return rows


def is_locked(user: Json, row: Json) -> bool:
    return bool(row["temporarilyDisabled"] or locked_for_good(user))


async def _candidates(realm: Realm, wanted: Filter, partial: bool) -> list[Json]:
    if wanted.group is not None:
        if group := await group_at(realm, wanted.group):
            return await members_of(realm, group)
        path = group_path(wanted.group)
        raise RolekeeperError(f"--group: Keycloak has no group {path}: `rolekeeper groups` lists the paths")
    if wanted.federated is False:
        return await stored_users(realm)
    return await matching_users(realm, wanted.text, partial=partial)


def searched_text(user: Json) -> str:
    return " ".join(user.get(key) or "" for key in _SEARCHED)


def search_query(text: str) -> dict[str, str]:
    """Keycloak reads quotes, wildcards and prefixes, and folds case its own way: so it gets a plain part."""
    parts = re.findall(r"[-.@0-9a-z]+", text.lower())
    # Any of these may stand for all or half of a ß.
    plain = max((piece for part in parts for piece in re.split("^s+|ss+|s$", part)), key=len, default="")
    return {"search": f"*{plain}*"} if plain else {}


async def matching_users(realm: Realm, text: str, *, partial: bool) -> list[Json]:
    """All who have that in their `searched_text`, and perhaps others."""
    try:
        return await all_users(realm, "users", **search_query(text))
    except KeycloakError as error:
        if error.status != 400:
            raise
        if not partial:
            raise search_failed() from None
    return await stored_users(realm)


async def stored_users(realm: Realm) -> list[Json]:
    return [user for query in STORED_USERS for user in await realm.all("users", **query)]


async def group_at(realm: Realm, group: str) -> Json | None:
    return next((found for found in await all_groups(realm) if found["path"] == group_path(group)), None)
