"""Groups, found by query so that any name is safe."""

from rolekeeper.api.names import FEDERATIONS_GROUP, Json
from rolekeeper.keycloak.realm import Realm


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
