"""Keycloak's LDAP providers and their mappers."""

import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Literal
from urllib.parse import quote

from rolekeeper.api.names import Json
from rolekeeper.keycloak.clashes import retry_on_clash
from rolekeeper.keycloak.ldap_config import Config, escaped, group_name_attribute, seconds_of
from rolekeeper.keycloak.ldap_filters import Filter, parse_filter
from rolekeeper.keycloak.realm import KeycloakError, Realm, Unavailable

PROVIDER = "org.keycloak.storage.UserStorageProvider"
MAPPER = "org.keycloak.storage.ldap.mappers.LDAPStorageMapper"
GROUP_MAPPER = "group-ldap-mapper"
OUR_GROUP_MAPPER = "rolekeeper-groups"
TEST_MAPPER = "rolekeeper-search-test"
_TESTED = ("connectionUrl", "authType", "bindDn", "startTls", "connectionTimeout", "useTruststoreSpi")


async def providers(realm: Realm) -> list[Json]:
    found: list[Json] = await realm.get("components", type=PROVIDER)
    realm.allow_for_directories(sum(seconds_of(config_of(provider)) for provider in found))
    return found


async def find_provider(realm: Realm, name: str) -> Json | None:
    return next((p for p in await providers(realm) if (p["name"], p["providerId"]) == (name, "ldap")), None)


async def mappers(realm: Realm, provider_id: str, kind: str | None = None) -> list[Json]:
    found = await realm.get("components", parent=provider_id, type=MAPPER)
    return [mapper for mapper in found if kind in (None, mapper["providerId"])]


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
    """In place, since deleting a provider deletes its users. Settings that are not sent stay."""
    config = {key: [value] for key, value in wanted.items()}
    await realm.put("components", component["id"], body={**component, "config": config})


async def switch_off(realm: Realm, provider: Json) -> None:
    await retry_on_clash(lambda: update_component(realm, provider, {"enabled": "false"}))


async def failure_of(
    realm: Realm,
    action: Literal["testConnection", "testAuthentication"],
    config: Config,
    provider_id: str | None = None,
) -> str | None:
    """Has Keycloak itself try. Returns its word for what went wrong, such as SSLHandshakeFailed."""
    began = time.monotonic()
    failure = await _try(realm, "testLDAPConnection", action, config, provider_id)
    silent = time.monotonic() - began >= seconds_of(config) / 2
    return "SocketTimeout" if silent and failure in ("NamingError", "CommunicationError") else failure


async def can_read(realm: Realm, config: Config, dn: str) -> bool:
    """Has Keycloak search for that entry. `config` needs the bind password itself.

    Keycloak asks for a server's capabilities by reading the root entry, which the URL can move.
    """
    moved = {**config, "connectionUrl": f"{config['connectionUrl'].removesuffix('/')}/{quote(dn, safe='')}"}
    return not await _try(realm, "ldap-server-capabilities", "queryServerCapabilities", moved)


async def provider_can_read(realm: Realm, provider_id: str, dn: str) -> bool:
    """As `can_read`, with a password that only Keycloak has: it synchronises a mapper of no groups."""
    config = {
        "groups.dn": dn,
        "groups.ldap.filter": "(!(objectClass=*))",
        "group.name.ldap.attribute": "cn",
        "mode": "IMPORT",
        "preserve.group.inheritance": "false",
    }
    async with realm.exclusively:
        mapper_id = await create_component(realm, TEST_MAPPER, GROUP_MAPPER, config, provider_id)
        try:
            await realm.post(
                "user-storage", provider_id, "mappers", mapper_id, "sync", direction="fedToKeycloak"
            )
        except KeycloakError as error:
            if error.status != 400:
                raise
            return False
        finally:
            await realm.delete("components", mapper_id)
    return True


async def _try(
    realm: Realm, endpoint: str, action: str, config: Config, provider_id: str | None = None
) -> str | None:
    realm.allow_for_directories(seconds_of(config))
    test = {key: config.get(key) for key in (*_TESTED, "bindCredential")}
    try:
        await realm.post(endpoint, body={**test, "action": action, "componentId": provider_id})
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
    """For a moment, the provider does not see the directory's group of that name."""
    async with realm.exclusively, AsyncExitStack() as restore:
        for mapper in await mappers(realm, provider_id, GROUP_MAPPER):
            config = config_of(mapper)
            usual = config.get("groups.ldap.filter", "")
            own, added = parse_filter(usual)  # in our part, so that a resync ends it if we cannot
            narrowed = Filter(own, f"{added}(!({group_name_attribute(config)}={escaped(name)}))").text
            restore.push_async_callback(update_component, realm, mapper, {"groups.ldap.filter": usual})
            await update_component(realm, mapper, {"groups.ldap.filter": narrowed})
        yield
