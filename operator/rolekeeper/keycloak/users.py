"""Users, and the traps in changing them."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from typing import Any

from rolekeeper.api.names import Json
from rolekeeper.api.times import timestamp
from rolekeeper.keycloak.clashes import retry_on_clash
from rolekeeper.keycloak.ldap import providers
from rolekeeper.keycloak.realm import KeycloakError, Realm
from rolekeeper.keycloak.user_profile import profile_frozen

_PROFILE = ("username", "firstName", "lastName", "email", "attributes")
# Together these find the local users and the imported ones. Unlike any other search, they import no more.
STORED_USERS = ({"emailVerified": False}, {"emailVerified": True})
# Keycloak answers 400 to a query with one of these, as it does while a directory fails.
_is_blocked = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]").search


class DirectoryFails(KeycloakError):
    """Keycloak gives up a search."""


async def find_user(realm: Realm, username: str) -> Json | None:
    """Asks the directories too, and imports what they have: but with `max=1`, only if it must."""
    if _is_blocked(username):
        return None
    try:
        found = await realm.get("users", username=username, exact=True, max=1)
    except KeycloakError as error:
        if error.status != 400:
            raise
        raise search_failed() from None
    return next((user for user in found if user["username"] == username.lower()), None)


async def find_by_email(realm: Realm, email: str) -> list[Json]:
    if _is_blocked(email):
        return []
    try:
        found = await realm.all("users", email=email, exact=True)
    except KeycloakError as error:
        if error.status != 400:
            raise
        raise search_failed() from None
    return [user for user in found if user.get("email") == email.lower()]


async def all_users(realm: Realm, *path: str, **query: object) -> list[Json]:
    """One clash with a local user undoes the imports of its whole page, so a user's id can vary."""
    return list({user["username"]: user for user in await realm.all(*path, **query)}.values())


async def disabled_ids(realm: Realm) -> set[str]:
    """By the flag that Keycloak has stored, so not those who are only locked out for a while."""
    lists = [
        await realm.all("users", **query, enabled=False, briefRepresentation=True) for query in STORED_USERS
    ]
    return {user["id"] for users in lists for user in users if not user["enabled"]}


def search_failed() -> KeycloakError:
    """Keycloak's own message is about JSON."""
    return DirectoryFails(500, "users cannot be searched while a directory fails: see the Federations")


async def update_user(realm: Realm, user: Json, changes: Json) -> None:
    """Sends the whole profile, since a partial one erases the rest; but no `enabled` unless it is a change,
    since sending true ends a lockout."""
    body = {**{key: user[key] for key in _PROFILE if key in user}, **changes}
    if "email" in changes:
        body.setdefault("emailVerified", False)
    await realm.put("users", user["id"], body=body)


async def set_enabled(realm: Realm, user: Json, enabled: bool) -> None:
    """Also for a user whose profile breaks the realm's rules."""
    write = partial(update_user, realm, user, {"enabled": enabled})
    try:
        await (write() if enabled else retry_on_clash(write))  # in a clash, disabling must win
    except KeycloakError as refusal:
        if refusal.status not in (400, 409):
            raise
        try:
            async with profile_frozen(realm):
                await write()
        except KeycloakError as error:
            if error.status != 403:
                raise
            raise KeycloakError(refusal.status, f"{refusal} (getting past that needs manage-realm)") from None


async def login_failures(realm: Realm, user: Json) -> Json:
    """`disabled` says whether they lock the user out."""
    failures: Json = await realm.get("attack-detection", "brute-force", "users", user["id"])
    return failures


async def forget_login_failures(realm: Realm, user: Json) -> None:
    await realm.delete("attack-detection", "brute-force", "users", user["id"])


def password_credential(password: str, *, temporary: bool) -> Json:
    return {"type": "password", "value": password, "temporary": temporary}


async def set_password(realm: Realm, user: Json, password: str, *, temporary: bool) -> None:
    """Never for a federated user: a local password would replace the directory's check."""
    await realm.put(
        "users", user["id"], "reset-password", body=password_credential(password, temporary=temporary)
    )


async def local_passwords(realm: Realm, user: Json) -> list[Json]:
    # A directory's password is listed too, but has no id.
    stored: Any = await realm.find("users", user["id"], "credentials") or []
    return [credential for credential in stored if credential["type"] == "password" and credential.get("id")]


@dataclass
class UserColumns:
    """Fills the columns of EDA's Users page, at two requests a user."""

    realm: Realm
    providers: dict[str, str]  # names by id
    keeps_logins: bool
    email_is_username: bool
    _has_read_logins: bool = False  # which our account may lack the right to do

    @classmethod
    async def of(cls, realm: Realm) -> "UserColumns":
        settings = await realm.get()
        logins = settings.get("eventsEnabled") and "LOGIN" in (settings.get("enabledEventTypes") or ["LOGIN"])
        names = {found["id"]: found["name"] for found in await providers(realm)}
        return cls(realm, names, bool(logins), bool(settings.get("registrationEmailAsUsername")))

    def federation_of(self, user: Json) -> str | None:
        link: str | None = user.get("federationLink")
        return self.providers.get(link, link) if link else None

    async def row(self, user: Json) -> Json:
        """With the keys of a User's status."""
        return self._row(user, await login_failures(self.realm, user), await self._last_login(user))

    async def row_of_new(self, user: Json) -> Json:
        """Of one who was created just now, and so has not tried to log in."""
        failures = {"numFailures": 0, "lastFailure": 0, "disabled": False}
        return self._row(user, failures, "never" if self._has_read_logins else await self._last_login(user))

    def profile(self, user: Json) -> Json:
        """The columns that cost no request."""
        return {
            **{key: user.get(key) for key in ("id", "username", "firstName", "lastName", "enabled")},
            "federation": self.federation_of(user),
        }

    def _row(self, user: Json, failures: Json, last_login: str) -> Json:
        return {
            **self.profile(user),
            "lastSuccessfulLogin": last_login,
            "failedLogins": failures["numFailures"],
            "lastFailedLogin": moment(failures["lastFailure"]) if failures["lastFailure"] else None,
            "temporarilyDisabled": failures["disabled"] and user["enabled"],
        }

    async def _last_login(self, user: Json) -> str:
        events = await user_events(self.realm, "LOGIN", user=user["id"], max=1) if self.keeps_logins else None
        if events is None:
            return "unknown"
        self._has_read_logins = True
        return moment(events[0]["time"]) if events else "never"


async def user_events(realm: Realm, kind: str, **query: object) -> list[Json] | None:
    """Newest first. None if our account lacks view-events, which is optional."""
    try:
        events: list[Json] = await realm.get("events", type=kind, **query)
    except KeycloakError as error:
        if error.status != 403:
            raise
        return None
    return events


def moment(milliseconds: int) -> str:
    return timestamp(datetime.fromtimestamp(milliseconds / 1000, UTC))
