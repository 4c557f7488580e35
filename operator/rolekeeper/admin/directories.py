"""Finds out whether Keycloak sees all of its directories. It never says so itself."""

import asyncio
from functools import partial

from rolekeeper.admin.federations import applied_spec, bind_password
from rolekeeper.admin.resources import outcome_of
from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.names import Json
from rolekeeper.keycloak import directories, ldap
from rolekeeper.keycloak.directories import CannotSearch, check_searches_with, is_usable
from rolekeeper.keycloak.ldap_search import Directory, SearchFailed
from rolekeeper.keycloak.realm import KeycloakError, Realm
from rolekeeper.kube.client import Kube, KubeError
from rolekeeper.kube.resources import FEDERATIONS
from rolekeeper.kube.secrets import trusted_pem


async def unseen_users(
    kube: Kube, realm: Realm, namespace: str, longest: int | None = None, only_secret: str | None = None
) -> list[str]:
    """Why a list of users is not whole: a sentence for each directory at fault.

    Where only groups' members were listed, a size limit matters if the `longest` list comes near it.
    With `only_secret`, no other Secret of bind passwords is read.
    """

    async def reason(provider: Json) -> str | None:
        if not await is_usable(realm, provider):
            return (
                f"Keycloak cannot use the directory {provider['name']}, so its users are missing or "
                "shown as disabled: see `rolekeeper federations test`"
            )
        why = await why_incomplete(kube, realm, namespace, provider, longest, only_secret)
        return why and f"users of the directory {provider['name']} are missing: {why}"

    try:  # together, since each that is silent takes its whole timeout
        return list(filter(None, await asyncio.gather(*map(reason, await _switched_on(realm)))))
    except KeycloakError as error:
        if error.status != 403:  # an account that may only look can still list
            raise
    return []


async def failing_directories(realm: Realm) -> list[str]:
    """Their names. One that is switched off is not failing."""
    providers = await _switched_on(realm)
    usable = await asyncio.gather(*(is_usable(realm, provider) for provider in providers))
    return [provider["name"] for provider, works in zip(providers, usable, strict=True) if not works]


async def _switched_on(realm: Realm) -> list[Json]:
    found = await ldap.providers(realm)
    return [p for p in found if p["providerId"] == "ldap" and ldap.config_of(p).get("enabled") != "false"]


async def sync(kube: Kube, realm: Realm, namespace: str, name: str, only_secret: str | None = None) -> Json:
    """Imports a directory's users and groups now. The result has the counts, and whether all went well."""
    counts = await directories.sync(realm, name, partial(trusted_pem, kube, namespace))
    provider = await ldap.find_provider(realm, name)
    missing = provider and await why_incomplete(kube, realm, namespace, provider, only_secret=only_secret)
    kinds = {kind: found for kind, found in counts.items() if found}
    parts = [
        f"{kind} {', '.join(f'{n} {what}' for what, n in found.items())}" for kind, found in kinds.items()
    ]
    failed = any(found["failed"] for found in kinds.values())
    if failed:
        parts.append("Keycloak's log says why: often a local user has the same name or email")
    if missing:
        parts.append(f"users of the directory are missing: {missing}")
    return {"ok": not (failed or missing), "message": "; ".join(parts), **counts}


async def why_incomplete(
    kube: Kube,
    realm: Realm,
    namespace: str,
    provider: Json,
    longest: int | None = None,
    only_secret: str | None = None,
) -> str | None:
    """For a provider that can bind. Nothing can be told without its Federation and its password."""
    config = ldap.config_of(provider)
    try:
        spec = await applied_spec(kube, namespace, provider["name"])
        if spec.auth and only_secret not in (None, spec.auth.bind_credential.secret_ref.name):
            return await _reported_search_failure(kube, namespace, provider["name"])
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
    except CannotSearch as error:
        return str(error)
    except SearchFailed:
        return None
    if limit is None or (longest is not None and longest < limit / 2):
        return None
    return f"it ends each search after {limit} entries: raise its size limit for the bind account"


async def _reported_search_failure(kube: Kube, namespace: str, name: str) -> str | None:
    found = await kube.get(FEDERATIONS, namespace, name)
    outcome = outcome_of(found) if found else None
    return outcome.message if outcome and outcome.reason == "SearchFailed" else None


async def _trusted_pem(kube: Kube, namespace: str) -> str:
    try:
        return await trusted_pem(kube, namespace)
    except KubeError:
        return ""
