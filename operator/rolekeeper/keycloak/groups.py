"""Groups, found by query so that any name is safe."""

from collections.abc import Iterable

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.groups import federation_of
from rolekeeper.api.names import FEDERATIONS_GROUP, Json
from rolekeeper.keycloak.clashes import retry_on_clash
from rolekeeper.keycloak.ldap import GROUP_MAPPER, config_of, find_provider, group_hidden, mappers
from rolekeeper.keycloak.ldap_config import is_nested
from rolekeeper.keycloak.realm import KeycloakError, NotRevoked, Realm, Unavailable
from rolekeeper.keycloak.sessions import try_to_end_sessions
from rolekeeper.keycloak.users import all_users

_ALL = 2**30


async def find_group(realm: Realm, name: str, parent: Json | None = None) -> Json | None:
    # A search of the top level also gives the ancestors of deeper matches.
    found = await realm.all(*_children_of(parent), search=name, exact=True)
    return next((group for group in found if group["name"] == name), None)


async def ensure_group(realm: Realm, name: str, parent: Json | None = None) -> Json:
    found = await find_group(realm, name, parent)
    return found or {"id": await realm.create(*_children_of(parent), body={"name": name}), "name": name}


async def federation_root(realm: Realm, federation: str) -> Json | None:
    parent = await find_group(realm, FEDERATIONS_GROUP)
    return await find_group(realm, federation, parent) if parent else None


async def find_by_path(realm: Realm, path: str) -> Json | None:
    """A group that can hold roles: one at the top, or a directory's."""
    if federation := federation_of(path):
        root = await federation_root(realm, federation)
        return await find_group(realm, path.split("/", 3)[3], root) if root else None
    return await find_group(realm, path[1:])


async def all_groups(realm: Realm, parent: Json | None = None) -> list[Json]:
    groups = []
    for group in await realm.all(*_children_of(parent), briefRepresentation=True):
        groups.append(group)
        if group.get("subGroupCount"):
            groups += await all_groups(realm, group)
    return groups


def _children_of(parent: Json | None) -> tuple[str, ...]:
    return ("groups", parent["id"], "children") if parent else ("groups",)


async def groups_of(realm: Realm, user: Json) -> dict[str, Json]:
    """By path. In one request, since each would ask the user's directory for them all."""
    return {
        group["path"]: group for group in await realm.get("users", user["id"], "groups", first=0, max=_ALL)
    }


class MembersUnknown(RolekeeperError):
    """Keycloak would list only some of them."""


async def members_of(realm: Realm, group: Json) -> list[Json]:
    """Going by memberOf, Keycloak also lists anyone else who has the name of a directory's member."""
    members = await all_users(realm, "groups", group["id"], "members")
    _, top, *below = group["path"].split("/")
    provider = await find_provider(realm, below[0]) if top == FEDERATIONS_GROUP and below else None
    if provider is None:
        return members
    nested = any(
        is_nested(config_of(mapper)) for mapper in await mappers(realm, provider["id"], GROUP_MAPPER)
    )
    if nested and not await realm.is_at_least((26, 7)):
        raise MembersUnknown(f"{group['path']}: listing the members of nested groups needs Keycloak 26.7")
    return [
        user
        for user in members
        if user.get("federationLink") == provider["id"] or group["path"] in await groups_of(realm, user)
    ]


async def join_group(realm: Realm, user: Json, group: Json) -> None:
    await retry_on_clash(lambda: realm.put("users", user["id"], "groups", group["id"]))


async def leave_groups(realm: Realm, user: Json, groups: Iterable[Json]) -> None:
    """Each is tried whatever became of the others. If one stays, no session is left to renew with it."""
    staying = list(groups)

    async def leave_each() -> None:
        refusal = None
        for group in staying.copy():
            try:
                await _leave_group(realm, user, group)
                staying.remove(group)
            except Unavailable:
                raise
            except KeycloakError as error:
                kind = NotRevoked if user["enabled"] else KeycloakError  # one who is disabled gets no token
                refusal = kind(error.status, f"{user['username']} is still in {group['path']}: {error}")
        if refusal:
            raise refusal

    try:
        await retry_on_clash(leave_each)
    except KeycloakError as error:
        if not isinstance(error, Unavailable):
            await try_to_end_sessions(realm, user)
        raise


async def _leave_group(realm: Realm, user: Json, group: Json) -> None:
    membership = ("users", user["id"], "groups", group["id"])
    try:
        await realm.delete(*membership)
    except KeycloakError as error:
        if not (user.get("federationLink") and "READ_ONLY" in str(error)):
            raise
        # Keycloak confuses the local group with a directory's of the same name that the user is in too.
        async with group_hidden(realm, user["federationLink"], group["name"]):
            await realm.delete(*membership)
