"""Sessions, for the command and in the shape of EDA's API."""

from rolekeeper.admin.errors import NotFound
from rolekeeper.admin.guard import Guard
from rolekeeper.admin.plans import Plan, Undo
from rolekeeper.admin.site import Page, Site
from rolekeeper.api.names import Json
from rolekeeper.api.text import brief
from rolekeeper.keycloak.realm import Realm
from rolekeeper.keycloak.sessions import end_session, list_sessions
from rolekeeper.keycloak.users import find_user


async def rows(realm: Realm, username: str | None) -> list[Json] | None:
    """None if there is no such user."""
    user = await find_user(realm, username) if username is not None and username.isprintable() else None
    if username is not None and user is None:
        return None
    return [
        {
            **{key: value for key, value in s.items() if key != "userId"},
            "clients": sorted(s["clients"].values()),
        }
        for s in await list_sessions(realm, user)
    ]


async def listed(site: Site, page: Page, uuid: str | None = None) -> list[Json]:
    sessions = await list_sessions(site.realm, None if uuid is None else await site.by_id("users", uuid))
    return [_view(session) for session in page.of(sessions, lambda session: session["username"])]


def _view(session: Json) -> Json:
    clients = [{"id": uuid, "name": name} for uuid, name in sorted(session["clients"].items())]
    return {**session, "ipAddress": session["ipAddress"] or "", "clients": clients}


async def end(guard: Guard, session_id: str) -> Plan:
    site = guard.site
    # Keycloak cannot be asked whose session it is.
    session = next((s for s in await list_sessions(site.realm) if s["id"] == session_id), None)
    if session is None:
        raise NotFound(f"there is no session {brief(session_id)}")
    await guard.account(await site.realm.get("users", session["userId"]))

    async def apply(_: Undo) -> None:
        await end_session(site.realm, session_id)

    return Plan(_view(session), None, apply)
