"""Tries a directory through Keycloak, and imports from it on request."""

from typing import Literal

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.names import Json
from rolekeeper.keycloak import ldap
from rolekeeper.keycloak.diagnosis import TrustedPem, explain
from rolekeeper.keycloak.ldap_config import Config
from rolekeeper.keycloak.realm import KeycloakError, Realm

_COUNTS = ("added", "updated", "removed", "failed")


async def check_connection(
    realm: Realm,
    action: Literal["testConnection", "testAuthentication"],
    config: Config,
    trusted_pem: TrustedPem,
    provider_id: str | None = None,
) -> None:
    if failure := await ldap.failure_of(realm, action, config, provider_id):
        _, why = await explain(failure, config, trusted_pem)
        raise RolekeeperError(why)


async def unusable_directories(realm: Realm) -> list[str]:
    """Keycloak lists users as if all were well, but leaves out or shows as disabled those of these."""
    names = []
    for provider in await ldap.providers(realm):
        config = ldap.config_of(provider)
        if provider["providerId"] == "ldap" and config.get("enabled") != "false":
            try:
                if await ldap.failure_of(realm, "testAuthentication", config, provider["id"]):
                    names.append(provider["name"])
            except KeycloakError as error:
                if error.status != 403:  # an account that may only look can still list
                    raise
    return names


async def sync(realm: Realm, name: str, trusted_pem: TrustedPem) -> Json:
    """The counts for `users`, and for `groups` if the provider has any."""
    provider = await ldap.find_provider(realm, name)
    if provider is None:
        raise RolekeeperError(f"the realm {realm.name} has no such LDAP provider: is the Federation Ready?")
    config = ldap.config_of(provider)
    if config.get("enabled") == "false":
        raise RolekeeperError("is disabled: set enabled: true in the Federation")
    # Keycloak reports a sync with a directory that is down as a success with nothing to do.
    await check_connection(realm, "testAuthentication", config, trusted_pem, provider["id"])
    groups = await ldap.sync_groups(realm, provider["id"])
    users = await realm.post("user-storage", provider["id"], "sync", action="triggerFullSync")
    if users.get("ignored"):
        raise RolekeeperError("Keycloak is synchronising it already: try again when that has ended")
    return {"users": _total([users]), "groups": _total(groups) if groups else None}


def _total(results: list[Json]) -> dict[str, int]:
    return {count: sum(result[count] for result in results) for count in _COUNTS}
