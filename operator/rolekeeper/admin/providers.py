"""Changes to directories, which are written as Federations."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

from rolekeeper.admin import bind_passwords, provider_list
from rolekeeper.admin.access import changes_in, effects
from rolekeeper.admin.bind_passwords import PLACEHOLDER, key_in
from rolekeeper.admin.bindings import Bindings, user_groups
from rolekeeper.admin.errors import AlreadyExists, Conflict, Invalid, NotInForce
from rolekeeper.admin.guard import Guard
from rolekeeper.admin.manifests import RETAINED, Manifest
from rolekeeper.admin.owners import owner_of
from rolekeeper.admin.plans import Plan, Undo
from rolekeeper.admin.provider_list import DISPLAY_NAME, Provider, federations, shown
from rolekeeper.admin.resources import (
    CREATED_BY,
    in_force,
    is_object_name,
    is_unfinished,
    named,
    object_name,
    operator_present,
    outcome_of,
)
from rolekeeper.admin.site import Site
from rolekeeper.api.claims import claim_of
from rolekeeper.api.faults import summary
from rolekeeper.api.federations import MAX_FEDERATIONS, FederationSpec
from rolekeeper.api.groups import federation_of
from rolekeeper.api.names import CREDENTIAL_LABEL, Json
from rolekeeper.keycloak import ldap
from rolekeeper.keycloak.groups import federation_root
from rolekeeper.kube.client import KubeError
from rolekeeper.review.diff.changes import Change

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
        stale = await _store(site, name, spec, password, undo)
        written = await (resources.update(earlier, spec) if earlier else resources.create(draft, after))
        undo.add(named(written), partial(resources.destroy, written))
        await _saved(site, written)
        view = await _done(site, name, stale)
        await resources.finish(written)  # last, since no retry is taken after it
        return view

    return Plan(None, after, apply, manifests=[_manifest(draft, password)])


async def update(guard: Guard, uuid: str, display_name: str, fields: Json) -> Plan:
    site = guard.site
    guard.full_access(_CHANGING)
    provider = await provider_list.existing(site, uuid)
    found, component = provider.resource, provider.component
    if display_name != provider.display_name:
        raise Invalid(f"name: cannot be changed from {provider.display_name}")
    guard.writing(found)
    fields = {"enabled": provider.fields["enabled"], **fields}
    after, as_read = shown(display_name, fields), provider.is_as_read(fields)
    changes = await _switching(guard, provider, on=fields["enabled"])
    # A Federation would change more: the edit mode, the cache and the groups' paths.
    if as_read and not found:
        return Plan(provider.view, after, partial(_switch_only, site, provider, fields["enabled"]), changes)
    if not is_object_name(provider.name):
        raise Conflict(f"no Federation can be called {provider.name}: rename it in Keycloak, in lower case")
    if as_read and found:  # what it leaves to Keycloak stays undeclared
        spec, password = dict(found["spec"]), None
        if fields["enabled"] != spec.get("enabled", provider.fields["enabled"]):
            spec["enabled"] = fields["enabled"]
    else:
        spec, password = _spec(provider.name, fields, provider)

    async def apply(undo: Undo) -> Json:
        resources, off = federations(site), {} if fields["enabled"] else {"enabled": False}
        if off:  # at once, whatever becomes of the rest
            await _switch(site, component, on=False)
            undo.keep("switching the directory off")
        if not found:  # deleting a Federation that has adopted a provider would switch that off
            await operator_present(site, "a Federation")
        stale = await _store(site, provider.name, spec, password, undo)
        written = await (
            resources.update(found, spec) if found else resources.create(resources.draft(provider.name, spec))
        )
        if not (as_read and off):  # which is in force already
            earlier = (found["spec"] if found else _adopting(provider)) | off
            undo.add(f"the change to {named(written)}", partial(resources.update, written, earlier))
            await _saved(site, written)
        if not off:  # it may have been switched off by hand, in Keycloak
            await _switch(site, await ldap.find_provider(site.realm, provider.name), on=True)
        return await _done(site, provider.name, stale)

    manifest = _manifest(
        {**(found or federations(site).draft(provider.name, {})), "spec": spec}, password, found
    )
    after |= {"passwordSet": True} if password else {}
    return Plan(provider.view, after, apply, changes, [manifest])


async def _switching(guard: Guard, provider: Provider, *, on: bool) -> list[Change]:
    """What the members of its groups gain or lose with their login."""
    if on == provider.fields["enabled"]:
        return []
    rules = guard.rules
    others = {path: bound for path, bound in rules.groups.items() if federation_of(path) != provider.name}
    old, new = (replace(rules, groups=others), rules) if on else (rules, replace(rules, groups=others))
    found = changes_in(await effects(old, new, [], rules.groups.keys() - others.keys()))
    return [change for change in found if change.widening == on]


def _manifest(obj: Json, password: str | None, found: Json | None = None) -> Manifest:
    """A new password is stored nowhere yet, so it refers to a Secret that the reader must fill."""
    if not password:
        return Manifest(obj)
    earlier = found["spec"].get("auth") if found and not key_in(found["spec"]) else None
    fresh = {"secretRef": {"name": f"{obj['metadata']['name']}-bind", "key": "password"}}
    credential = earlier["bindCredential"] if earlier else fresh
    spec = {**obj["spec"], "auth": {**obj["spec"]["auth"], "bindCredential": credential}}
    note = f"Put the bind password into the Secret that this names, labelled {CREDENTIAL_LABEL}=ldap-bind."
    return Manifest({**obj, "spec": spec}, note=note)


async def _switch(site: Site, component: Json | None, *, on: bool) -> None:
    if component is None or on == (ldap.config_of(component).get("enabled") != "false"):
        return
    if on:  # only once, so that it loses to a switch-off
        await ldap.update_component(site.realm, component, {"enabled": "true"})
    else:
        await ldap.switch_off(site.realm, component)


async def _switch_only(site: Site, provider: Provider, on: bool, _: Undo) -> Json:
    await _switch(site, provider.component, on=on)
    return provider.view | {"enabled": on}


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
            check_unmoved(fields, provider.fields if provider else {})
            spec |= {"auth": earlier["auth"]} if "auth" in earlier else {}  # or else only Keycloak has it
        else:
            bind_passwords.check(password := auth["bindCredential"])
            spec["auth"] = {
                "bindDN": auth["bindDN"],
                "bindCredential": {"secretRef": bind_passwords.new_reference(name)},
            }
    validated(name, spec)
    return spec, password


def validated(name: str, spec: Json) -> FederationSpec:
    claim = claim_of(FederationSpec, {"metadata": {"name": name}, "spec": spec})
    if claim.spec is None:
        raise Invalid(summary(claim.faults).replace("spec.", ""))
    if claim.spec.group_support and claim.spec.group_support.nested_groups and claim.spec.vendor != "ad":
        raise Invalid("groupSupport.nestedGroups: needs the vendor ad")
    return claim.spec


def check_unmoved(fields: Json, stored: Json) -> None:
    """Or the stored password could be sent to any server."""

    def destination(of: Json) -> object:
        return of["url"].removesuffix("/"), bool(of.get("tls")), (of.get("auth") or {}).get("bindDN")

    if not stored.get("auth"):
        raise Invalid("auth.bindCredential: no password is stored that the placeholder could stand for")
    if destination(fields) != destination(stored):
        raise Invalid("auth.bindCredential: give the password again, since url, bindDN or tls differs")


async def _store(site: Site, name: str, spec: Json, password: str | None, undo: Undo) -> list[str]:
    """Returns the directory's earlier keys. A write that has yet to refer to one will clash with ours."""
    earlier = await bind_passwords.keys_for(site, name)
    if password and (key := key_in(spec)):
        await bind_passwords.store(site, key, password)
        undo.add("storing the bind password", partial(bind_passwords.discard, site, key))
    return earlier


async def _saved(site: Site, written: Json) -> None:
    async def is_saved() -> bool:
        outcome = await federations(site).outcome(written)
        if outcome and outcome.stalled and outcome.reason not in _SAVED:
            raise Invalid(f"{named(written)} stalls: {outcome.message}")
        return outcome is not None and (outcome.ready or outcome.reason in _SAVED)

    try:
        await in_force(site, named(written), is_saved)
    except NotInForce:
        # The status waits for a slow directory, and we need not.
        provider = await provider_list.by_name(site, written["metadata"]["name"])
        if not (provider and provider.is_applied and site.operator_is_up()):
            raise


async def _done(site: Site, name: str, stale: list[str]) -> Json:
    with suppress(KubeError):  # the next write sweeps again
        await bind_passwords.sweep(site, stale)
    if (provider := await provider_list.by_name(site, name)) is None:
        raise Conflict(f"someone else has deleted the Federation {name} meanwhile")
    return provider.view


async def delete(guard: Guard, uuid: str) -> Plan:
    """Its imported users and groups go too, and so do the bindings that we made for them."""
    site = guard.site
    guard.full_access("deleting a federation")
    provider = await provider_list.existing(site, uuid)
    guard.writing(provider.resource)
    bindings = [
        obj
        for claim, obj in (await Bindings.read(site)).objects.items()
        if claim.spec and claim.spec.federation == provider.name and not owner_of(obj)
        if CREATED_BY.items() <= (obj["metadata"].get("labels") or {}).items()
    ]

    async def apply(undo: Undo) -> None:
        await _switch(site, provider.component, on=False)
        undo.keep("switching the directory off")
        for obj in bindings:
            await user_groups(site).remove(obj)
            undo.keep(f"deleting {named(obj)}")
        if provider.resource:
            await _delete_federation(site, provider.resource, undo)
        # What the operator has left: it may be away, or never have had this provider.
        if root := await federation_root(site.realm, provider.name):
            await site.delete("groups", root["id"])
        if provider.component:  # last, since a retry finds the rest by it
            await site.delete("components", provider.component["id"])

    gone = [*bindings, provider.resource] if provider.resource else bindings
    manifests = [Manifest(obj, removed=True, note=RETAINED) for obj in gone]
    return Plan(provider.view, None, apply, await _switching(guard, provider, on=False), manifests)


async def _delete_federation(site: Site, found: Json, undo: Undo) -> None:
    resources, name = federations(site), found["metadata"]["name"]
    written = await resources.update(found, {**found["spec"], "enabled": False})
    # Now, since no retry could once the Federation is gone.
    await bind_passwords.sweep(site, await bind_passwords.keys_for(site, name), leaving=name)
    await resources.destroy(written)
    undo.keep(f"deleting {named(found)}")

    async def is_ours_now() -> bool:
        left = await ldap.find_provider(site.realm, name) or await federation_root(site.realm, name)
        return not (left and site.operator_is_up())

    outcome = outcome_of(found)
    if not (outcome and outcome.reason == "AlreadyExists"):
        with suppress(NotInForce):  # rather than delete the same things beside it
            await in_force(site, f"the end of {named(found)}", is_ours_now)
