"""Changes one account: in its User resource as far as that declares it, and in Keycloak."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

from rolekeeper.admin import accounts
from rolekeeper.admin.errors import BuiltIn, Conflict, Federated, Invalid, NotInForce
from rolekeeper.admin.guard import Guard
from rolekeeper.admin.manifests import Manifest
from rolekeeper.admin.owners import owner_of
from rolekeeper.admin.plans import Undo
from rolekeeper.admin.resources import Resources, in_force, named, object_name, outcome_of
from rolekeeper.admin.site import Site
from rolekeeper.api.claims import claim_of
from rolekeeper.api.faults import summary
from rolekeeper.api.groups import is_directory_path
from rolekeeper.api.names import ADMIN_USER, Json
from rolekeeper.api.users import UserSpec
from rolekeeper.keycloak import users
from rolekeeper.keycloak.groups import groups_of, join_group, leave_groups
from rolekeeper.keycloak.realm import KeycloakError, Realm
from rolekeeper.kube.resources import USERS
from rolekeeper.review.diff.escalation import has_denial, only_denies
from rolekeeper.rules.model import Role
from rolekeeper.rules.policy import held_roles

_OPERATOR_SECONDS = 3


@dataclass(frozen=True)
class UserEdit:
    """Only what differs from the account as it is."""

    guard: Guard
    user: Json
    resource: Json | None
    profile: Json = field(default_factory=dict)
    enabled: bool | None = None
    password: str | None = field(default=None, repr=False)
    join: Sequence[Json] = ()
    leave: Sequence[Json] = ()

    @property
    def _realm(self) -> Realm:
        return self.guard.site.realm

    async def check(self) -> None:
        name = self.user["username"]
        await self.guard.account(self.user)
        if self.user.get("federationLink") and (self.profile or self.password or self.enabled is not None):
            raise Federated(f"{name} is a federated user, who can only join and leave local groups here")
        for group in (*self.join, *self.leave):
            if is_directory_path(group["path"]):
                raise Federated(
                    f"{group['path']} is a directory's group: change its members in the directory"
                )
            if is_built_in(self.user, self.resource):
                raise BuiltIn(f"the groups of the built-in {ADMIN_USER} cannot be changed")
        for group in self.join:
            await self.guard.joining(group)
        for group in self.leave:
            await self.guard.leaving(group)
        if self.resource and (spec := self._spec()) != self.resource.get("spec", {}):
            self.guard.writing(self.resource)
            if faults := claim_of(UserSpec, {**self.resource, "spec": spec}).faults:
                raise Conflict(
                    f"{named(self.resource)} declares this, and would not take it: {summary(faults)}"
                )

    async def apply(self, undo: Undo) -> None:
        name = self.user["username"]
        if self.enabled is False:  # first, since it waits for nothing
            await accounts.disable(self._realm, self.user)
            undo.keep(f"disabling {name}")
        # Not yet as enabled, or the operator would let the user in with the old password.
        resource = await (replace(self, enabled=None) if self.enabled else self)._declare(undo)
        await self._move(undo)
        user = await self._realm.get("users", self.user["id"])
        if changes := {key: value for key, value in self.profile.items() if user.get(key, "") != value}:
            await users.update_user(self._realm, user, changes)
        if self.profile:
            undo.add(f"the profile of {name}", self._restore_profile, in_keycloak=True)
        if self.password:
            await set_password(self._realm, user, self.password, temporary=False, field="password")
            undo.keep("replacing the password")
        if self.enabled:
            await UserEdit(self.guard, self.user, resource, enabled=True)._declare(undo)
            await users.set_enabled(self._realm, await self._realm.get("users", self.user["id"]), True)
            undo.add(f"enabling {name}", self._disable_again, in_keycloak=True)

    def manifest(self, held: Collection[str]) -> Manifest:
        """A User that declares the change. `held` are the paths of the groups that the user has now."""
        name = self.user["username"]
        found = self.resource or draft_user(self.guard.site, name, {"adopt": True})
        spec = {**found.get("spec", {}), **self.profile}
        if self.enabled is not None:
            spec["enabled"] = self.enabled
        if self.join or self.leave:
            paths = {*held, *(group["path"] for group in self.join)} - {g["path"] for g in self.leave}
            spec["groups"] = sorted(path[1:] for path in paths if not is_directory_path(path))
        is_idle = self.enabled and found.get("spec", {}).get("enabled") is not False
        note = f"enabled: true undoes only enabled: false. Run `rolekeeper users enable {name}` too."
        return Manifest({**found, "spec": spec}, note=note if is_idle else "")

    async def _disable_again(self) -> None:
        await accounts.disable(self._realm, await self._realm.get("users", self.user["id"]))

    async def _restore_profile(self) -> None:
        earlier = {key: self.user.get(key, "") for key in self.profile}
        await users.update_user(
            self._realm, self.user, earlier | {"emailVerified": self.user.get("emailVerified")}
        )

    def _spec(self, *, only_revocations: bool = False) -> Json:
        assert self.resource
        spec: Json = dict(self.resource.get("spec", {}))
        if not only_revocations:
            spec |= {key: value for key, value in self.profile.items() if key in spec}
        # Whoever declares true does not undo a disabling, so a resource that is not ours can stay as it is.
        if self.enabled is False and "enabled" in spec and not owner_of(self.resource):
            spec["enabled"] = False
        elif self.enabled and spec.get("enabled") is False and not only_revocations:
            spec["enabled"] = True
        if "groups" in spec:
            left = [g["path"][1:] for g in self.leave if not only_revocations or self._leaving_revokes(g)]
            joined = [g["path"][1:] for g in self.join if not only_revocations or self._denies(g)]
            kept = [name for name in spec["groups"] if name not in left]
            spec["groups"] = kept + [name for name in joined if name not in kept]
        return spec

    def _roles(self, group: Json) -> Collection[Role]:
        return held_roles(self.guard.rules, [], [group["path"]]).values()

    def _denies(self, group: Json) -> bool:
        return has_denial(self._roles(group))

    def _leaving_revokes(self, group: Json) -> bool:
        return not only_denies(self._roles(group))

    async def _declare(self, undo: Undo) -> Json | None:
        """Returns the resource as it is now."""
        if not self.resource:
            return None
        site, written = self.guard.site, self.resource
        resources = Resources(site.kube, USERS, site.namespace)
        if (spec := self._spec()) != written.get("spec", {}):
            written, fallback = await resources.update(written, spec), self._spec(only_revocations=True)
            if fallback != spec:
                undo.add(f"the change to {named(written)}", partial(resources.update, written, fallback))
        elif outcome_of(written):  # or else an earlier try may have written it just now
            return written
        # So that the operator does not act on the older spec after us. If it is away, it cannot.
        with suppress(NotInForce):
            await in_force(
                site, named(written), partial(resources.outcome, written), seconds=_OPERATOR_SECONDS
            )
        return written

    async def _move(self, undo: Undo) -> None:
        """What narrows comes before what widens: so grants are left first, and denials last."""
        if not (self.join or self.leave):
            return
        name, held = self.user["username"], await groups_of(self._realm, self.user)

        async def leave(groups: list[Json]) -> None:
            await leave_groups(self._realm, self.user, [group for group in groups if group["path"] in held])
            for group in groups:
                what = f"taking {name} out of {group['path']}"
                if self._leaving_revokes(group):
                    undo.keep(what)
                else:
                    undo.add(what, partial(join_group, self._realm, self.user, group), in_keycloak=True)

        async def join(groups: list[Json]) -> None:
            for group in groups:
                if group["path"] not in held:
                    await join_group(self._realm, self.user, group)
                what = f"adding {name} to {group['path']}"
                if self._denies(group):
                    undo.keep(what)
                else:
                    undo.add(what, partial(leave_groups, self._realm, self.user, [group]), in_keycloak=True)

        await leave([group for group in self.leave if not self._denies(group)])
        await join([group for group in self.join if self._denies(group)])
        for group in filter(self._denies, self.leave):  # singly, so that each can be undone
            await leave([group])
        await join([group for group in self.join if not self._denies(group)])


def draft_user(site: Site, username: str, spec: Json) -> Json:
    return Resources(site.kube, USERS, site.namespace).draft(
        object_name(username), {"username": username, **spec}
    )


def is_built_in(user: Json, resource: Json | None) -> bool:
    return ADMIN_USER in (user["username"], resource and resource["metadata"]["name"])


async def set_password(realm: Realm, user: Json, password: str, *, temporary: bool, field: str) -> None:
    try:
        await accounts.set_password(realm, user, password, temporary=temporary)
    except KeycloakError as error:
        if error.status != 400:
            raise
        raise Invalid(f"{field}: the password policy refuses it: {error}") from None
