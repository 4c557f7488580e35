"""Keycloak's LDAP providers and their mappers."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Literal

from rolekeeper.api.names import Json
from rolekeeper.keycloak.ldap_config import Config
from rolekeeper.keycloak.realm import KeycloakError, Realm, Unavailable

PROVIDER = "org.keycloak.storage.UserStorageProvider"
MAPPER = "org.keycloak.storage.ldap.mappers.LDAPStorageMapper"
GROUP_MAPPER = "group-ldap-mapper"
OUR_GROUP_MAPPER = "rolekeeper-groups"
_TESTED = ("connectionUrl", "authType", "bindDn", "startTls", "connectionTimeout", "useTruststoreSpi")


async def providers(realm: Realm) -> list[Json]:
    found: list[Json] = await realm.get("components", type=PROVIDER)
    return found


async def find_provider(realm: Realm, name: str) -> Json | None:
    return next((p for p in await providers(realm) if (p["name"], p["providerId"]) == (name, "ldap")), None)


async def mappers(realm: Realm, provider_id: str, kind: str) -> list[Json]:
    return [
        m for m in await realm.get("components", parent=provider_id, type=MAPPER) if m["providerId"] == kind
    ]


def config_of(component: Json) -> Config:
    return {key: values[0] for key, values in component["config"].items() if values}


def differs(component: Json, wanted: Config) -> bool:
    current = config_of(component)
    return any(current.get(key, "") != value for key, value in wanted.items())


async def create_component(
    realm: Realm, name: str, kind: str, config: Config, parent: str | None = None
) -> str:
    body = {
        "name": name,
        "providerId": kind,
        "providerType": MAPPER if parent else PROVIDER,
        "parentId": parent,
    }
    return await realm.create("components", body={**body, "config": {k: [v] for k, v in config.items() if v}})


async def update_component(realm: Realm, component: Json, wanted: Config) -> None:
    """In place: deleting a provider deletes the users that it imported."""
    config = {**component["config"], **{key: [value] for key, value in wanted.items()}}
    await realm.put("components", component["id"], body={**component, "config": config})


async def failure_of(
    realm: Realm,
    action: Literal["testConnection", "testAuthentication"],
    config: Config,
    provider_id: str | None = None,
) -> str | None:
    """Has Keycloak itself try. Returns its word for what went wrong, such as SSLHandshakeFailed."""
    test = {key: config.get(key) for key in (*_TESTED, "bindCredential")}
    try:
        await realm.post("testLDAPConnection", body={**test, "action": action, "componentId": provider_id})
    except KeycloakError as error:
        if error.status != 400 or isinstance(error, Unavailable):
            raise
        return str(error)
    return None


async def sync_groups(realm: Realm, provider_id: str) -> list[Json]:
    """Keycloak's counts, for each group mapper."""
    return [
        await realm.post(
            "user-storage", provider_id, "mappers", mapper["id"], "sync", direction="fedToKeycloak"
        )
        for mapper in await mappers(realm, provider_id, GROUP_MAPPER)
    ]


@asynccontextmanager
async def group_hidden(realm: Realm, provider_id: str, name: str) -> AsyncIterator[None]:
    """For a moment, our mapper does not see the directory's group of that name."""
    async with realm.exclusively, AsyncExitStack() as restore:
        for mapper in await mappers(realm, provider_id, GROUP_MAPPER):
            if mapper["name"] == OUR_GROUP_MAPPER:
                config = config_of(mapper)
                usual = config.get("groups.ldap.filter", "")
                escaped = "".join(f"\\{byte:02x}" for byte in name.encode())
                narrowed = f"(&{usual}(!({config.get('group.name.ldap.attribute', 'cn')}={escaped})))"
                restore.push_async_callback(update_component, realm, mapper, {"groups.ldap.filter": usual})
                await update_component(realm, mapper, {"groups.ldap.filter": narrowed})
        yield
