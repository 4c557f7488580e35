"""Users."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import replace
from functools import partial

from fastapi import APIRouter, Response

from rolekeeper.admin import reach, user_pages, users
from rolekeeper.admin.errors import Invalid
from rolekeeper.admin.guard import Guard
from rolekeeper.admin.owners import owner_of
from rolekeeper.admin.plans import ListEdit, Plan
from rolekeeper.admin.site import for_each
from rolekeeper.admin.user_edits import is_built_in
from rolekeeper.admin.user_list import Filter
from rolekeeper.admin.user_resources import UserResources
from rolekeeper.api.groups import is_directory_path
from rolekeeper.api.names import Json
from rolekeeper.api.text import brief
from rolekeeper.console.pages import bulk
from rolekeeper.console.pages.edits import Editor, version
from rolekeeper.console.pages.forms import Field, Form, Section
from rolekeeper.console.pages.listing import Listing
from rolekeeper.console.pages.rendering import link
from rolekeeper.console.pages.sections.access import effective
from rolekeeper.console.pages.visit import Visit, Visiting, route
from rolekeeper.console.pages.writes import Write
from rolekeeper.keycloak.accounts import locked_for_good
from rolekeeper.keycloak.groups import find_group, groups_of
from rolekeeper.kube.client import KubeError

router = APIRouter(prefix="/users")

_COLUMNS = {
    "username": "Username",
    "firstName": "First name",
    "lastName": "Last name",
    "enabled": "Enabled",
    "lastSuccessfulLogin": "Last successful login (UTC)",
    "federation": "Federated user",
    "failedLogins": "Failed logins since successful login",
    "lastFailedLogin": "Last failed login (UTC)",
    "temporarilyDisabled": "Temporarily disabled",
}
_PROFILE = [
    Field("firstName", "First name", required=True),
    Field("lastName", "Last name", required=True),
    Field("email", "Email address", hint="Where a password reset is sent.", required=True),
    Field("enabled", "Enabled", "checkbox", "A disabled user cannot log in."),
]
_USERNAME = Field("username", "Username", required=True)
_PASSWORD = Section(
    "Password",
    [
        Field("password", "Password", "password", longest=1024),
        Field("repeated", "Password again", "password", longest=1024),
        Field("temporary", "Temporary", "checkbox", "The user must choose another at the next login."),
    ],
)
_GROUPS = Section("Groups", [Field("groups", "Assigned user groups", "picker", suggest="local-groups")])


@router.get("")
async def list_users(visit: Visiting) -> Response:
    visit.need("GET", "users")
    listing, state = Listing.of(visit, _COLUMNS), visit.asked("state", ["", "enabled", "disabled", "locked"])
    wanted = Filter(
        text=listing.search,
        federated={"local": False, "federated": True}.get(visit.asked("origin", ["", "local", "federated"])),
        group=visit.asked("group") or None,
        enabled=state == "enabled",
        disabled=state == "disabled",
        locked=state == "locked",
    )
    page = await user_pages.page(
        visit.site, wanted, listing.order, listing.descending, listing.first, listing.size
    )
    listing = replace(listing, rows=page.rows, size=page.size, more=page.more, total=page.total)
    return visit.page("users", listing=listing, page=page)


def _password(form: Form) -> str:
    values = form.values(_PASSWORD.fields)
    if values["password"] != values["repeated"]:
        raise Invalid("repeated: differs from the password")
    return str(values["password"])


async def _group_ids(visit: Visit, held: dict[str, Json], names: dict[str, str]) -> list[str]:
    """Of the groups in the form. `names` learns them too."""

    async def find(name: str) -> Json:
        if not (group := held.get(f"/{name}") or await find_group(visit.site.realm, name)):
            raise Invalid(f"groups: there is no local group {brief(name)}")
        return group

    groups = await for_each(visit.form.picked("groups"), find)
    names |= {group["id"]: group["path"][1:] for group in (*held.values(), *groups)}
    return [group["id"] for group in groups]


def _creator(visit: Visit, names: dict[str, str]) -> Editor:
    sections = [Section("User information", [_USERNAME, *_PROFILE]), _PASSWORD, _GROUPS]
    return Editor(visit=visit, title="Create a user", cancel="/users", sections=sections, names=names)


@router.get("/_new")
async def new_user(visit: Visiting) -> Response:
    visit.need("POST", "users")
    return _creator(visit, {}).show(Form.of({"enabled": True, "temporary": True}))


@router.post("/_new")
async def create_user(visit: Visiting) -> Response:
    form, names = visit.form, dict[str, str]()

    async def planning(guard: Guard) -> Plan:
        values, password = form.values([_USERNAME, *_PROFILE]), _password(form) or None
        groups, temporary = await _group_ids(visit, {}, names), bool(form.raw("temporary"))
        return await users.create(
            guard, values.pop("username"), values, groups, password, temporary=temporary
        )

    return await _creator(visit, names).submit(
        Write("/core/admin/users", [route("POST", "users")], planning),
        lambda user: visit.redirect(link("users", user["uuid"]), f"Created the user {user['username']}."),
    )


@router.post("/_act")
async def act_on_users(visit: Visiting) -> Response:
    form = visit.form

    def each(method: str, below: str, act: Callable[[Guard, str], Awaitable[Plan]]) -> Callable[[str], Write]:
        return lambda uuid: Write(
            uuid, [route(method, "users", uuid, *filter(None, [below]))], lambda guard: act(guard, uuid)
        )

    def check_password() -> None:
        if not _password(form):
            raise Invalid("password: is required")

    if not form.raw("action"):
        form.set("temporary", "on")
    setting = partial(
        users.set_password,
        password=form.raw("password"),
        temporary=bool(form.raw("temporary")),
        field="password",
    )
    actions = {
        "disable": bulk.Action(
            "Disable {}",
            "Disabled",
            each("PUT", "", partial(users.edit, fields={"enabled": False})),
            "They can no longer log in, and their sessions end.",
        ),
        "enable": bulk.Action(
            "Enable {}",
            "Enabled",
            each("PUT", "", partial(users.edit, fields={"enabled": True})),
            "They can log in again, with the access of their groups.",
        ),
        "delete": bulk.Action(
            "Delete {}",
            "Deleted",
            each("DELETE", "", users.delete),
            "Their passwords, second factors, memberships and sessions are lost for good.",
            destructive=True,
        ),
        "password": bulk.Action(
            "Set the password of {}",
            "Set the password of",
            each("PUT", "resetpassword", setting),
            "The present password stops working.",
            section=_PASSWORD,
            check=check_password,
        ),
        "reset": bulk.Action(
            "Send a reset link to {}", "Sent a reset link to", each("PUT", "actionemails", users.send_reset)
        ),
        "unlock": bulk.Action("Unlock {}", "Unlocked", each("POST", "unlock", users.unlock)),
        "logout": bulk.Action("Log out {}", "Logged out", each("POST", "logout", users.log_out)),
    }
    return await bulk.act(visit, "user", actions, "/users")


async def _resource(visit: Visit, user: Json) -> Json | None:
    """Disabling a user works with Kubernetes down, so their page must show."""
    try:
        return (await UserResources.read(visit.site.kube, visit.site.namespace)).of(user)
    except KubeError:
        return None


@router.get("/{uuid}")
async def show_user(visit: Visiting, uuid: str) -> Response:
    visit.need("GET", "users", uuid)
    site, user = visit.site, await visit.site.by_id("users", uuid)
    (view,), held, resource = await asyncio.gather(
        users.views(site, [user]), groups_of(site.realm, user), _resource(visit, user)
    )
    access = None
    if visit.may("GET", "groups") or uuid == visit.me.caller.user_id:
        trusted = visit.trusts_realm_roles
        access = await effective(
            site.rules(), await reach.principal_of(site, user, trust_realm_roles=trusted)
        )
    return visit.page(
        "user",
        user=view,
        groups=[group for _, group in sorted(held.items())],
        access=access,
        locked_for_good=locked_for_good(user),
        built_in=is_built_in(user, resource),
        owner=resource and owner_of(resource),
    )


async def _editor(visit: Visit, uuid: str, names: dict[str, str]) -> tuple[Editor, dict[str, Json]]:
    """With the user's groups."""
    visit.need("GET", "users", uuid)
    visit.need("PUT", "users", uuid)
    user = await visit.site.by_id("users", uuid)
    # An old account may lack these, and need not get them with every other change.
    profile = [replace(one, required=False, fixed="federationLink" in user) for one in _PROFILE]
    groups = replace(_GROUPS, fields=[replace(_GROUPS.fields[0], fixed=is_built_in(user, None))])
    sections = [Section("User information", [replace(_USERNAME, fixed=True), *profile]), groups]
    title = f"Edit the user {user['username']}"
    editor = Editor(visit=visit, title=title, cancel=link("users", uuid), sections=sections, names=names)
    return editor, await groups_of(visit.site.realm, user)


@router.get("/{uuid}/edit")
async def edit_user(visit: Visiting, uuid: str) -> Response:
    editor, held = await _editor(visit, uuid, {})
    view = await users.read(visit.site, uuid)
    local = sorted(path[1:] for path in held if not is_directory_path(path))
    return editor.show(Form.of({**view, "groups": local, "seen": version(view)}))


@router.post("/{uuid}/edit")
async def save_user(visit: Visiting, uuid: str) -> Response:
    names: dict[str, str] = {}
    editor, held = await _editor(visit, uuid, names)

    async def planning(guard: Guard) -> Plan:
        values = visit.form.values(one for one in editor.sections[0].fields if not one.fixed)
        if not (values.get("enabled") or (await visit.site.by_id("users", uuid))["enabled"]):
            values.pop("enabled", None)  # or a lockout, which reads as disabled, would become a disabling
        return await users.edit(
            guard, uuid, values, ListEdit("replace", await _group_ids(visit, held, names))
        )

    return await editor.submit(
        Write(uuid, [route("PUT", "users", uuid)], planning),
        lambda user: visit.redirect(editor.cancel, f"Saved the user {user['username']}."),
    )
