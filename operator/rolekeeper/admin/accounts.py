"""What an administrator does to one account. Each returns what happened, or raises why not."""

import re

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.names import ADMIN_USER, Json
from rolekeeper.keycloak import accounts, users
from rolekeeper.keycloak.accounts import locked_for_good
from rolekeeper.keycloak.realm import KeycloakError, Realm

_NO_LOCAL_PASSWORD = "a password here would replace the directory's check: change it in the directory"


async def existing_user(realm: Realm, username: str) -> Json:
    user = await users.find_user(realm, username) if username.strip() else None
    if user is None:
        raise RolekeeperError(f"no such user in the realm {realm.name}")
    return user


async def set_password(realm: Realm, user: Json, password: str, *, temporary: bool) -> str:
    _only_local(user, _NO_LOCAL_PASSWORD)
    await users.set_password(realm, user, password, temporary=temporary)
    return "temporary password set" if temporary else "password set"


async def send_reset(realm: Realm, user: Json) -> str:
    _only_local(user, _NO_LOCAL_PASSWORD)
    if not user.get("email") or user["email"].endswith(".invalid"):
        raise RolekeeperError("has no email address to send to: give it one, or use set-password")
    try:
        await realm.put("users", user["id"], "execute-actions-email", body=["UPDATE_PASSWORD"])
    except KeycloakError as error:
        if error.status != 500:
            raise
        raise RolekeeperError(f"check the realm's email settings in Keycloak, which says: {error}") from None
    return f"reset link sent to {user['email']}"


async def unlock(realm: Realm, user: Json, kept_disabled_by: str | None) -> str:
    _not_kept_disabled(kept_disabled_by)
    locked = locked_for_good(user) or (await users.login_failures(realm, user))["disabled"]
    await users.forget_login_failures(realm, user)
    # Read again: with enough failures Keycloak shows any user as locked out, also one whom a person disabled.
    user = await realm.get("users", user["id"])
    if locked_for_good(user):
        await users.set_enabled(realm, user, True)
    elif not user["enabled"]:
        _only_local(user, "is disabled, not locked out: check the account, the directory and its Federation")
        raise RolekeeperError("is disabled, not locked out: `rolekeeper users enable` undoes that")
    return "unlocked" if locked else "was not locked"


async def enable(realm: Realm, user: Json, kept_disabled_by: str | None) -> str:
    _only_local(user, "is enabled in the directory: to end a lockout, use `rolekeeper users unlock`")
    _not_kept_disabled(kept_disabled_by)
    if user["enabled"]:
        return "already enabled"
    await users.set_enabled(realm, user, True)
    return "enabled"


async def disable(realm: Realm, user: Json) -> str:
    _only_local(user, "is disabled in the directory, or left out by the Federation's userSearchFilter")
    return await accounts.disable(realm, user)


async def delete(realm: Realm, user: Json, managed_by: str | None) -> str:
    if user.get("federationLink"):
        return await _delete_imported(realm, user)
    if ADMIN_USER in (user["username"], managed_by):
        raise RolekeeperError("the built-in administrator cannot be deleted")
    if managed_by:
        raise RolekeeperError(
            f"the operator would create it again for the User {managed_by}: "
            "set deletionPolicy: Delete in that resource, and delete the resource"
        )
    await realm.delete("users", user["id"])
    return "deleted"


async def _delete_imported(realm: Realm, user: Json) -> str:
    """Keycloak keeps one who has left the directory, disabled. Any other would lose a second factor."""
    if not user["enabled"] and not await _sees_anyone(realm, user["federationLink"]):
        _only_local(user, "may only seem to have left, since Keycloak sees nobody in that directory")
    if user["enabled"] or await _is_in_directory(realm, user):
        _only_local(user, "would be imported again: delete it in the directory, or filter it out")
    await realm.delete("users", user["id"])
    return "deleted"


async def _sees_anyone(realm: Realm, provider_id: str) -> bool:
    """Not if the directory is down or switched off, or its DN or filter is mistyped."""
    for query in users.STORED_USERS:
        stored = await realm.all("users", **query)
        if any(user["enabled"] and user.get("federationLink") == provider_id for user in stored):
            return True
    return False


async def _is_in_directory(realm: Realm, user: Json) -> bool:
    """Keycloak refuses to change one whom the directory does not show, even to what they are."""
    try:
        await users.update_user(realm, user, {"enabled": False})
    except KeycloakError as error:
        if error.status != 400:
            raise
        return not re.search("read.?only", str(error), re.IGNORECASE)
    return True


def _only_local(user: Json, why: str) -> None:
    if user.get("federationLink"):
        raise RolekeeperError(f"is a federated user, and {why}")


def _not_kept_disabled(resource: str | None) -> None:
    if resource:
        raise RolekeeperError(
            f"the User {resource} says enabled: false, which the operator enforces: set it to true there"
        )
