"""Gets an update past the realm's user profile.

Keycloak validates a user's whole profile on any update, so one that breaks a rule cannot even be disabled.
But it excuses an unchanged value that the caller may not edit. So for the length of one request,
administrators may edit none. No rule is loosened, and no user's data is touched.
"""

import secrets
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from rolekeeper.api.names import Json
from rolekeeper.keycloak.realm import KeycloakError, Realm, Unavailable

_PROFILE = ("users", "profile")
_FROZEN = "rolekeeper.io/frozen"  # on each attribute, so that a crash leaves word of what to undo
_ABANDONED_AFTER_SECONDS = 20  # less than the default resync


@asynccontextmanager
async def profile_frozen(realm: Realm) -> AsyncIterator[None]:
    async with realm.changing_profile:
        profile, mark = await realm.get(*_PROFILE), secrets.token_hex(8)
        for attribute in profile["attributes"]:
            editors = attribute.get("permissions", {}).get("edit", [])
            if "admin" in editors:
                editors.remove("admin")
                attribute.setdefault("annotations", {})[_FROZEN] = mark
        try:
            await realm.put(*_PROFILE, body=profile)
            yield
        finally:
            await _thaw(realm)


class ProfileRestorer:
    """Ends a freeze that a crash has left. A new one may be a command's or the console's, and in use."""

    def __init__(self) -> None:
        self._first_seen: dict[str, float] = {}  # by mark

    async def restore(self, realm: Realm) -> None:
        """A refusal holds up nothing."""
        try:
            async with realm.changing_profile:
                attributes, now = (await realm.get(*_PROFILE))["attributes"], time.monotonic()
                marks = (attribute.get("annotations", {}).get(_FROZEN) for attribute in attributes)
                self._first_seen = {str(m): self._first_seen.get(str(m), now) for m in marks if m}
                if now - max(self._first_seen.values(), default=now) >= _ABANDONED_AFTER_SECONDS:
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
