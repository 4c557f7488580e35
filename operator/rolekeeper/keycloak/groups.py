"""Groups, found by query so that any name is safe."""

from rolekeeper.api.names import FEDERATIONS_GROUP, Json
from rolekeeper.keycloak.ldap import group_hidden
from rolekeeper.keycloak.realm import KeycloakError, Realm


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


async def all_groups(realm: Realm, parent: Json | None = None) -> list[Json]:
    groups = []
    for group in await realm.all(*_children_of(parent), briefRepresentation=True):
        groups.append(group)
        if group.get("subGroupCount"):
            groups += await all_groups(realm, group)
    return groups


def _children_of(parent: Json | None) -> tuple[str, ...]:
    return ("groups", parent["id"], "children") if parent else ("groups",)


async def leave_group(realm: Realm, user: Json, group: Json) -> None:
    membership = ("users", user["id"], "groups", group["id"])
    try:
        await realm.delete(*membership)
    except KeycloakError as error:
        if not (user.get("federationLink") and "READ_ONLY" in str(error)):
            raise
        # Keycloak confuses the local group with a directory's of the same name that the user is in too.
        async with group_hidden(realm, user["federationLink"], group["name"]):
            await realm.delete(*membership)
