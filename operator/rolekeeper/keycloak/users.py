"""Users, and the traps in changing them."""

from dataclasses import dataclass
from datetime import UTC, datetime

from rolekeeper.api.names import Json
from rolekeeper.api.times import timestamp
from rolekeeper.keycloak.ldap import providers
from rolekeeper.keycloak.realm import KeycloakError, Realm

_PROFILE = ("username", "firstName", "lastName", "email", "attributes")


async def find_user(realm: Realm, username: str) -> Json | None:
    """Asks the directories too, and imports what they have."""
    try:
        found = await realm.get("users", username=username, exact=True)
    except KeycloakError as error:
        if error.status != 400:
            raise
        # Its own message is about JSON.
        raise KeycloakError(
            500, "users cannot be searched while a directory fails: see the Federations"
        ) from None
    return next((user for user in found if user["username"] == username.lower()), None)


async def update_user(realm: Realm, user: Json, changes: Json) -> None:
    """Sends the whole profile, since a partial one erases the rest; but no `enabled` unless it is a change,
    since sending true ends a lockout."""
    body = {**{key: user[key] for key in _PROFILE if key in user}, **changes}
    if "email" in changes:
        body["emailVerified"] = False
    await realm.put("users", user["id"], body=body)


def password_credential(password: str, *, temporary: bool) -> Json:
    return {"type": "password", "value": password, "temporary": temporary}


async def set_password(realm: Realm, user: Json, password: str, *, temporary: bool) -> None:
    """Never for a federated user: a local password would replace the directory's check."""
    await realm.put(
        "users", user["id"], "reset-password", body=password_credential(password, temporary=temporary)
    )


async def has_local_password(realm: Realm, user: Json) -> bool:
    # A directory's password is listed too, but has no id.
    stored = await realm.get("users", user["id"], "credentials")
    return any(credential["type"] == "password" and credential.get("id") for credential in stored)


@dataclass(frozen=True)
class UserColumns:
    """Fills the columns of EDA's Users page, at two requests a user."""

    realm: Realm
    providers: dict[str, str]  # names by id
    keeps_logins: bool

    @classmethod
    async def of(cls, realm: Realm) -> "UserColumns":
        settings = await realm.get()
        logins = settings.get("eventsEnabled") and "LOGIN" in (settings.get("enabledEventTypes") or ["LOGIN"])
        return cls(realm, {found["id"]: found["name"] for found in await providers(realm)}, bool(logins))

    def federation_of(self, user: Json) -> str | None:
        link: str | None = user.get("federationLink")
        return self.providers.get(link, link) if link else None

    async def row(self, user: Json) -> Json:
        """With the keys of a User's status."""
        failures = await self.realm.get("attack-detection", "brute-force", "users", user["id"])
        last_login = "unknown"
        if self.keeps_logins:
            events = await self.realm.get("events", type="LOGIN", user=user["id"], max=1)
            last_login = moment(events[0]["time"]) if events else "never"
        return {
            "username": user["username"],
            "firstName": user.get("firstName"),
            "lastName": user.get("lastName"),
            "enabled": user["enabled"],
            "lastSuccessfulLogin": last_login,
            "federation": self.federation_of(user),
            "failedLogins": failures["numFailures"],
            "lastFailedLogin": moment(failures["lastFailure"]) if failures["lastFailure"] else None,
            "temporarilyDisabled": failures["disabled"] and user["enabled"],
        }


def moment(milliseconds: int) -> str:
    return timestamp(datetime.fromtimestamp(milliseconds / 1000, UTC))
