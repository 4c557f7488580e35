"""Changes to directories, which are written as Federations."""

from contextlib import suppress
from functools import partial

from rolekeeper.admin import bind_passwords, provider_list
from rolekeeper.admin.bind_passwords import PLACEHOLDER, key_in
from rolekeeper.admin.bindings import Bindings, user_groups
from rolekeeper.admin.errors import AlreadyExists, Conflict, Invalid, NotInForce
from rolekeeper.admin.guard import Guard
from rolekeeper.admin.owners import owner_of, refuse_if_owned
from rolekeeper.admin.plans import Plan, Undo
from rolekeeper.admin.provider_list import DISPLAY_NAME, Provider, federations, shown
from rolekeeper.admin.resources import CREATED_BY, in_force, is_object_name, is_unfinished, named, object_name
from rolekeeper.admin.site import Site
from rolekeeper.api.claims import claim_of
from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.faults import summary
from rolekeeper.api.federations import MAX_FEDERATIONS, FederationSpec
from rolekeeper.api.names import Json
from rolekeeper.keycloak import ldap
from rolekeeper.keycloak.directories import check_connection
from rolekeeper.keycloak.groups import federation_root
from rolekeeper.keycloak.ldap_config import DEFAULTED_FIELDS, provider_config
from rolekeeper.keycloak.realm import KeycloakError
from rolekeeper.kube.client import KubeError
from rolekeeper.kube.secrets import trusted_pem

# Keycloak has the settings, and the rest is up to the directory.
_SAVED = {"ConnectionFailed", "TLSFailed", "SearchFailed", "BindRefused", "Disabled", "KeycloakTooOld"}
_CHANGING = "changing a federation"


async def create(guard: Guard, display_name: str, fields: Json) -> Plan:
    """`fields` are a Federation's, but with the bind password itself."""
    site, name = guard.site, object_name(display_name)
    guard.full_access(_CHANGING)
    others, after = await provider_list.all_providers(site), shown(display_name, fields)
    found = next((p for p in others if name == p.name or display_name in (p.name, p.display_name)), None)
    if found and not (found.resource and is_unfinished(found.resource, after)):
        raise AlreadyExists(f"name: the federation provider {display_name} exists already")
    if not found and len(others) >= MAX_FEDERATIONS:
        raise Conflict(f"there can be at most {MAX_FEDERATIONS} directories: delete one first")
    spec, password = _spec(name, fields, None)
    draft = federations(site).draft(name, spec, {DISPLAY_NAME: display_name} if name != display_name else {})

    async def apply(undo: Undo) -> Json:
        resources, earlier = federations(site), found.resource if found else None
        await _store(site, spec, password, undo)
        written = await (resources.update(earlier, spec) if earlier else resources.create(draft, after))
        undo.add(named(written), partial(resources.destroy, written))
        await _saved(site, written)
        await resources.finish(written)
        return await _done(site, name, earlier)

    return Plan(None, after, apply)


async def update(guard: Guard, uuid: str, display_name: str, fields: Json) -> Plan:
    site = guard.site
    guard.full_access(_CHANGING)
    provider = await provider_list.existing(site, uuid)
    found, component = provider.resource, provider.component
    if display_name != provider.display_name:
        raise Invalid(f"name: cannot be changed from {provider.display_name}")
    refuse_if_owned(found)
    if not is_object_name(provider.name):
        raise Conflict(f"no Federation can be called {provider.name}: rename it in Keycloak, in lower case")
    fields = {"enabled": provider.fields["enabled"], **fields}
    spec, password = _spec(provider.name, fields, provider)
    switches_off = provider.fields["enabled"] and not spec["enabled"]

    async def apply(undo: Undo) -> Json:
        resources = federations(site)
        if switches_off and component:  # at once, whatever becomes of the rest
            await ldap.update_component(site.realm, component, {"enabled": "false"})
            undo.keep("switching the directory off")
        await _store(site, spec, password, undo)
        written = await (
            resources.update(found, spec) if found else resources.create(resources.draft(provider.name, spec))
        )
        # Deleting a Federation that has adopted a provider would switch that off.
        earlier = found["spec"] if found else _adopting(provider)
        earlier = earlier | {"enabled": False} if switches_off else earlier
        undo.add(f"the change to {named(written)}", partial(resources.update, written, earlier))
        await _saved(site, written)
        now = await ldap.find_provider(site.realm, provider.name)
        if now and spec["enabled"] and ldap.config_of(now).get("enabled") == "false":  # by hand, in Keycloak
            await ldap.update_component(site.realm, now, {"enabled": "true"})
        return await _done(site, provider.name, found)

    return Plan(
        provider.view, shown(display_name, fields) | ({"passwordSet": True} if password else {}), apply
    )


def _adopting(provider: Provider) -> Json:
    given = {key: value for key, value in provider.applied.items() if value and key != "auth"}
    return {**given, "enabled": provider.applied["enabled"], "adopt": True}


def _spec(name: str, fields: Json, provider: Provider | None) -> tuple[Json, str | None]:
    """The Federation's spec, and the password to store for it."""
    earlier = provider.resource["spec"] if provider and provider.resource else {}
    spec = {key: value for key, value in fields.items() if key != "auth"}
    if provider:
        spec |= {key: earlier[key] for key in ("adopt", "deletionPolicy") if key in earlier}
        spec |= {} if provider.resource else {"adopt": True}
        nested = provider.fields.get("groupSupport", {}).get("nestedGroups")
        if nested and "groupSupport" in spec:  # EDA's clients do not know of it
            spec["groupSupport"] = {"nestedGroups": True, **spec["groupSupport"]}
    password = None
    if auth := fields.get("auth"):
        if auth["bindCredential"] == PLACEHOLDER:
            _check_unmoved(fields, provider.fields if provider else {})
            spec |= {"auth": earlier["auth"]} if "auth" in earlier else {}  # or else only Keycloak has it
        else:
            bind_passwords.check(password := auth["bindCredential"])
            spec["auth"] = {
                "bindDN": auth["bindDN"],
                "bindCredential": {"secretRef": bind_passwords.new_reference()},
            }
    _validated(name, spec)
    return spec, password


def _validated(name: str, spec: Json) -> FederationSpec:
    claim = claim_of(FederationSpec, {"metadata": {"name": name}, "spec": spec})
    if claim.spec is None:
        raise Invalid(summary(claim.faults).replace("spec.", ""))
    if claim.spec.group_support and claim.spec.group_support.nested_groups and claim.spec.vendor != "ad":
        raise Invalid("groupSupport.nestedGroups: needs the vendor ad")
    return claim.spec


def _check_unmoved(fields: Json, stored: Json) -> None:
    """Or the stored password could be sent to any server."""

    def destination(of: Json) -> object:
        return of["url"].removesuffix("/"), bool(of.get("tls")), (of.get("auth") or {}).get("bindDN")

    if not stored.get("auth"):
        raise Invalid("auth.bindCredential: no password is stored that the placeholder could stand for")
    if destination(fields) != destination(stored):
        raise Invalid("auth.bindCredential: give the password again, since url, bindDN or tls differs")


async def _store(site: Site, spec: Json, password: str | None, undo: Undo) -> None:
    if password and (key := key_in(spec)):
        await bind_passwords.store(site, key, password)
        undo.add("storing the bind password", partial(bind_passwords.sweep, site, [key]))


async def _saved(site: Site, written: Json) -> None:
    async def is_saved() -> bool:
        outcome = await federations(site).outcome(written)
        if outcome and outcome.stalled and outcome.reason not in _SAVED:
            raise Invalid(f"{named(written)} stalls: {outcome.message}")
        return outcome is not None and (outcome.ready or outcome.reason in _SAVED)

    try:
        await in_force(named(written), is_saved)
    except NotInForce:
        # The status waits for a slow directory, and we need not.
        provider = await provider_list.by_name(site, written["metadata"]["name"])
        if not (provider and provider.is_applied and site.operator_is_up()):
            raise


async def _done(site: Site, name: str, earlier: Json | None) -> Json:
    with suppress(KubeError):  # the next write sweeps again
        await bind_passwords.sweep(site, [key_in(earlier["spec"])] if earlier else [])
    if (provider := await provider_list.by_name(site, name)) is None:
        raise Conflict(f"someone else has deleted the Federation {name} meanwhile")
    return provider.view


async def delete(guard: Guard, uuid: str) -> Plan:
    """Its imported users and groups go too, and so do the bindings that we made for them."""
    site = guard.site
    guard.full_access("deleting a federation")
    provider = await provider_list.existing(site, uuid)
    refuse_if_owned(provider.resource)
    bindings = [
        obj
        for claim, obj in (await Bindings.read(site)).objects.items()
        if claim.spec and claim.spec.federation == provider.name and not owner_of(obj)
        if CREATED_BY.items() <= (obj["metadata"].get("labels") or {}).items()
    ]

    async def apply(undo: Undo) -> None:
        if provider.component:
            await ldap.update_component(site.realm, provider.component, {"enabled": "false"})
            undo.keep("switching the directory off")
        for obj in bindings:
            await user_groups(site).remove(obj)
        released = provider.resource and await _delete_federation(site, provider.resource)
        if provider.component and not released:
            if root := await federation_root(site.realm, provider.name):
                await site.realm.delete("groups", root["id"])
            await site.realm.delete("components", provider.component["id"])
        await bind_passwords.sweep(site, [key_in(provider.resource["spec"])] if provider.resource else [])

    return Plan(provider.view, None, apply)


async def _delete_federation(site: Site, found: Json) -> bool:
    """Returns whether the operator has deleted the provider: it does not if it never had it."""
    resources, name = federations(site), found["metadata"]["name"]
    written = await resources.update(found, {**found["spec"], "enabled": False, "deletionPolicy": "Delete"})
    # The operator acts on the policy that it last saw.
    outcome = await in_force(f"the end of {named(found)}", partial(resources.outcome, written), revokes=True)
    await resources.remove(written)

    async def is_gone() -> bool:
        return not (await ldap.find_provider(site.realm, name) or await federation_root(site.realm, name))

    if outcome.reason == "AlreadyExists":
        return False
    return await in_force(f"the end of {named(found)}", is_gone, revokes=True)


async def try_connection(guard: Guard, action: str, name: str | None, fields: Json) -> Plan:
    """With a `name` and no password, that provider's stored one is used."""
    site = guard.site
    guard.full_access("testing a federation")
    provider = await provider_list.by_name(site, name) if name else None
    component = provider.component if provider else None
    auth = fields.get("auth") if action == "authentication" else None
    if action == "authentication" and not auth and provider and (stored := provider.applied.get("auth")):
        auth = {**stored, "bindCredential": PLACEHOLDER}
    if auth and auth["bindCredential"] == PLACEHOLDER:
        _check_unmoved({**fields, "auth": auth}, provider.applied if provider else {})
    elif auth:
        bind_passwords.check(auth["bindCredential"])
    spec = {key: value for key, value in fields.items() if key != "auth"} | {"userDN": "dc=unused"}
    if auth:
        spec["auth"] = {"bindDN": auth["bindDN"], "bindCredential": {"secretRef": {"name": "unused"}}}
    config = provider_config(_validated("", spec), DEFAULTED_FIELDS)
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
