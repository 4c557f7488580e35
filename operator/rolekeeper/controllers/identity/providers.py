"""Writes a Federation's LDAP provider and mappers."""

from rolekeeper.api.federations import FederationSpec
from rolekeeper.api.groups import federation_path
from rolekeeper.api.names import ADMIN_USER, FEDERATIONS_GROUP, Json
from rolekeeper.controllers.identity.ledger import Entry
from rolekeeper.controllers.identity.request import Request, wait
from rolekeeper.keycloak import ldap
from rolekeeper.keycloak.groups import ensure_group
from rolekeeper.keycloak.ldap_config import DEFAULTED_FIELDS, Config, mapper_config, provider_config
from rolekeeper.keycloak.realm import Realm
from rolekeeper.keycloak.users import find_user
from rolekeeper.kube.secrets import Credential

# Where the bind password goes: these never change without it.
_WITH_THE_PASSWORD = ("connectionUrl", "startTls", "authType", "bindDn", "connectionPooling")


async def provider_of(realm: Realm, name: str, entry: Entry | None) -> Json | None:
    """By id first, so that one renamed in Keycloak is not left behind."""
    found = await realm.find("components", entry.id) if entry and entry.id else None
    return found or await ldap.find_provider(realm, name)


async def create_provider(request: Request[FederationSpec], entry: Entry, password: Credential) -> Json:
    # Once a directory has a user of that name, Keycloak would refuse to make the local one.
    admin = request.ledger.entries("User").get(ADMIN_USER)
    if not (admin and admin.id) and await find_user(request.realm, ADMIN_USER) is None:
        raise wait("AdminMissing", f"waiting for the local user {ADMIN_USER} to be created first")
    config = {
        **provider_config(request.spec, entry.fields),
        "bindCredential": password.value,
        "enabled": "false" if request.spec.enabled is False else "true",
        "cachePolicy": "NO_CACHE",  # so that leaving a directory's group counts from the next token on
    }
    entry.credential = password.version or None
    await request.create(entry, lambda: ldap.create_component(request.realm, request.target, "ldap", config))
    created: Json = await request.realm.get("components", entry.id or "")
    return created


async def update_provider(
    request: Request[FederationSpec], provider: Json, entry: Entry, password: Credential | None
) -> Json:
    """Returns the provider as it is now."""
    config, enabled = provider_config(request.spec, entry.fields), request.spec.enabled
    if enabled is False or (enabled and not entry.enabled):  # as for users: true does not undo a switch-off
        config["enabled"] = str(enabled).lower()
    if password is None:
        config = {key: value for key, value in config.items() if key not in _WITH_THE_PASSWORD}
    # The password reads back as stars, so the ledger says which one was sent.
    new_password = password and (entry.credential or "") != password.version
    if new_password or provider["name"] != request.target or ldap.differs(provider, config):
        secret = {"bindCredential": password.value} if password else {}
        await ldap.update_component(request.realm, {**provider, "name": request.target}, config | secret)
        provider = await request.realm.get("components", provider["id"])
        await _follow_username_attribute(request.realm, provider)
    entry.enabled = enabled
    if password:
        entry.credential = password.version or None
    return provider


async def write_group_mappers(request: Request[FederationSpec], entry: Entry) -> Config | None:
    """Returns our mapper's settings. Any other is kept under the Federation's path too."""
    realm, path = request.realm, {"groups.path": federation_path(request.target)}
    async with realm.exclusively:
        found = await ldap.mappers(realm, entry.id or "", ldap.GROUP_MAPPER)
        found.sort(key=lambda mapper: mapper["name"] != ldap.OUR_GROUP_MAPPER)
        config = mapper_config(request.target, request.spec, entry.fields if found else DEFAULTED_FIELDS)
        if config or found:
            await ensure_group(realm, request.target, await ensure_group(realm, FEDERATIONS_GROUP))
        if config and not found:
            await ldap.create_component(realm, ldap.OUR_GROUP_MAPPER, ldap.GROUP_MAPPER, config, entry.id)
        elif config:
            ours = found.pop(0)
            if ours["name"] != ldap.OUR_GROUP_MAPPER or ldap.differs(ours, config):
                await ldap.update_component(realm, {**ours, "name": ldap.OUR_GROUP_MAPPER}, config)
        elif found and found[0]["name"] == ldap.OUR_GROUP_MAPPER:
            await realm.delete("components", found.pop(0)["id"])
        for other in found:
            if ldap.differs(other, path):
                await ldap.update_component(realm, other, path)
    return config


async def _follow_username_attribute(realm: Realm, provider: Json) -> None:
    """Keycloak copies the attribute into a mapper when the provider is made, and never again."""
    wanted = {"ldap.attribute": ldap.config_of(provider)["usernameLDAPAttribute"]}
    for mapper in await ldap.mappers(realm, provider["id"], "user-attribute-ldap-mapper"):
        if mapper["name"] == "username" and ldap.differs(mapper, wanted):
            await ldap.update_component(realm, mapper, wanted)
