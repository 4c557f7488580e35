"""Goes round the imported users, and ends access that Keycloak would keep against their directory's word."""

import time

from rolekeeper.api.names import Json
from rolekeeper.controllers.identity.ledger import Entry
from rolekeeper.controllers.identity.mappers import ACCOUNT_EXPIRES
from rolekeeper.controllers.identity.reconciler import Keycloak
from rolekeeper.controllers.runtime.outcome import Outcome, State
from rolekeeper.controllers.runtime.reconciler import Context, Reconciler
from rolekeeper.keycloak.realm import KeycloakError, Realm, Unavailable
from rolekeeper.keycloak.sessions import end_sessions_of, list_sessions
from rolekeeper.keycloak.users import STORED_USERS, local_passwords, user_events
from rolekeeper.kube import events
from rolekeeper.kube.resources import FEDERATIONS

_PAGE = 100
_SECONDS_FROM_1601_TO_1970 = 11_644_473_600


class DirectoryUsers(Reconciler):
    """In unsynchronised mode anyone can set a password of their own, which replaces the directory's check."""

    name = "directory-users"

    def __init__(self, context: Context, keycloak: Keycloak) -> None:
        super().__init__(context)
        self._keycloak = keycloak
        self._offsets = [0] * len(STORED_USERS)
        self._last_event = 0
        keycloak.connection.after_each_pass(self._connection_reconciled)

    def _connection_reconciled(self) -> None:
        if self.outcome.requeue_after is None:
            self.wake()

    async def reconcile(self) -> Outcome:
        columns = self._keycloak.connection.columns
        federations = {
            entry.id: entry for entry in self._keycloak.ledger.entries("Federation").values() if entry.id
        }
        if not (columns and federations):
            return Outcome(State.READY, "Idle", "there is no directory, or no Keycloak")
        problem = None
        try:
            users, last_event = await self._changed_their_password(columns.realm)
            if await columns.realm.is_supported():  # an older one deletes each whom a mistyped filter hides
                users += await self._next_page(columns.realm)
            for user in users:
                # One who is disabled cannot log in, and may be unknown to the directory.
                if user["enabled"] and (federation := federations.get(user.get("federationLink", ""))):
                    problem = await self._check(columns.realm, user, federation) or problem
            if not problem:
                self._last_event = last_event
        except KeycloakError as error:
            problem = str(error)
        if problem:
            why = f"cannot check the directories' users for passwords of their own: {problem}"
            return Outcome(State.RECONCILING, "Retrying", why, self.settings.keycloak_resync)
        return Outcome(
            State.READY, "Checked", "going round the imported users", self.settings.keycloak_resync
        )

    async def _changed_their_password(self, realm: Realm) -> tuple[list[Json], int]:
        """Where the realm keeps such events, these need not wait for their turn. With the last one's time."""
        recent = await user_events(realm, "UPDATE_PASSWORD", max=_PAGE) or []
        ids = {
            event["userId"] for event in recent if event["time"] > self._last_event and event.get("userId")
        }
        last_event = max((event["time"] for event in recent), default=self._last_event)
        return [user for user_id in ids if (user := await realm.find("users", user_id))], last_event

    async def _next_page(self, realm: Realm) -> list[Json]:
        users = []
        for index, (query, first) in enumerate(zip(STORED_USERS, self._offsets, strict=True)):
            page = await realm.get("users", **query, first=first, max=_PAGE)
            if first and not page:
                first, page = 0, await realm.get("users", **query, first=0, max=_PAGE)
            self._offsets[index] = first + len(page)
            users += page
        return users

    async def _check(self, realm: Realm, user: Json, federation: Entry) -> str | None:
        """Returns what went wrong, which must not hold up the next user."""
        try:
            if passwords := await local_passwords(realm, user):
                for password in passwords:
                    await realm.delete("users", user["id"], "credentials", password["id"])
                await end_sessions_of(realm, user)  # the directory may not have let them in
                why = "had a password that replaces the directory's check: removed it, and logged them out"
                await self._record(federation, "LocalPasswordRemoved", f"{user['username']} {why}")
            elif _has_expired(user) and await list_sessions(realm, user):
                await end_sessions_of(realm, user)
                await self._record(
                    federation, "AccountExpired", f"{user['username']} has expired: logged out"
                )
        except Unavailable:
            raise
        except KeycloakError as error:
            return f"{user['username']}: {error}"
        return None

    async def _record(self, federation: Entry, reason: str, message: str) -> None:
        about = events.reference(FEDERATIONS, self.settings.base_namespace, federation.name, federation.uid)
        await events.record(self.kube, about, reason, message, warning=True)


def _has_expired(user: Json) -> bool:
    """Active Directory refuses such an account's logins, but Keycloak goes on renewing its tokens."""
    (ticks, *_) = user.get("attributes", {}).get(ACCOUNT_EXPIRES) or ["0"]
    return ticks.isdecimal() and 0 < int(ticks) / 10**7 < time.time() + _SECONDS_FROM_1601_TO_1970
