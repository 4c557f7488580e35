"""Changes one account: in its User resource as far as that declares it, and in Keycloak."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from rolekeeper.admin import accounts
from rolekeeper.admin.errors import BuiltIn, Conflict, Federated, Invalid, NotInForce
from rolekeeper.admin.guard import Guard
from rolekeeper.admin.owners import owner_of, refuse_if_owned
from rolekeeper.admin.plans import Undo
from rolekeeper.admin.resources import Resources, in_force, named
from rolekeeper.api.claims import claim_of
from rolekeeper.api.faults import summary
from rolekeeper.api.groups import is_directory_path
from rolekeeper.api.names import ADMIN_USER, Json
from rolekeeper.api.users import UserSpec
from rolekeeper.keycloak import users
from rolekeeper.keycloak.groups import groups_of, leave_groups
from rolekeeper.keycloak.realm import KeycloakError, Realm
from rolekeeper.kube.resources import USERS
from rolekeeper.review.diff.escalation import has_denial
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
        if self.resource and (spec := self._spec()) != self.resource["spec"]:
            refuse_if_owned(self.resource)
            if faults := claim_of(UserSpec, {**self.resource, "spec": spec}).faults:
                raise Conflict(
                    f"{named(self.resource)} declares this, and would not take it: {summary(faults)}"
                )

    async def apply(self, undo: Undo) -> None:
        name = self.user["username"]
        if self.enabled is False:  # first, since it waits for nothing
            await accounts.disable(self._realm, self.user)
            undo.keep(f"disabling {name}")
        await self._declare(undo)
        await self._move(undo)
        user = await self._realm.get("users", self.user["id"])
        if changes := {key: value for key, value in self.profile.items() if user.get(key, "") != value}:
            await users.update_user(self._realm, user, changes)
        if self.profile:
            undo.add(f"the profile of {name}", self._restore_profile)
        if self.password:
            await set_password(self._realm, user, self.password, temporary=False, field="password")
        if self.enabled and not user["enabled"]:
            await users.set_enabled(self._realm, user | changes, True)

    async def _restore_profile(self) -> None:
        earlier = {key: self.user.get(key, "") for key in self.profile}
        await users.update_user(self._realm, self.user, earlier)

    def _spec(self, *, only_revocations: bool = False) -> Json:
        assert self.resource
        spec: Json = dict(self.resource["spec"])
        if not only_revocations:
            spec |= {key: value for key, value in self.profile.items() if key in spec}
        # Whoever declares true does not undo a disabling, so a resource that is not ours can stay as it is.
        if self.enabled is False and "enabled" in spec and not owner_of(self.resource):
            spec["enabled"] = False
        elif self.enabled and spec.get("enabled") is False and not only_revocations:
            spec["enabled"] = True
        if "groups" in spec:
            left, joined = ([g["path"][1:] for g in groups] for groups in (self.leave, self.join))
            kept = [name for name in spec["groups"] if name not in left]
            spec["groups"] = kept + [name for name in joined if name not in kept and not only_revocations]
        return spec

    async def _declare(self, undo: Undo) -> None:
        if not self.resource or (spec := self._spec()) == self.resource["spec"]:
            return
        resources = Resources(self.guard.site.kube, USERS, self.guard.site.namespace)
        written, fallback = await resources.update(self.resource, spec), self._spec(only_revocations=True)
        if fallback != spec:
            undo.add(f"the change to {named(written)}", lambda: resources.update(written, fallback))
        # So that the operator does not act on the older spec after us. If it is away, it cannot.
        with suppress(NotInForce):
            await in_force(named(written), partial(resources.outcome, written), seconds=_OPERATOR_SECONDS)

    async def _move(self, undo: Undo) -> None:
        """What narrows comes before what widens: so grants are left first, and denials last."""
        if not (self.join or self.leave):
            return
        name, held = self.user["username"], await groups_of(self._realm, self.user)

        def denies(group: Json) -> bool:
            return has_denial(held_roles(self.guard.rules, [], [group["path"]]).values())

        async def leave(groups: list[Json]) -> None:
            await leave_groups(self._realm, self.user, [group for group in groups if group["path"] in held])
            for group in groups:
                undo.keep(f"taking {name} out of {group['path']}")

        async def join(groups: list[Json]) -> None:
            for group in groups:
                if group["path"] not in held:
                    await self._realm.put("users", self.user["id"], "groups", group["id"])
                undo.add(
                    f"adding {name} to {group['path']}",
                    partial(leave_groups, self._realm, self.user, [group]),
                )

        await leave([group for group in self.leave if not denies(group)])
        await join([group for group in self.join if denies(group)])
        await leave([group for group in self.leave if denies(group)])
        await join([group for group in self.join if not denies(group)])


def is_built_in(user: Json, resource: Json | None) -> bool:
    return ADMIN_USER in (user["username"], resource and resource["metadata"]["name"])


async def set_password(realm: Realm, user: Json, password: str, *, temporary: bool, field: str) -> None:
    try:
        await accounts.set_password(realm, user, password, temporary=temporary)
    except KeycloakError as error:
        if error.status != 400:
            raise
        raise Invalid(f"{field}: the password policy refuses it: {error}") from None
