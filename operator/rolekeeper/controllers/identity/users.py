"""User: a local account, or the local groups of a directory's."""

from datetime import UTC, datetime

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.names import ADMIN_USER, Json
from rolekeeper.api.users import Password, UserSpec
from rolekeeper.controllers.identity import memberships
from rolekeeper.controllers.identity.built_ins import ADMIN_PROFILE, generated_admin_password
from rolekeeper.controllers.identity.federations import Federations
from rolekeeper.controllers.identity.ledger import Entry, Ledger
from rolekeeper.controllers.identity.password_policies import PasswordPolicies
from rolekeeper.controllers.identity.reconciler import IdentityReconciler, Shared
from rolekeeper.controllers.identity.request import ReconcileError, Request, stall, wait
from rolekeeper.controllers.runtime.claims import CachedClaim, claims_informer
from rolekeeper.controllers.runtime.outcome import Outcome, State
from rolekeeper.keycloak import accounts, clashes
from rolekeeper.keycloak.realm import KeycloakError, Realm, Unavailable
from rolekeeper.keycloak.sessions import try_to_end_sessions
from rolekeeper.keycloak.users import (
    UserColumns,
    find_user,
    local_passwords,
    login_failures,
    password_credential,
    set_enabled,
    set_password,
    update_user,
)
from rolekeeper.kube.resources import USERS
from rolekeeper.kube.secrets import read_credential

_SECONDS_FOR_A_FEDERATION = 5
_RESYNCS_AFTER_A_REFUSAL = 20
_MOST_LOGINS_SKIPPED = 3  # logins and lockouts are half of a resync's requests, and only fill the status


class Users(IdentityReconciler[UserSpec]):
    name = "users"

    def __init__(self, shared: Shared, policies: PasswordPolicies, federations: Federations) -> None:
        super().__init__(shared, claims_informer(shared.context, USERS, UserSpec))
        self._policies = policies
        self._federations = federations
        self._logins_skipped: dict[str, int] = {}  # by uid: resyncs since they were last read
        self.informer.listen(self._user_changed)
        policies.informer.listen(lambda *_: self.requeue(lambda outcome: outcome.reason == "Refused"))

    def asks_a_directory(self, entry: Entry | None) -> bool:
        return not (entry and entry.id) or entry.federated

    async def converge(self, request: Request[UserSpec]) -> Outcome:
        found = await self._find(request)
        user = found or await self._create(request)
        self._refuse_another_users_account(request, user)
        try:
            await (self._converge_federated if user.get("federationLink") else self._converge_local)(
                request, user
            )
        finally:  # the columns are filled for a stalled User too
            request.details.update(await self._status_columns(request, user, is_new=not found))
        if request.spec.enabled and not user["enabled"]:
            return Outcome(
                State.READY, "Disabled", "disabled in Keycloak: `rolekeeper users enable` undoes that"
            )
        return Outcome(State.READY, "Synced", "Keycloak agrees with this User")

    async def _status_columns(self, request: Request[UserSpec], user: Json, *, is_new: bool) -> Json:
        """Those that are left out stay as they are."""
        columns = await self._columns(request.realm, user)
        skipped = self._logins_skipped.get(request.uid, _MOST_LOGINS_SKIPPED)
        if self.too_many_for_one_resync and not is_new and skipped < _MOST_LOGINS_SKIPPED:
            self._logins_skipped[request.uid] = skipped + 1
            return columns.profile(user)
        row = await (columns.row_of_new if is_new else columns.row)(user)
        # They start out of step, or all would be read in the same round.
        is_first = request.uid not in self._logins_skipped
        self._logins_skipped[request.uid] = hash(request.uid) % (_MOST_LOGINS_SKIPPED + 1) if is_first else 0
        return row

    def _user_changed(
        self, before: CachedClaim[UserSpec] | None, after: CachedClaim[UserSpec] | None
    ) -> None:
        if before and not (after and after.claim is before.claim):
            self._logins_skipped.pop(before.state.uid, None)

    async def release(self, realm: Realm, ledger: Ledger, target: str, entry: Entry) -> None:
        user = await realm.find("users", entry.id) if entry.id else await find_user(realm, target)
        admin = ledger.entries("User").get(ADMIN_USER)
        if user is None or target == ADMIN_USER or (admin and admin.id == user["id"]):
            return
        if user.get("federationLink"):
            try:
                await memberships.withdraw(realm, user, entry, keep=())
            except KeycloakError:
                await try_to_end_sessions(realm, user)
                raise
        elif entry.deletion_policy == "Delete":
            try:
                await clashes.delete(realm, "users", user["id"])
            except KeycloakError:
                await accounts.disable(realm, user)
                raise
        else:
            await accounts.disable(realm, user)  # which takes all groups away if it fails
            if user["enabled"]:
                ledger.note_disabled(user["id"])
            await memberships.withdraw(realm, user, entry, keep=())

    def _refuse_another_users_account(self, request: Request[UserSpec], user: Json) -> None:
        """One account can go by two names: it may be renamed in Keycloak, or by it."""
        if not (request.entry and request.entry.id == user["id"]):
            for other in request.ledger.entries("User").values():
                if other.id == user["id"] and other.epoch == request.epoch:
                    raise stall("Duplicate", f"the User {other.name} already stands for {user['username']}")

    async def _columns(self, realm: Realm, user: Json) -> UserColumns:
        columns = self.keycloak.connection.columns if self.keycloak else None
        if columns is None:
            raise Unavailable(0, "the connection to Keycloak was lost")
        link = user.get("federationLink")
        return await UserColumns.of(realm) if link and link not in columns.providers else columns

    async def _find(self, request: Request[UserSpec]) -> Json | None:
        """By id where we can, since a search by name asks every directory."""
        user = (
            await request.realm.find("users", request.entry.id)
            if request.entry and request.entry.id
            else None
        )
        user = user or await find_user(request.realm, request.target)
        if not user and (await self._columns(request.realm, {})).email_is_username:
            email = _profile(request).get("email")
            return await find_user(request.realm, email) if email else None
        return user

    async def _create(self, request: Request[UserSpec]) -> Json:
        spec = request.spec
        await self._wait_before_creating(request)
        body = {"username": request.target, "enabled": spec.enabled is not False, **_profile(request)}
        if (await self._columns(request.realm, {})).email_is_username:
            if not body.get("email"):
                raise stall("EmailMissing", "this realm takes the email address as user name: set email")
            body["username"] = body["email"]
        if spec.password:
            password = await self._password(spec.password)
            body["credentials"] = [password_credential(password, temporary=spec.password.temporary)]
        elif request.target == ADMIN_USER:
            password = await generated_admin_password(
                self.kube, self.settings.base_namespace, body["username"]
            )
            body["credentials"] = [password_credential(password, temporary=False)]
        entry = Entry(
            enabled=spec.enabled, password_revision=spec.password.revision if spec.password else None
        )
        try:
            await request.create(entry, lambda: request.realm.create("users", body=body))
        except KeycloakError as error:
            if error.status != 400:
                raise
            if str(error) == "Could not create user":  # all that Keycloak 26.4 says of a directory's failure
                raise wait(
                    "KeycloakError", "Keycloak cannot create a user, as happens while a directory fails"
                ) from None
            # A change of the User, its Secret or the policy brings the next try sooner.
            pause = _RESYNCS_AFTER_A_REFUSAL * self.settings.keycloak_resync
            raise ReconcileError(State.STALLED, "Refused", f"Keycloak refuses it: {error}", pause) from None
        user: Json = await request.realm.get("users", entry.id or "")
        return user

    async def _wait_before_creating(self, request: Request[UserSpec]) -> None:
        if request.spec.federation:
            raise wait(
                "UserMissing", f"the Federation {request.spec.federation} has no user {request.target}"
            )
        if not self._policies.caught_up:
            raise wait("PolicyPending", "waiting for the PasswordPolicy to be applied")
        # A directory that is down looks empty, and a local user would hide its user of that name for good.
        if request.target == ADMIN_USER or request.spec.local_fields():
            return
        informer, columns = self._federations.informer, await self._columns(request.realm, {})
        if (
            informer.items
            or not informer.synced
            or columns.providers
            or (request.entry and request.entry.federated)
        ):
            why = f"no directory shows a user {request.target}"
            raise wait("UserMissing", f"{why}: to make a local user, set enabled: true")
        if (
            datetime.now(UTC) - datetime.fromisoformat(request.created)
        ).total_seconds() < _SECONDS_FOR_A_FEDERATION:
            raise wait("UserMissing", "waiting a moment, in case a Federation is being applied with it")

    async def _converge_federated(self, request: Request[UserSpec], user: Json) -> None:
        directory = (await self._columns(request.realm, user)).federation_of(user)
        refusal = None
        if request.target == ADMIN_USER:
            refusal = f"a directory's user is never made an administrator: filter {ADMIN_USER} out of it"
        elif fields := request.spec.local_fields():
            refusal = f"a federated user can only be given local groups: remove {', '.join(fields)}"
        elif request.spec.federation not in (None, directory):
            refusal = f"this User is for one of {request.spec.federation}"
        entry = request.entry if request.entry and request.entry.id == user["id"] else Entry(id=user["id"])
        if refusal:
            # It may be a namesake of the person meant, so nothing is given.
            await memberships.withdraw(request.realm, user, entry, keep=request.spec.groups or ())
            raise stall(
                "FederatedUser", f"{request.target} comes from the directory {directory}, and {refusal}"
            )
        entry.federated = True
        await memberships.converge(request, user, request.own(entry))

    async def _converge_local(self, request: Request[UserSpec], user: Json) -> None:
        spec = request.spec
        if spec.federation:
            if request.entry and request.entry.id == user["id"]:
                await memberships.withdraw(request.realm, user, request.entry, keep=spec.groups or ())
            raise stall(
                "LocalUser", f"{request.target} is a local user, not one of the Federation {spec.federation}"
            )
        entry = request.may_manage(
            user, f"a local user {request.target}", adopt=spec.adopt or request.target == ADMIN_USER
        )
        if entry.uid != request.uid:
            # Adopted or restored: what the fields say now is no request to enable, or to set a password.
            by_deletion = request.ledger.take_disabled(user["id"]) and not accounts.locked_for_good(user)
            entry.enabled = None if by_deletion else spec.enabled
            if spec.password:
                entry.password_revision = max(spec.password.revision, entry.password_revision or 0)
        request.own(entry)

        if spec.enabled is False:
            await self._disable(request, user, entry)  # if that fails, no group may be given back
        # Each step is tried whatever became of the others, so that nothing can hold up a revocation.
        failures = []
        for step in (self._enable, memberships.converge, self._update_profile, self._renew_password):
            try:
                await step(request, user, entry)
            except Unavailable:
                raise
            except RolekeeperError as error:
                failures.append(error)
        if failures:
            raise failures[0]

    async def _disable(self, request: Request[UserSpec], user: Json, entry: Entry) -> None:
        surely_disabled = entry.enabled is False and not (
            user["enabled"]
            or accounts.locked_for_good(user)
            or (await login_failures(request.realm, user))["disabled"]
        )
        if not surely_disabled:
            entry.enabled = False
            await accounts.disable(request.realm, user)
            user["enabled"] = False
            user.get("attributes", {}).pop("disabledReason", None)

    async def _enable(self, request: Request[UserSpec], user: Json, entry: Entry) -> None:
        if request.spec.enabled and not entry.enabled and not user["enabled"]:
            await set_enabled(request.realm, user, True)
            user["enabled"] = True
        entry.enabled = request.spec.enabled

    async def _update_profile(self, request: Request[UserSpec], user: Json, _: Entry) -> None:
        wanted = _declared_profile(request.spec)
        if not (await self._columns(request.realm, user)).email_is_username:
            wanted["username"] = request.target
        if wanted.get("email", user.get("email")) == ADMIN_PROFILE["email"] and request.target == ADMIN_USER:
            actions = [action for action in user.get("requiredActions", []) if action != "VERIFY_EMAIL"]
            wanted |= {"emailVerified": True, "requiredActions": actions}
        if changes := {key: value for key, value in wanted.items() if user.get(key, "") != value}:
            await update_user(request.realm, user, changes)
            user.update(changes)

    async def _renew_password(self, request: Request[UserSpec], user: Json, entry: Entry) -> None:
        password, applied = request.spec.password, entry.password_revision
        if password is None or (applied is not None and password.revision <= applied):
            return
        if password.revision > 0 or not await local_passwords(request.realm, user):
            await set_password(
                request.realm, user, await self._password(password), temporary=password.temporary
            )
        entry.password_revision = password.revision
        await request.save(entry)

    async def _password(self, password: Password) -> str:
        namespace = self.settings.base_namespace
        return (await read_credential(self.kube, namespace, password.secret_ref, "user-password")).value


def _profile(request: Request[UserSpec]) -> Json:
    """Of a user who is yet to be created."""
    declared = _declared_profile(request.spec)
    if request.target != ADMIN_USER:
        return declared
    return ADMIN_PROFILE | {"emailVerified": "email" not in declared} | declared


def _declared_profile(spec: UserSpec) -> Json:
    """As Keycloak stores it."""
    fields = {
        "firstName": spec.first_name,
        "lastName": spec.last_name,
        "email": spec.email and spec.email.lower(),
    }
    return {key: value for key, value in fields.items() if value is not None}
