"""The password policy. It is read from Keycloak, and written as a PasswordPolicy."""

from collections.abc import Iterable
from functools import partial

from pydantic import ValidationError

from rolekeeper.admin.errors import Invalid
from rolekeeper.admin.guard import Guard
from rolekeeper.admin.manifests import Manifest
from rolekeeper.admin.owners import owner_field
from rolekeeper.admin.plans import Plan, Undo
from rolekeeper.admin.resources import Resources, in_force, named, operator_present
from rolekeeper.admin.site import Site
from rolekeeper.api.claims import created_at
from rolekeeper.api.faults import faults_of
from rolekeeper.api.names import Json
from rolekeeper.api.password_policies import DEFAULTS, PasswordPolicySpec
from rolekeeper.keycloak.password_policy import LOCKOUT_FIELDS, conflict, fields_of, realm_changes
from rolekeeper.kube.resources import PASSWORD_POLICIES

_NAME = "password-policy"


def _resources(site: Site) -> Resources:
    return Resources(site.kube, PASSWORD_POLICIES, site.namespace)


async def _counting(site: Site) -> Json | None:
    found = await _resources(site).all()
    return min(found, key=lambda obj: (created_at(obj), obj["metadata"]["name"]), default=None)


async def read(site: Site, *, defaults: bool = False) -> Json:
    if defaults:
        return dict(DEFAULTS)
    return fields_of(await site.realm.get()) | owner_field(await _counting(site))


async def update(guard: Guard, fields: Json) -> Plan:
    """What `fields` leaves out stays."""
    site = guard.site
    guard.full_access("changing the password policy")
    settings, found = await site.realm.get(), await _counting(site)
    guard.writing(found)
    before, declared = fields_of(settings), (found or {}).get("spec") or {}
    changed = {name: value for name, value in fields.items() if value != before[name]}
    # The realm's own rules are finer than our fields, so declaring a value as it was read can change them.
    as_read = _declarable(before, fields).items()
    harmless = {n: value for n, value in as_read if n in declared or not realm_changes(settings, {n: value})}
    spec = declared | harmless | changed
    if "resetTimeSeconds" not in changed and conflict(settings | realm_changes(settings, spec), spec):
        del spec["resetTimeSeconds"]  # it cannot hold, and was only sent back as it was read
    try:
        PasswordPolicySpec.model_validate(spec)
    except ValidationError as error:
        raise Invalid.of(error) from None
    later = settings | realm_changes(settings, spec)
    if why := conflict(later, spec):
        raise Invalid(f"resetTimeSeconds: {why}")
    if fields.get("maxLoginFailure") == 0 and later["bruteForceProtected"]:
        raise Invalid("maxLoginFailure: must be at least 1, since the other lockout fields turn lockout on")

    async def apply(undo: Undo) -> None:
        resources = _resources(site)
        if found:
            written = await resources.update(found, spec)
        elif changed:
            await operator_present(site, "a PasswordPolicy")  # deleting one would bring our defaults
            written = await resources.create(resources.draft(_NAME, spec))
        else:
            return
        # A field that is removed takes our default, so the realm's own values are declared in its place.
        earlier = _declarable(before, spec) | declared
        undo.add(f"the change to {named(written)}", partial(resources.update, written, earlier))
        await in_force(site, named(written), partial(_is_applied, resources, written))

    manifest = Manifest({**(found or _resources(site).draft(_NAME, {})), "spec": spec})
    return Plan(before, fields_of(later), apply, manifests=[manifest])


def _declarable(realm: Json, names: Iterable[str]) -> Json:
    """The realm's values for those fields, if a resource can hold them and would change nothing by it."""
    values = {name: realm[name] for name in names if realm["maxLoginFailure"] or name not in LOCKOUT_FIELDS}
    try:
        PasswordPolicySpec.model_validate(values)
    except ValidationError as error:
        refused = {fault.path[0] for fault in faults_of(error)}
        return {name: value for name, value in values.items() if name not in refused}
    return values


async def _is_applied(resources: Resources, written: Json) -> bool:
    outcome = await resources.outcome(written)
    if outcome and outcome.stalled:
        raise Invalid(outcome.message)
    return outcome is not None and outcome.ready
