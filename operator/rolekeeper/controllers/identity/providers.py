"""Writes a Federation's LDAP provider."""

from rolekeeper.api.federations import FederationSpec
from rolekeeper.api.names import ADMIN_USER, Json
from rolekeeper.api.text import brief
from rolekeeper.controllers.identity.ledger import Entry
from rolekeeper.controllers.identity.request import Request, stall, wait
from rolekeeper.keycloak import ldap
from rolekeeper.keycloak.ldap_config import DEFAULTED_FIELDS, VENDOR, Config, provider_config, with_exclusions
from rolekeeper.keycloak.realm import KeycloakError, NotRevoked, Realm, Unavailable
from rolekeeper.keycloak.users import find_user
from rolekeeper.kube.secrets import Credential

# Where the bind password goes: these never change without it.
_WITH_THE_PASSWORD = ("connectionUrl", "startTls", "authType", "bindDn", "connectionPooling")


async def provider_of(realm: Realm, name: str, entry: Entry | None) -> Json | None:
    """By id first, so that one renamed in Keycloak is not left behind."""
    found = await realm.find("components", entry.id) if entry and entry.id else None
    return found or await ldap.find_provider(realm, name)


def effective_spec(spec: FederationSpec, provider: Json, entry: Entry) -> FederationSpec:
    """The CRD fills in `vendor: other`, so on an adopted provider that is no declaration."""
    if VENDOR in entry.fields or _is_our_creation(entry):
        return spec
    return spec.model_copy(update={"vendor": ldap.config_of(provider).get("vendor") or spec.vendor})


def keeps_its_account(spec: FederationSpec, provider: Json, entry: Entry) -> bool:
    """Whether it was adopted with a bind account that the Federation has never declared."""
    declared = spec.auth or entry.credential or _is_our_creation(entry)
    return not declared and ldap.config_of(provider).get("authType") != "none"


def refuse_to_move_its_password(spec: FederationSpec, provider: Json, entry: Entry) -> None:
    """Or whoever may write Federations could have Keycloak send a stored password anywhere."""
    wanted, current = provider_config(spec, entry.fields), ldap.config_of(provider)
    url, start_tls = current.get("connectionUrl", "").removesuffix("/"), current.get("startTls", "false")
    if (url, start_tls) != (wanted["connectionUrl"], wanted.get("startTls", start_tls)):
        why = f"Keycloak's stored bind password is for {brief(url)}, so url and tls stay as they are"
        raise stall("AuthNeeded", f"{why}: declare auth to change them")


def _is_our_creation(entry: Entry) -> bool:
    return DEFAULTED_FIELDS.issubset(entry.fields)


async def create_provider(request: Request[FederationSpec], entry: Entry, password: Credential) -> Json:
    # Once a directory has a user of that name, Keycloak would refuse to make the local one.
    admin = request.ledger.entries("User").get(ADMIN_USER)
    if not (admin and admin.id) and await find_user(request.realm, ADMIN_USER) is None:
        raise wait("AdminMissing", f"waiting for the local user {ADMIN_USER} to be created first")
    config = {
        **await _config(request, entry, {}),
        "bindCredential": password.value,
        "enabled": "false" if request.spec.enabled is False else "true",
    }
    entry.credential = password.version or None
    await request.create(entry, lambda: ldap.create_component(request.realm, request.target, "ldap", config))
    created: Json = await request.realm.get("components", entry.id or "")
    return created


async def switch_off(realm: Realm, provider: Json) -> Json:
    """By itself, so that no other setting can have it refused. Returns the provider as it is now."""
    if ldap.config_of(provider).get("enabled") == "false":
        return provider
    try:
        await ldap.switch_off(realm, provider)
    except Unavailable:
        raise
    except KeycloakError as error:
        raise NotRevoked(error.status, f"the users of {provider['name']} can still log in: {error}") from None
    return {**provider, "config": {**provider["config"], "enabled": ["false"]}}


async def _config(request: Request[FederationSpec], entry: Entry, current: Config) -> Config:
    config = provider_config(request.spec, entry.fields)
    # An older Keycloak would delete each account that the exclusions hide.
    return with_exclusions(config, current, entry.fields) if await request.realm.is_supported() else config


async def update_provider(
    request: Request[FederationSpec], provider: Json, entry: Entry, password: Credential | None
) -> Json:
    """Returns the provider as it is now."""
    config = await _config(request, entry, ldap.config_of(provider))
    enabled = request.spec.enabled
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
    entry.enabled = enabled
    if password:
        entry.credential = password.version or None
    return provider
