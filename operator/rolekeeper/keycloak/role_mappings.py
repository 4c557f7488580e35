"""Keycloak's own roles of a user or group: those that stand for ours, and those that administer Keycloak."""

import asyncio
from collections.abc import Iterable
from typing import NamedTuple

from rolekeeper.api.names import REALM_ROLE_PREFIX, Json
from rolekeeper.keycloak.realm import KeycloakError, Realm

_ADMINISTERS_MASTER = {"admin", "create-realm"}


class Mappings(NamedTuple):
    references: frozenset[str] = frozenset()
    administrative: bool = False


async def references_of(realm: Realm, holder_id: str, collection: str = "users") -> frozenset[str]:
    return _references(await realm.get(collection, holder_id, "role-mappings", "realm", "composite"))


async def mappings_of(realm: Realm, collection: str, holder_id: str) -> Mappings:
    """With composites, and with what comes through groups and their parents."""
    clients, holders = await _administrative_clients(realm), [holder_id]
    # Of a group, Keycloak leaves out the client roles that its parents give.
    while collection == "groups" and (parent := (await realm.get("groups", holders[-1])).get("parentId")):
        holders.append(parent)
    containers = [("realm",), *(("clients", client) for client in clients)]
    lists = await asyncio.gather(
        *(
            realm.get(collection, holder, "role-mappings", *container, "composite")
            for holder in holders
            for container in containers
        )
    )
    return _mappings(realm, [role for roles in lists for role in roles], clients)


async def default_mappings(realm: Realm) -> Mappings:
    """What each new user gets, apart from the default groups."""
    roles: dict[str, Json] = {}
    waiting = [(await realm.get())["defaultRole"]]
    while waiting:
        role = waiting.pop()
        if role["id"] not in roles:
            roles[role["id"]] = role
            if role["composite"]:
                waiting += await realm.get("roles-by-id", role["id"], "composites")
    return _mappings(realm, list(roles.values()), await _administrative_clients(realm))


async def has_realm_role_for(realm: Realm, reference: str) -> bool:
    return await realm.find("roles", REALM_ROLE_PREFIX + reference) is not None


async def groups_mapped_to(realm: Realm, reference: str) -> list[Json]:
    if not await has_realm_role_for(realm, reference):
        return []
    return await realm.all("roles", REALM_ROLE_PREFIX + reference, "groups")


async def _administrative_clients(realm: Realm) -> set[str]:
    if realm.name == "master":
        clients = [client for client in await realm.all("clients") if client["clientId"].endswith("-realm")]
    else:
        clients = await realm.get("clients", clientId="realm-management")
    if not clients:  # it is always there
        raise KeycloakError(403, "our Keycloak account cannot see who administers it: add view-clients")
    return {client["id"] for client in clients}


def _mappings(realm: Realm, roles: list[Json], clients: set[str]) -> Mappings:
    names = {role["name"] for role in roles if not role["clientRole"]}
    administrative = any(role["containerId"] in clients for role in roles) or (
        realm.name == "master" and bool(names & _ADMINISTERS_MASTER)
    )
    return Mappings(_references(roles), administrative)


def _references(roles: Iterable[Json]) -> frozenset[str]:
    names = (role["name"] for role in roles if not role["clientRole"])
    return frozenset(n.removeprefix(REALM_ROLE_PREFIX) for n in names if n.startswith(REALM_ROLE_PREFIX))
