"""Gives one group its roles, in a UserGroup that is made if there is none."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from rolekeeper.admin.access import Effect, effects
from rolekeeper.admin.bindings import Bindings, alike, rebound, user_groups
from rolekeeper.admin.errors import BuiltIn, Conflict, Invalid, NotInForce
from rolekeeper.admin.guard import Guard
from rolekeeper.admin.plans import Undo, digest
from rolekeeper.admin.resources import in_force, named, object_name
from rolekeeper.admin.site import Site
from rolekeeper.api.claims import claim_of
from rolekeeper.api.faults import summary
from rolekeeper.api.groups import ADMINISTRATORS_PATH, UserGroupSpec, federation_of
from rolekeeper.api.names import ADMINISTRATOR, Json
from rolekeeper.review.diff.escalation import has_denial, only_denies
from rolekeeper.rules.bindings import bindings_of
from rolekeeper.rules.model import Binding, RuleSet
from rolekeeper.rules.policy import held_roles

_STATUS_SECONDS = 3


@dataclass(frozen=True)
class Rebinding:
    site: Site
    path: str
    found: Json | None
    wanted: Json
    rules: RuleSet  # as they will be
    effects: list[Effect]
    fallback: list[str]  # the roles if only what narrows is kept

    @classmethod
    async def checked(cls, guard: Guard, bindings: Bindings, group: Json, roles: list[str]) -> "Rebinding":
        path = group["path"]
        if path == ADMINISTRATORS_PATH:
            raise BuiltIn(f"the roles of the group {ADMINISTRATOR} cannot be changed: make another group")
        if not federation_of(path) and path.count("/") > 1:
            raise Conflict(
                f"{path} is a subgroup or has a / in its name, so it can hold no roles: "
                "use a group at the top, or of a directory"
            )
        found = bindings.counting(path)
        wanted = found or _draft(guard.site, bindings, group)
        wanted = {**wanted, "spec": {**(wanted.get("spec") or {}), "roles": roles}}
        claim = claim_of(UserGroupSpec, wanted)
        if claim.faults:
            raise Invalid(summary(claim.faults).replace("spec.", ""))
        if claim.target != path:
            raise Conflict(
                f"{path} is a subgroup, and only groups at the top or of a directory can hold roles"
            )
        rules = rebound(guard.rules, path, bindings_of([claim])[path])
        guard.binding(path, set(roles) - set(bindings.roles_of(path)))
        changed = await check_binding(guard, bindings, path, rules)
        guard.writing(found)
        stored = rebound(guard.rules, path, bindings.by_path.get(path))
        fallback = _narrowed(bindings.roles_of(path), roles, path, stored, rules)
        return cls(guard.site, path, found, wanted, rules, changed, fallback)

    async def apply(self, undo: Undo, request: object = None) -> Json:
        """With a `request`, the group is to be made too."""
        resources = user_groups(self.site)
        revokes = request is None and any(effect.narrows for effect in self.effects)
        if self.found and request is None:
            written = await resources.edit(self.found, self.wanted["spec"], undo, revokes=revokes)
        else:
            written = self.found or await resources.create(self.wanted, request)
            if revokes:
                undo.keep(named(written))
            else:
                undo.add(named(written), partial(resources.destroy if request else resources.remove, written))
        if revokes and set(self.fallback) != set(self.wanted["spec"]["roles"]):
            narrowed = {**written["spec"], "roles": self.fallback}
            undo.add(f"what widens in {named(written)}", partial(resources.update, written, narrowed))
        cached = partial(is_cached, self.site, self.path, self.rules.groups[self.path])
        await in_force(self.site, named(written), cached, revokes=revokes)
        if request:
            await in_force(self.site, named(written), partial(self._is_bound, written))
        elif not (self.found or revokes):
            with suppress(NotInForce):  # it is in force: only its status waits, for a slow directory
                await in_force(
                    self.site, named(written), partial(self._is_bound, written), seconds=_STATUS_SECONDS
                )
        return written

    async def _is_bound(self, written: Json) -> bool:
        outcome = await user_groups(self.site).outcome(written)
        if outcome and outcome.stalled:
            raise Conflict(f"{named(written)} stalls: {outcome.message}")
        return outcome is not None and (outcome.ready or outcome.reason in ("RoleMissing", "GroupMissing"))


def _narrowed(earlier: list[str], wanted: list[str], path: str, old: RuleSet, new: RuleSet) -> list[str]:
    before, after = (held_roles(rules, [], [path]) for rules in (old, new))
    kept = [role for role in wanted if role in earlier or (role in after and has_denial([after[role]]))]
    lifted = [role for role in earlier if role not in wanted and role in before]
    return kept + [role for role in lifted if only_denies([before[role]])]


async def check_binding(guard: Guard, bindings: Bindings, path: str, rules: RuleSet) -> list[Effect]:
    """Against what is stored, and also against what is enforced if the operator lags behind."""
    stored = bindings.by_path.get(path)
    changed = await effects(rebound(guard.rules, path, stored), rules, [], [path])
    await guard.policy_change(changed)
    if not alike(stored, guard.rules.groups.get(path)):
        await guard.policy_change(await effects(guard.rules, rules, [], [path]))
    return changed


async def is_cached(site: Site, path: str, binding: Binding | None) -> bool:
    return alike(site.rules().groups.get(path), binding)


def _draft(site: Site, bindings: Bindings, group: Json) -> Json:
    federation = federation_of(group["path"])
    name = object_name(f"{federation} {group['name']}" if federation else group["name"])
    if bindings.is_taken(name):  # by a UserGroup that stands for another group
        name = f"{name[:200].rstrip('-.')}-{digest(group['path'])[:10]}"
    origin = {"federation": federation} if federation else {"adopt": "id" in group}
    return user_groups(site).draft(name, {"name": group["name"], **origin})
