"""Users and their sessions."""

from typing import Annotated, Literal

from fastapi import APIRouter, Body, Query, Response
from fastapi.responses import JSONResponse

from rolekeeper.admin import sessions, users
from rolekeeper.admin.plans import ListEdit
from rolekeeper.api.names import Json
from rolekeeper.console.rest.calls import (
    Here,
    Paging,
    Partial,
    Write,
    check_uuid,
    item,
    reading,
    writing,
)
from rolekeeper.console.rest.models import Credentials, NewUser, Session, User

router = APIRouter(tags=["users"])

Exactly = Annotated[str | None, Query(max_length=255, description="Only with exactly this, in any case.")]
GroupIds = Annotated[list[str], Body(description="The groups' uuids.")]
_NOT_FIELDS = ("uuid", "password", "groups", "maxSessions", "status")


def _echo(body: User, view: Json) -> Json:
    """Keycloak puts names in lower case, and a user may have more groups than were sent."""
    places = {uuid: place for place, uuid in enumerate(body.groups or ())}
    spelt = {k: v for k, v in body.given().items() if k in ("username", "email") and v.lower() == view[k]}
    return spelt | {"groups": sorted(view["groups"], key=lambda uuid: places.get(uuid, len(places)))}


@router.get("/users", **reading("adminGetUsers", list[User]))
async def list_users(
    site: Here, page: Paging, username: Exactly = None, email: Exactly = None, partial: Partial = False
) -> Response:
    return JSONResponse(await users.listed(site, page, username, email, partial=partial))


@router.post("/users", **writing("adminCreateUser", User, 201))
async def create_user(write: Write, body: NewUser) -> Response:
    fields = body.given(*_NOT_FIELDS, "username") | {"enabled": body.enabled}
    return await write(
        lambda guard: users.create(guard, body.username, fields, body.groups or (), body.password),
        201,
        lambda view: _echo(body, view),
    )


@router.get("/users/{uuid}", **reading("adminGetUser", User))
async def read_user(site: Here, uuid: str) -> Response:
    return item(await users.read(site, uuid))


@router.put("/users/{uuid}", **writing("adminModifyUser", User, 200))
async def change_user(write: Write, uuid: str, body: User) -> Response:
    check_uuid(body.uuid, uuid)
    groups = None if body.groups is None else ListEdit("replace", body.groups)
    return await write(
        lambda guard: users.edit(guard, uuid, body.given(*_NOT_FIELDS), groups, body.password or None),
        200,
        lambda view: _echo(body, view),
    )


@router.delete("/users/{uuid}", **writing("adminDeleteUser"))
async def delete_user(write: Write, uuid: str) -> Response:
    return await write(lambda guard: users.delete(guard, uuid))


@router.post("/users/{uuid}/groups", **writing("adminAddGroupsToUser"))
async def join_groups(write: Write, uuid: str, groups: GroupIds) -> Response:
    return await write(lambda guard: users.edit(guard, uuid, {}, ListEdit("add", groups)))


@router.put("/users/{uuid}/groups", **writing("adminSetGroupsOfUser"))
async def replace_local_groups(write: Write, uuid: str, groups: GroupIds) -> Response:
    return await write(lambda guard: users.edit(guard, uuid, {}, ListEdit("replace", groups)))


@router.delete("/users/{uuid}/groups", **writing("adminRemoveGroupsFromUser"))
async def leave_groups(write: Write, uuid: str, groups: GroupIds) -> Response:
    return await write(lambda guard: users.edit(guard, uuid, {}, ListEdit("remove", groups)))


@router.put("/users/{uuid}/resetpassword", **writing("adminSetUserPassword"))
async def set_password(write: Write, uuid: str, body: Credentials) -> Response:
    return await write(lambda guard: users.set_password(guard, uuid, body.value, temporary=body.temporary))


@router.put("/users/{uuid}/actionemails", **writing("adminExecuteEmailActions"))
async def send_reset_link(
    write: Write, uuid: str, _actions: Annotated[list[Literal["UPDATE_PASSWORD"]], Body(min_length=1)]
) -> Response:
    return await write(lambda guard: users.send_reset(guard, uuid))


@router.post("/users/{uuid}/unlock", **writing("adminUnlockUser"))
async def unlock_user(write: Write, uuid: str) -> Response:
    return await write(lambda guard: users.unlock(guard, uuid))


@router.post("/users/{uuid}/logout", **writing("adminLogoutUser"))
async def log_user_out(write: Write, uuid: str) -> Response:
    return await write(lambda guard: users.log_out(guard, uuid))


@router.get("/users/{uuid}/sessions", **reading("adminGetUserSessions", list[Session]))
async def list_sessions_of_user(site: Here, page: Paging, uuid: str) -> Response:
    return JSONResponse(await sessions.listed(site, page, uuid))


@router.get("/sessions", **reading("adminGetSessions", list[Session]))
async def list_sessions(site: Here, page: Paging) -> Response:
    return JSONResponse(await sessions.listed(site, page))


@router.delete("/sessions/{uuid}", **writing("adminDeleteSession"))
async def end_session(write: Write, uuid: str) -> Response:
    return await write(lambda guard: sessions.end(guard, uuid))
