"""Sessions. Keycloak lists them by client, and keeps the offline ones apart."""

from collections.abc import AsyncGenerator
from contextlib import aclosing

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.names import Json
from rolekeeper.keycloak.realm import KeycloakError, Realm, Unavailable
from rolekeeper.keycloak.users import moment


async def list_sessions(realm: Realm, user: Json | None = None) -> list[Json]:
    """`clients` has their names by id."""
    rows: dict[tuple[str, bool], Json] = {}
    async for offline, sessions in _batches(realm, user):
        for session in sessions:
            row = rows.setdefault((session["id"], offline), _row(session, offline))
            row["clients"].update(session["clients"])
    return sorted(rows.values(), key=lambda row: (row["username"], row["start"], row["id"]))


async def is_alive(realm: Realm, user: Json, session_id: str) -> bool:
    async with aclosing(_batches(realm, user)) as batches:
        async for _, sessions in batches:
            if any(session["id"] == session_id for session in sessions):
                return True
    return False


async def end_session(realm: Realm, session_id: str) -> str:
    # One id can stand for an ordinary session and an offline one.
    ended = [await realm.delete("sessions", session_id, isOffline=offline) for offline in (False, True)]
    if not any(ended):
        raise RolekeeperError(f"no such session in the realm {realm.name}")
    return "logged out"


async def end_sessions_of(realm: Realm, user: Json) -> str:
    sessions = await list_sessions(realm, user)
    await realm.post("users", user["id"], "logout")
    for session in sessions:
        if session["offline"]:  # these outlive a logout
            await realm.delete("sessions", session["id"], isOffline=True)
    return f"logged out of {len(sessions)} session{'' if len(sessions) == 1 else 's'}"


async def try_to_end_sessions(realm: Realm, user: Json) -> bool:
    """Beside another means of revocation, which a refusal here must not hold up."""
    try:
        await end_sessions_of(realm, user)
    except Unavailable:
        raise
    except KeycloakError:
        return False
    return True


async def _batches(realm: Realm, user: Json | None) -> AsyncGenerator[tuple[bool, list[Json]], None]:
    if user:
        yield False, await realm.get("users", user["id"], "sessions")
    for client in await realm.get("client-session-stats"):
        if int(client["active"]) and not user:
            yield False, await realm.all("clients", client["id"], "user-sessions")
        if int(client["offline"]) and user:
            yield True, await realm.get("users", user["id"], "offline-sessions", client["id"])
        elif int(client["offline"]):
            yield True, await realm.all("clients", client["id"], "offline-sessions")


def _row(session: Json, offline: bool) -> Json:
    return {
        "id": session["id"],
        "userId": session["userId"],
        "username": session["username"],
        "ipAddress": session.get("ipAddress"),
        "start": moment(session["start"]),
        "lastAccess": moment(session["lastAccess"]),
        "clients": {},
        "offline": offline,
    }
