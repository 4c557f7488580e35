"""Roles and ClusterRoles, in the shape of EDA's API. No namespace means a ClusterRole."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

from pydantic import ValidationError

from rolekeeper.admin.access import Effect, changes_in, effects
from rolekeeper.admin.bindings import Bindings
from rolekeeper.admin.errors import AlreadyExists, BuiltIn, Conflict, Invalid, NotFound, RoleReferencedByGroup
from rolekeeper.admin.guard import Guard
from rolekeeper.admin.owners import owner_field, refuse_if_owned
from rolekeeper.admin.plans import Plan, Undo
from rolekeeper.admin.resources import Resources, in_force, is_object_name, is_unfinished, named
from rolekeeper.admin.site import Page, Site, for_each
from rolekeeper.api.names import ADMINISTRATOR, CORE_ITEMS, RULE_TYPES, Json
from rolekeeper.api.roles import RoleSpec
from rolekeeper.api.text import brief
from rolekeeper.keycloak.role_mappings import groups_mapped_to
from rolekeeper.kube.resources import CLUSTER_ROLES, ROLES
from rolekeeper.rules.cache.packing import role_entry
from rolekeeper.rules.compiler import compile_role
from rolekeeper.rules.model import LEVELS, Role, RuleSet, scope_of
from rolekeeper.rules.requests import is_label

_SPELLINGS = {word.lower(): word for word in LEVELS}


def _resources(site: Site, namespace: str | None) -> Resources:
    if namespace is None:
        return Resources(site.kube, CLUSTER_ROLES, site.namespace)
    if not is_label(namespace):
        raise NotFound(f"there is no namespace {brief(namespace)}")
    return Resources(site.kube, ROLES, namespace)


def _reference(namespace: str | None, name: str) -> str:
    return name if namespace is None else f"{namespace}:{name}"


async def listed(site: Site, page: Page, namespace: str | None) -> list[Json]:
    views = [_view(site, obj) for obj in await _resources(site, namespace).all()]
    return page.of(views, lambda view: f"{view['name']} {view['description']}")


async def read(site: Site, namespace: str | None, name: str) -> Json:
    return _view(site, await _existing(site, namespace, name))


async def by_reference(site: Site, references: Iterable[str]) -> dict[str, Json]:
    """Those of them that exist."""

    async def find(reference: str) -> Json | None:
        namespace = scope_of(reference)
        if namespace is not None and not is_label(namespace):
            return None
        return await _resources(site, namespace).get(reference.rpartition(":")[2])

    wanted = list(dict.fromkeys(references))
    return {r: _view(site, obj) for r, obj in zip(wanted, await for_each(wanted, find), strict=True) if obj}


async def _existing(site: Site, namespace: str | None, name: str) -> Json:
    if (found := await _resources(site, namespace).get(name)) is None:
        raise NotFound(f"there is no role {brief(_reference(namespace, name))}")
    return found


def _view(site: Site, obj: Json) -> Json:
    """The rules are as they are stored, even where they are invalid. `status` then says why."""
    meta, spec = obj["metadata"], obj.get("spec") or {}
    namespace = meta["namespace"] if obj["kind"] == ROLES.kind else None
    cached = site.rules().roles.get(_reference(namespace, meta["name"]))
    return {
        "name": meta["name"],
        **({"namespace": namespace} if namespace else {}),
        "description": spec.get("description") or "",
        **{rule_type: [_spelt(rule) for rule in spec.get(rule_type) or ()] for rule_type in RULE_TYPES},
        **({CORE_ITEMS: spec[CORE_ITEMS]} if spec.get(CORE_ITEMS) else {}),
        **owner_field(obj),
        **({"status": {"error": cached.error}} if cached and cached.error else {}),
    }


def _spelt(rule: Json) -> Json:
    word = _SPELLINGS.get(str(rule.get("permissions")).lower())
    return {**rule, "permissions": word} if word else rule


async def create(guard: Guard, namespace: str | None, name: str, spec: Json) -> Plan:
    site, reference = guard.site, _reference(namespace, name)
    if not is_object_name(name):
        raise Invalid("name: must be up to 253 lower-case letters, digits, '-' and '.', as an object's name")
    resources, role = _resources(site, namespace), _compiled(reference, spec)
    found = await resources.get(name)
    if reference == ADMINISTRATOR or (found and not (is_unfinished(found, spec) and found["spec"] == spec)):
        raise AlreadyExists(f"name: the role {reference} exists already")
    changed = await _checked(guard, reference, None, role)
    revokes = any(effect.narrows for effect in changed if effect.holder.kind == "group")
    draft = resources.draft(name, spec)

    async def apply(undo: Undo) -> Json:
        written = found or await resources.create(draft, request=spec)
        if revokes:
            undo.keep(named(written))
        else:
            undo.add(named(written), partial(resources.remove, written))
        await in_force(site, named(written), partial(_is_cached, site, reference, role), revokes=revokes)
        await resources.finish(written)
        return _view(site, written)

    return Plan(None, _view(site, draft), apply, changes_in(changed))


async def update(guard: Guard, namespace: str | None, name: str, spec: Json) -> Plan:
    site, reference = guard.site, _reference(namespace, name)
    found, role = await _changeable(site, namespace, name), _compiled(reference, spec)
    changed = await _checked(guard, reference, found, role)
    revokes = any(effect.narrows for effect in changed)

    async def apply(undo: Undo) -> Json:
        is_saved = spec == found.get("spec")  # by an earlier try, which may be pending still
        resources = _resources(site, namespace)
        written = found if is_saved else await resources.edit(found, spec, undo, revokes=revokes)
        is_cached = partial(_is_cached, site, reference, role)
        await in_force(site, named(written), is_cached, revokes=revokes or is_saved)
        return _view(site, written)

    return Plan(_view(site, found), _view(site, {**found, "spec": spec}), apply, changes_in(changed))


async def delete(guard: Guard, namespace: str | None, name: str) -> Plan:
    site, reference = guard.site, _reference(namespace, name)
    found = await _changeable(site, namespace, name)
    changed = await _checked(guard, reference, found, None)
    holders = (await Bindings.read(site)).holding(reference)
    if guard.trust_realm_roles:
        holders += [group["path"] for group in await groups_mapped_to(site.realm, reference)]
    if holders:
        groups = brief(", ".join(holders), 300)
        raise RoleReferencedByGroup(f"the role {reference} is held by {groups}: take it from there first")

    async def apply(undo: Undo) -> None:
        await _resources(site, namespace).remove(found)
        undo.keep(f"deleting {named(found)}")
        is_gone = partial(_is_cached, site, reference, None)
        await in_force(site, f"the end of {named(found)}", is_gone, revokes=True)

    return Plan(_view(site, found), None, apply, changes_in(changed))


async def _changeable(site: Site, namespace: str | None, name: str) -> Json:
    if _reference(namespace, name) == ADMINISTRATOR:
        raise BuiltIn(f"the role {ADMINISTRATOR} is built in: make another role")
    found = await _existing(site, namespace, name)
    refuse_if_owned(found)
    return found


def _compiled(reference: str, spec: Json) -> Role:
    try:
        RoleSpec.model_validate(spec)
    except ValidationError as error:
        raise Invalid.of(error) from None
    return compile_role(reference, spec)


async def _checked(guard: Guard, reference: str, found: Json | None, new: Role | None) -> list[Effect]:
    """Against what is stored, and also against what is enforced if the operator lags behind."""
    bindings = {**guard.rules.groups, **(await Bindings.read(guard.site)).by_path}

    def with_role(role: Role | None) -> RuleSet:
        roles = {key: other for key, other in guard.rules.roles.items() if key != reference}
        return replace(guard.rules, roles={**roles, reference: role} if role else roles, groups=bindings)

    stored, cached = found and compile_role(reference, found.get("spec")), guard.rules.roles.get(reference)
    changed = await effects(with_role(stored or None), with_role(new), [reference], [])
    await guard.policy_change(changed)
    if not _alike(stored or None, cached):
        await guard.policy_change(await effects(with_role(cached), with_role(new), [reference], []))
    return changed


def _alike(one: Role | None, other: Role | None) -> bool:
    return (one and role_entry(one).text) == (other and role_entry(other).text)


async def _is_cached(site: Site, reference: str, role: Role | None) -> bool:
    cached = site.rules().roles.get(reference)
    if role and cached and cached.error and cached.error.endswith("raise the role quota"):
        raise Conflict(f"the role {reference} would grant nothing: {cached.error}")
    return _alike(role, cached)
