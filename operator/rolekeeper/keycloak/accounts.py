"""Disables a local account, whatever state it is in."""

from rolekeeper.api.names import Json
from rolekeeper.keycloak import users
from rolekeeper.keycloak.groups import groups_of, leave_groups
from rolekeeper.keycloak.realm import KeycloakError, NotRevoked, Realm, Unavailable
from rolekeeper.keycloak.sessions import try_to_end_sessions

_PERMANENT_LOCKOUT = "permanentLockout"


def locked_for_good(user: Json) -> bool:
    reasons = user.get("attributes", {}).get("disabledReason", [])  # repeated, if logins failed at once
    return not user["enabled"] and set(reasons) == {_PERMANENT_LOCKOUT}


async def disable(realm: Realm, user: Json) -> str:
    """Always sent: before Keycloak 26, a user who is only locked out for a while reads as disabled."""
    try:
        if locked_for_good(user):
            # Only enabling makes Keycloak forget that it was a lockout, which `unlock` would undo.
            await users.set_enabled(realm, user, True)
        await users.set_enabled(realm, user, False)
    except Unavailable as error:
        raise type(error)(error.status, f"{user['username']} may be enabled now: {error}") from None
    except KeycloakError as error:
        done = await _withdraw_all_else(realm, user)
        raise NotRevoked(error.status, f"{user['username']} can still log in: {error}; {done}") from None
    left = "" if await try_to_end_sessions(realm, user) else ", but Keycloak refuses to end the sessions"
    if locked := (await users.login_failures(realm, user))["disabled"]:
        await users.forget_login_failures(realm, user)  # so that from now on, disabled means disabled
    return ("disabled" if user["enabled"] or locked or locked_for_good(user) else "already disabled") + left


async def _withdraw_all_else(realm: Realm, user: Json) -> str:
    """Returns what was done."""
    try:
        held = await groups_of(realm, user)
        await leave_groups(realm, user, held.values())
        groups = f"taken out of {', '.join(held)}" if held else "in no group"
    except KeycloakError as error:
        groups = f"groups are left, since {error}"
    return f"{groups}; {'logged out' if await try_to_end_sessions(realm, user) else 'sessions are left'}"
