"""Tries a directory through Keycloak, and imports from it on request."""

from collections.abc import Awaitable, Callable
from functools import partial
from typing import Literal

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.federations import FederationSpec
from rolekeeper.api.names import Json
from rolekeeper.api.text import brief
from rolekeeper.keycloak import ldap
from rolekeeper.keycloak.diagnosis import BIND_FAILURE, TrustedPem, explain, meaning
from rolekeeper.keycloak.ldap_config import Config
from rolekeeper.keycloak.realm import Realm

_COUNTS = ("added", "updated", "removed", "failed")


class CannotSearch(RolekeeperError):
    pass


class DirectoryLost(CannotSearch):
    """After the bind, so the DN is not to blame."""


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


async def check_searches(spec: FederationSpec, can_read: Callable[[str], Awaitable[bool]]) -> None:
    """Once the bind is known to work."""
    bases = {"userDN": spec.user_dn}
    if spec.group_support:
        bases["groupLDAPDN"] = spec.group_support.group_ldap_dn
    for field, dn in bases.items():
        if not await can_read(dn):
            raise CannotSearch(
                f"Keycloak cannot find the {field} {brief(dn, 300)}: "
                "check its spelling, and that the bind account may read it"
            )


async def check_searches_with(realm: Realm, config: Config, spec: FederationSpec) -> bool:
    """With the bind password that `config` holds. False if the directory refuses that."""
    try:
        await check_searches(spec, partial(ldap.can_read, realm, config))
    except CannotSearch:
        failure = await ldap.failure_of(realm, "testAuthentication", config)
        if failure is None:
            raise
        if failure != BIND_FAILURE:
            raise DirectoryLost(f"during a search, {meaning(failure, spec.url)}") from None
        return False
    return True


async def is_usable(realm: Realm, provider: Json) -> bool:
    """If it is not, Keycloak lists users as if all were well, but leaves its out or shows them disabled."""
    config = ldap.config_of(provider)
    return config.get("enabled") != "false" and not await ldap.failure_of(
        realm, "testAuthentication", config, provider["id"]
    )


async def shows_groups(realm: Realm, provider_id: str) -> bool:
    """Whether its users' groups can be read now. Of another kind of provider that cannot be told."""
    provider = await realm.get("components", provider_id)
    return provider["providerId"] == "ldap" and await is_usable(realm, provider)


async def is_failing(realm: Realm, provider_id: str) -> bool:
    """One that is switched off is not: nobody is meant to be seen in it."""
    provider = await realm.get("components", provider_id)
    return ldap.config_of(provider).get("enabled") != "false" and not await is_usable(realm, provider)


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
