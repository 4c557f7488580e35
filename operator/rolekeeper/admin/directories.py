"""Finds out whether Keycloak sees all of its directories. It never says so itself."""

from rolekeeper.admin.federations import applied_spec, bind_password
from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.names import Json
from rolekeeper.keycloak import ldap
from rolekeeper.keycloak.directories import BaseNotFound, check_searches_with, is_usable
from rolekeeper.keycloak.ldap_search import Directory, SearchFailed
from rolekeeper.keycloak.realm import KeycloakError, Realm
from rolekeeper.kube.client import Kube, KubeError
from rolekeeper.kube.secrets import trusted_pem


async def unseen_users(kube: Kube, realm: Realm, namespace: str, longest: int | None = None) -> list[str]:
    """Why a list of users is not whole: a sentence for each directory at fault.

    Where only groups' members were listed, a size limit matters if the `longest` list comes near it.
    """
    reasons = []
    try:
        for provider in await ldap.providers(realm):
            if provider["providerId"] != "ldap" or ldap.config_of(provider).get("enabled") == "false":
                continue
            if not await is_usable(realm, provider):
                reasons.append(
                    f"Keycloak cannot use the directory {provider['name']}, so its users are missing or "
                    "shown as disabled: see `rolekeeper federations test`"
                )
            elif why := await why_incomplete(kube, realm, namespace, provider, longest):
                reasons.append(f"users of the directory {provider['name']} are missing: {why}")
    except KeycloakError as error:
        if error.status != 403:  # an account that may only look can still list
            raise
    return reasons


async def why_incomplete(
    kube: Kube, realm: Realm, namespace: str, provider: Json, longest: int | None = None
) -> str | None:
    """For a provider that can bind. Nothing can be told without its Federation and its password."""
    config = ldap.config_of(provider)
    try:
        spec = await applied_spec(kube, namespace, provider["name"])
        config["bindCredential"] = await bind_password(kube, namespace, spec)
    except RolekeeperError:
        return None
    same_account = (
        (config.get("bindDn") == spec.auth.bind_dn) if spec.auth else config.get("authType") == "none"
    )
    if not same_account or config["connectionUrl"].removesuffix("/") != spec.url.removesuffix("/"):
        return None
    # The Federation says how the password travels, whatever Keycloak has.
    config["startTls"] = "true" if spec.tls else config.get("startTls", "false")
    try:
        if not await check_searches_with(realm, config, spec) or longest == 0:
            return None
        limit = await Directory(config, await _trusted_pem(kube, namespace)).size_limit()
    except BaseNotFound as error:
        return str(error)
    except SearchFailed:
        return None
    if limit is None or (longest is not None and longest < limit / 2):
        return None
    return f"it ends each search after {limit} entries: raise its size limit for the bind account"


async def _trusted_pem(kube: Kube, namespace: str) -> str:
    try:
        return await trusted_pem(kube, namespace)
    except KubeError:
        return ""
