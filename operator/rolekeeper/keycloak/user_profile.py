"""Gets an update past the realm's user profile.

Keycloak validates a user's whole profile on any update, so one that breaks a rule cannot even be disabled.
But it excuses an unchanged value that the caller may not edit. So for the length of one request,
administrators may edit none. No rule is loosened, and no user's data is touched.
"""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from rolekeeper.api.names import Json
from rolekeeper.keycloak.realm import KeycloakError, Realm, Unavailable

_PROFILE = ("users", "profile")
_FROZEN = "rolekeeper.io/frozen"  # on each attribute, so that a crash leaves word of what to undo


@asynccontextmanager
async def profile_frozen(realm: Realm) -> AsyncIterator[None]:
    async with realm.changing_profile:
        profile = await realm.get(*_PROFILE)
        for attribute in profile["attributes"]:
            editors = attribute.get("permissions", {}).get("edit", [])
            if "admin" in editors:
                editors.remove("admin")
                attribute.setdefault("annotations", {})[_FROZEN] = "true"
        try:
            await realm.put(*_PROFILE, body=profile)
            yield
        finally:
            await _thaw(realm)


async def restore_profile(realm: Realm) -> None:
    """After a crash. A refusal holds up nothing."""
    try:
        async with realm.changing_profile:
            await _thaw(realm)
    except KeycloakError as error:
        if isinstance(error, Unavailable):
            raise


async def _thaw(realm: Realm) -> None:
    profile: Json = await realm.get(*_PROFILE)
    frozen = [attribute for attribute in profile["attributes"] if _FROZEN in attribute.get("annotations", {})]
    for attribute in frozen:
        attribute.setdefault("permissions", {}).setdefault("edit", []).append("admin")
        del attribute["annotations"][_FROZEN]
        if not attribute["annotations"]:
            del attribute["annotations"]
    if frozen:
        await realm.put(*_PROFILE, body=profile)
