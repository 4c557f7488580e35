"""Changes to one Role or ClusterRole. No namespace means a ClusterRole."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

from pydantic import ValidationError

from rolekeeper.admin.access import Effect, changes_in, effects
from rolekeeper.admin.bindings import Bindings
from rolekeeper.admin.errors import AlreadyExists, BuiltIn, Conflict, Invalid, RoleReferencedByGroup
from rolekeeper.admin.guard import Guard
from rolekeeper.admin.plans import Plan, Undo
from rolekeeper.admin.resources import Resources, in_force, is_object_name, is_unfinished, named
from rolekeeper.admin.role_list import existing, reference_to, resources_in, view
from rolekeeper.admin.site import Site
from rolekeeper.api.names import ADMINISTRATOR, Json
from rolekeeper.api.roles import RoleSpec
from rolekeeper.api.text import brief
from rolekeeper.keycloak.role_mappings import groups_mapped_to
from rolekeeper.rules.cache.packing import role_entry
from rolekeeper.rules.compiler import compile_role
from rolekeeper.rules.model import Role, RuleSet


@dataclass(frozen=True)
class RoleWrite:
    """One that is allowed. There is no `found` before a creation, and no `wanted` after a deletion."""

    site: Site
    resources: Resources
    reference: str
    found: Json | None
    wanted: Json | None
    effects: list[Effect]

    @property
    def narrows_a_group(self) -> bool:
        return any(effect.narrows for effect in self.effects if effect.holder.kind == "group")

    async def in_force(self, obj: Json | None, *, revokes: bool) -> None:
        """Waits until the cache has the role as that object does, or with None until it lacks it."""
        what = named(obj) if obj else f"the end of {named(self.found or self.wanted or {})}"
        is_cached = partial(_is_cached, self.site, self.reference, role_in(self.reference, obj))
        await in_force(self.site, what, is_cached, revokes=revokes)

    def plan(self, apply: Callable[[Undo], Awaitable[Json | None]]) -> Plan:
        before, after = (view(self.site, obj) if obj else None for obj in (self.found, self.wanted))
        return Plan(before, after, apply, changes_in(self.effects))


async def creation(
    guard: Guard, bindings: Bindings, namespace: str | None, name: str, spec: Json
) -> RoleWrite:
    site, reference = guard.site, reference_to(namespace, name)
    if not is_object_name(name):
        raise Invalid("name: must be up to 253 lower-case letters, digits, '-' and '.', as an object's name")
    resources = resources_in(site, namespace)
    validate(spec)
    found = await resources.get(name)
    if reference == ADMINISTRATOR or (found and not (is_unfinished(found, spec) and found["spec"] == spec)):
        raise AlreadyExists(f"name: the role {reference} exists already")
    return await _checked(guard, bindings, resources, reference, None, found or resources.draft(name, spec))


async def replacement(
    guard: Guard, bindings: Bindings, namespace: str | None, name: str, spec: Json
) -> RoleWrite:
    found = await _changeable(guard, namespace, name)
    validate(spec)
    resources, reference = resources_in(guard.site, namespace), reference_to(namespace, name)
    return await _checked(guard, bindings, resources, reference, found, {**found, "spec": spec})


async def deletion(guard: Guard, bindings: Bindings, namespace: str | None, name: str) -> RoleWrite:
    site, reference = guard.site, reference_to(namespace, name)
    found = await _changeable(guard, namespace, name)
    write = await _checked(guard, bindings, resources_in(site, namespace), reference, found, None)
    holders = bindings.holding(reference)
    if guard.trust_realm_roles:
        holders += [group["path"] for group in await groups_mapped_to(site.realm, reference)]
    if holders:
        groups = brief(", ".join(holders), 300)
        raise RoleReferencedByGroup(f"the role {reference} is held by {groups}: take it from there first")
    return write


async def create(guard: Guard, namespace: str | None, name: str, spec: Json) -> Plan:
    write = await creation(guard, await Bindings.read(guard.site), namespace, name, spec)

    async def apply(undo: Undo) -> Json:
        assert write.wanted
        is_made = "uid" in write.wanted["metadata"]  # by an earlier try
        written = write.wanted if is_made else await write.resources.create(write.wanted, request=spec)
        if write.narrows_a_group:
            undo.keep(named(written))
        else:
            undo.add(named(written), partial(write.resources.remove, written))
        await write.in_force(written, revokes=write.narrows_a_group)
        await write.resources.finish(written)
        return view(guard.site, written)

    return write.plan(apply)


async def update(guard: Guard, namespace: str | None, name: str, spec: Json) -> Plan:
    write = await replacement(guard, await Bindings.read(guard.site), namespace, name, spec)
    revokes = any(effect.narrows for effect in write.effects)

    async def apply(undo: Undo) -> Json:
        found = write.found
        assert found
        is_saved = spec == found.get("spec")  # by an earlier try, which may be pending still
        written = found if is_saved else await write.resources.edit(found, spec, undo, revokes=revokes)
        await write.in_force(written, revokes=revokes or is_saved)
        return view(guard.site, written)

    return write.plan(apply)


async def delete(guard: Guard, namespace: str | None, name: str) -> Plan:
    write = await deletion(guard, await Bindings.read(guard.site), namespace, name)

    async def apply(undo: Undo) -> None:
        assert write.found
        await write.resources.remove(write.found)
        undo.keep(f"deleting {named(write.found)}")
        await write.in_force(None, revokes=True)

    return write.plan(apply)


async def _changeable(guard: Guard, namespace: str | None, name: str) -> Json:
    if reference_to(namespace, name) == ADMINISTRATOR:
        raise BuiltIn(f"the role {ADMINISTRATOR} is built in: make another role")
    found = await existing(guard.site, namespace, name)
    guard.writing(found)
    return found


def validate(spec: Json) -> None:
    try:
        RoleSpec.model_validate(spec)
    except ValidationError as error:
        raise Invalid.of(error) from None


def role_in(reference: str, obj: Json | None) -> Role | None:
    return compile_role(reference, obj.get("spec")) if obj else None


def with_roles(rules: RuleSet, changed: Mapping[str, Role | None]) -> RuleSet:
    return replace(rules, roles={key: role for key, role in {**rules.roles, **changed}.items() if role})


async def _checked(
    guard: Guard,
    bindings: Bindings,
    resources: Resources,
    reference: str,
    found: Json | None,
    wanted: Json | None,
) -> RoleWrite:
    """Against what is stored, and also against what is enforced if the operator lags behind."""
    rules, stored = bindings.laid_over(guard.rules), role_in(reference, found)
    later = with_roles(rules, {reference: role_in(reference, wanted)})
    changed = await effects(with_roles(rules, {reference: stored}), later, [reference], [])
    await guard.policy_change(changed)
    if not _alike(stored, rules.roles.get(reference)):
        await guard.policy_change(await effects(rules, later, [reference], []))
    return RoleWrite(guard.site, resources, reference, found, wanted, changed)


def _alike(one: Role | None, other: Role | None) -> bool:
    return (one and role_entry(one).text) == (other and role_entry(other).text)


async def _is_cached(site: Site, reference: str, role: Role | None) -> bool:
    cached = site.rules().roles.get(reference)
    if role and cached and cached.error and cached.error.endswith("raise the role quota"):
        raise Conflict(f"the role {reference} would grant nothing: {cached.error}")
    return _alike(role, cached)
