"""Changes to several roles as one. All are checked first, and what narrows is in force before what widens."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from rolekeeper.admin import roles
from rolekeeper.admin.access import changes_in, effects
from rolekeeper.admin.bindings import Bindings
from rolekeeper.admin.errors import Invalid
from rolekeeper.admin.guard import Guard
from rolekeeper.admin.manifests import Manifest, portable
from rolekeeper.admin.plans import Plan, Undo
from rolekeeper.admin.resources import is_unfinished, named
from rolekeeper.admin.role_list import reference_to, resources_in, view
from rolekeeper.admin.roles import RoleWrite, role_in, with_roles
from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.names import Json
from rolekeeper.review.diff.narrowing import narrowing
from rolekeeper.rules.model import RuleSet


@dataclass(frozen=True)
class RoleChange:
    namespace: str | None
    name: str
    spec: Json | None  # None deletes it
    seen: str | None  # the version that was edited; None creates it

    @property
    def reference(self) -> str:
        return reference_to(self.namespace, self.name)

    @property
    def title(self) -> str:
        """Its key in the plan's `before` and `after`."""
        return f"{'Cluster role' if self.namespace is None else 'Role'} {self.reference}"


@dataclass
class _Step:
    write: RoleWrite
    narrows: bool
    narrowed: Json | None  # the object once that is done
    now: Json | None

    async def move_to(self, obj: Json | None) -> None:
        resources, wanted = self.write.resources, self.write.wanted or {}
        if obj is None:
            if self.now:
                await resources.remove(self.now)
            self.now = None
        elif self.now is None:
            self.now = await resources.create(portable(obj), request=wanted.get("spec"))
        elif self.now.get("spec") != obj.get("spec"):
            self.now = await resources.update(self.now, obj.get("spec") or {})

    @property
    def what(self) -> str:
        return named(self.write.found or self.write.wanted or {})


async def commit(guard: Guard, changes: Sequence[RoleChange]) -> Plan:
    if len({change.reference for change in changes}) < len(changes):
        raise Invalid("a transaction can change each role only once")
    bindings = await Bindings.read(guard.site)
    rules, steps = bindings.laid_over(guard.rules), []
    for change in changes:
        try:
            write = await _checked(guard, bindings, change)
            if not guard.proposing:
                await write.resources.rehearse(write.found, write.wanted)
            steps.append(await _step(write, rules))
        except RolekeeperError as error:
            if len(changes) > 1:
                error.add_note(f"That is about the role {change.reference}, and nothing is written")
            raise

    async def apply(undo: Undo) -> None:
        await _narrow(steps, undo)
        await _widen(steps, undo)

    writes = {change.title: step.write for change, step in zip(changes, steps, strict=True)}
    old = with_roles(rules, {w.reference: role_in(w.reference, w.found) for w in writes.values()})
    new = with_roles(rules, {w.reference: role_in(w.reference, w.wanted) for w in writes.values()})
    return Plan(
        {title: view(guard.site, write.found) for title, write in writes.items() if write.found},
        {title: view(guard.site, write.wanted) for title, write in writes.items() if write.wanted},
        apply,
        changes_in(await effects(old, new, [change.reference for change in changes], [])),
        [Manifest(w.wanted or w.found or {}, removed=not w.wanted) for w in writes.values()],
    )


async def _checked(guard: Guard, bindings: Bindings, change: RoleChange) -> RoleWrite:
    if change.spec is None:
        return await roles.deletion(guard, bindings, change.namespace, change.name)
    if change.seen is None:
        found = await resources_in(guard.site, change.namespace).get(change.name)
        if not (found and is_unfinished(found, change.spec)):  # or else an earlier try has begun it
            return await roles.creation(guard, bindings, change.namespace, change.name, change.spec)
    return await roles.replacement(guard, bindings, change.namespace, change.name, change.spec)


async def _step(write: RoleWrite, rules: RuleSet) -> _Step:
    found, wanted, reference = write.found, write.wanted, write.reference
    stored, only_widening = role_in(reference, found), _Step(write, False, found, found)
    if stored.error if stored else not write.narrows_a_group:
        return only_widening
    split = await asyncio.to_thread(narrowing, *((obj or {}).get("spec") or {} for obj in (found, wanted)))
    if not split.narrows:
        return only_widening
    narrowed = wanted
    if split.widens:
        roles.validate(split.between)
        narrowed = {**(wanted or found or {}), "spec": split.between}
    # Whatever a new role holds, it lifts the denial of a group that has onMissingRole: Deny.
    old, new = (with_roles(rules, {reference: role_in(reference, obj)}) for obj in (found, narrowed))
    if any(change.widening for change in changes_in(await effects(old, new, [reference], []))):
        return only_widening
    return _Step(write, True, narrowed, found)


async def _narrow(steps: list[_Step], undo: Undo) -> None:
    for step in steps:
        if step.narrows:
            await step.move_to(step.narrowed)
            undo.keep(f"what narrows in {step.what}")
    for step in steps:  # the others too, since an earlier try may have narrowed them
        await step.write.in_force(step.now, revokes=step.narrows)


async def _widen(steps: list[_Step], undo: Undo) -> None:
    # First those that narrow too, and could not be split.
    for step in sorted(steps, key=lambda step: step.narrows or not step.write.narrows_a_group):
        if step.narrowed is not step.write.wanted:
            await step.move_to(step.write.wanted)
            what = f"what widens in {step.what}" if step.narrows else f"the change to {step.what}"
            undo.add(what, partial(step.move_to, step.narrowed))
    for step in steps:
        await step.write.in_force(step.now, revokes=False)
    for step in steps:
        if step.now:
            await step.write.resources.finish(step.now)
