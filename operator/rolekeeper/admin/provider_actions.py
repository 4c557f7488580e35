"""Has Keycloak try a directory, or import from it. No setting changes."""

from functools import partial

from rolekeeper.admin import bind_passwords, directories, provider_list
from rolekeeper.admin.bind_passwords import PLACEHOLDER
from rolekeeper.admin.errors import Invalid
from rolekeeper.admin.guard import Guard
from rolekeeper.admin.plans import Plan, Undo
from rolekeeper.admin.providers import check_unmoved, validated
from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.names import BIND_PASSWORDS_SECRET, Json
from rolekeeper.api.text import brief
from rolekeeper.keycloak.directories import check_connection
from rolekeeper.keycloak.ldap_config import DEFAULTED_FIELDS, provider_config
from rolekeeper.keycloak.realm import KeycloakError
from rolekeeper.kube.client import KubeError
from rolekeeper.kube.secrets import trusted_pem


async def try_connection(guard: Guard, action: str, name: str | None, fields: Json) -> Plan:
    """With a `name` and no password, that provider's stored one is used."""
    site = guard.site
    guard.full_access("testing a federation")
    provider = await provider_list.by_name(site, name) if name else None
    component = provider.component if provider else None
    auth = fields.get("auth") if action == "authentication" else None
    if action == "authentication" and not auth and provider and (stored := provider.applied.get("auth")):
        auth = {**stored, "bindCredential": PLACEHOLDER}
    if action == "authentication" and name and not (auth or provider):  # or it would bind anonymously
        raise Invalid(f"name: there is no federation provider {brief(name)}: check the name, or give auth")
    if auth and auth["bindCredential"] == PLACEHOLDER:
        check_unmoved({**fields, "auth": auth}, provider.applied if provider else {})
    elif auth:
        bind_passwords.check(auth["bindCredential"])
    spec = {key: value for key, value in fields.items() if key != "auth"} | {"userDN": "dc=unused"}
    if auth:
        spec["auth"] = {"bindDN": auth["bindDN"], "bindCredential": {"secretRef": {"name": "unused"}}}
    config = provider_config(validated("", spec), DEFAULTED_FIELDS)
    config["bindCredential"] = auth["bindCredential"] if auth else ""

    async def apply(_: Undo) -> None:
        pem = partial(trusted_pem, site.kube, site.namespace)
        try:
            if action == "connection":
                await check_connection(site.realm, "testConnection", config, pem)
            else:
                stored_by = component["id"] if component and config["bindCredential"] == PLACEHOLDER else None
                await check_connection(site.realm, "testAuthentication", config, pem, stored_by)
        except (KeycloakError, KubeError):  # no verdict on the directory
            raise
        except RolekeeperError as error:
            raise Invalid(f"the {action} test failed: {error}") from None

    return Plan(None, {"action": action, "url": fields["url"], "bindDN": config["bindDn"]}, apply)


async def sync(guard: Guard, uuid: str) -> Plan:
    site = guard.site
    guard.full_access("synchronising a federation")
    provider = await provider_list.existing(site, uuid)

    async def apply(_: Undo) -> Json:
        return await directories.sync(
            site.kube, site.realm, site.namespace, provider.name, BIND_PASSWORDS_SECRET
        )

    return Plan(None, {"action": "sync", "name": provider.display_name}, apply)
