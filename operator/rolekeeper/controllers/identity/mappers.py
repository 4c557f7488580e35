"""Writes the mappers of a Federation's LDAP provider."""

from collections.abc import Mapping

from rolekeeper.api.federations import FederationSpec
from rolekeeper.api.groups import federation_path
from rolekeeper.api.names import FEDERATIONS_GROUP, Json
from rolekeeper.controllers.identity.ledger import Entry
from rolekeeper.controllers.identity.request import Request
from rolekeeper.keycloak import ldap
from rolekeeper.keycloak.groups import ensure_group
from rolekeeper.keycloak.ldap_config import DEFAULTED_FIELDS, Config, mapper_config, with_pins
from rolekeeper.keycloak.realm import Realm

ACCOUNT_EXPIRES = "accountExpires"
_ATTRIBUTE_MAPPER = "user-attribute-ldap-mapper"
_ACCOUNT_MAPPER = "msad-user-account-control-mapper"
_EXPIRY_MAPPER = "rolekeeper-account-expiry"
_EXPIRY = {
    "ldap.attribute": ACCOUNT_EXPIRES,
    "user.model.attribute": ACCOUNT_EXPIRES,
    "read.only": "true",
    "always.read.value.from.ldap": "true",
}


async def write_user_mappers(realm: Realm, provider: Json) -> None:
    """Keycloak makes these to suit a new provider, and does not follow its changes."""
    config, found = ldap.config_of(provider), await ldap.mappers(realm, provider["id"])
    account = [mapper for mapper in found if mapper["providerId"] == _ACCOUNT_MAPPER]
    expiry = [mapper for mapper in found if mapper["name"] == _EXPIRY_MAPPER]
    if config.get("vendor") == "ad":
        await _ensure(realm, provider, account, "MSAD account controls", _ACCOUNT_MAPPER, {})
        await _ensure(realm, provider, expiry, _EXPIRY_MAPPER, _ATTRIBUTE_MAPPER, _EXPIRY)
    elif expiry:  # it was ad, under our care
        for mapper in (*account, *expiry):
            await realm.delete("components", mapper["id"])
    wanted = {"ldap.attribute": config.get("usernameLDAPAttribute", "uid")}
    for mapper in found:
        if (mapper["name"], mapper["providerId"]) == ("username", _ATTRIBUTE_MAPPER):
            await _update(realm, mapper, wanted)


async def write_group_mappers(
    request: Request[FederationSpec], entry: Entry, pins: Mapping[str, str]
) -> list[Config]:
    """Returns the settings of each. Those that are not ours get the path and the pins too."""
    realm, path = request.realm, {"groups.path": federation_path(request.target)}
    async with realm.exclusively:
        found = await ldap.mappers(realm, entry.id or "", ldap.GROUP_MAPPER)
        for leftover in [mapper for mapper in found if mapper["name"] == ldap.TEST_MAPPER]:
            found.remove(leftover)
            await realm.delete("components", leftover["id"])
        found.sort(key=lambda mapper: mapper["name"] != ldap.OUR_GROUP_MAPPER)
        config = mapper_config(request.target, request.spec, entry.fields if found else DEFAULTED_FIELDS)
        if config or found:
            await ensure_group(realm, request.target, await ensure_group(realm, FEDERATIONS_GROUP))
        if config and not found:
            config = with_pins(config, {}, pins, request.spec.vendor)
            await ldap.create_component(realm, ldap.OUR_GROUP_MAPPER, ldap.GROUP_MAPPER, config, entry.id)
            return [{key: value for key, value in config.items() if value}]
        if not config and found and found[0]["name"] == ldap.OUR_GROUP_MAPPER:
            await realm.delete("components", found.pop(0)["id"])
        written = []
        for mapper in found:
            ours, current = config if mapper is found[0] else None, ldap.config_of(mapper)
            wanted = with_pins(ours or path, current, pins, request.spec.vendor)
            await _update(realm, mapper, wanted, ldap.OUR_GROUP_MAPPER if ours else None)
            written.append({key: value for key, value in (current | wanted).items() if value})
        return written


async def _ensure(
    realm: Realm, provider: Json, found: list[Json], name: str, kind: str, wanted: Config
) -> None:
    if not found:
        await ldap.create_component(realm, name, kind, wanted, provider["id"])
    for mapper in found:
        await _update(realm, mapper, wanted)


async def _update(realm: Realm, mapper: Json, wanted: Config, name: str | None = None) -> None:
    if ldap.differs(mapper, wanted) or name not in (None, mapper["name"]):
        await ldap.update_component(realm, {**mapper, "name": name or mapper["name"]}, wanted)
