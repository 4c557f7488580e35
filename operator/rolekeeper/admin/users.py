"""Users, in the shape of EDA's API. No User resource is made, and no password is stored in Kubernetes."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Sequence
from dataclasses import replace

from rolekeeper.admin import accounts, user_edits
from rolekeeper.admin.access import user_changes
from rolekeeper.admin.directories import failing_directories, unseen_users
from rolekeeper.admin.errors import AlreadyExists, BuiltIn, Conflict, Federated, Incomplete, Invalid, NotFound
from rolekeeper.admin.guard import Guard
from rolekeeper.admin.manifests import RETAINED, Manifest
from rolekeeper.admin.plans import ListEdit, Plan, Undo
from rolekeeper.admin.resources import Resources, delete_after_operator, named
from rolekeeper.admin.site import Page, Site, for_each
from rolekeeper.admin.user_edits import UserEdit, draft_user, is_built_in
from rolekeeper.admin.user_list import matching_users, searched_text
from rolekeeper.admin.user_resources import UserResources
from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.groups import is_directory_path
from rolekeeper.api.names import ADMIN_USER, BIND_PASSWORDS_SECRET, Json
from rolekeeper.keycloak.groups import groups_of
from rolekeeper.keycloak.realm import KeycloakError, Unavailable
from rolekeeper.keycloak.sessions import end_sessions_of
from rolekeeper.keycloak.users import (
    DirectoryFails,
    UserColumns,
    find_by_email,
    find_user,
    password_credential,
)
from rolekeeper.kube.client import KubeError
from rolekeeper.kube.resources import USERS

PROFILE = ("firstName", "lastName", "email")


async def listed(
    site: Site, page: Page, username: str | None, email: str | None, *, partial: bool
) -> list[Json]:
    """Reading the list imports the directories' users. With `partial`, a directory may fail."""
    found: list[Json] = []
    failure = None
    try:
        if username is not None:
            found = [user] if username.strip() and (user := await find_user(site.realm, username)) else []
        elif email is not None:
            found = await find_by_email(site.realm, email) if email.strip() else []
    except DirectoryFails as error:
        failure = str(error)
    # A directory that is down looks empty, and shows those whom it has had as disabled.
    certain = found and all(user["enabled"] or not user.get("federationLink") for user in found)
    unseen = (
        []
        if certain
        else await unseen_users(site.kube, site.realm, site.namespace, only_secret=BIND_PASSWORDS_SECRET)
    )
    if (unseen or failure) and not partial:
        raise Incomplete(f"{'; '.join(unseen) or failure}. Add partial=true for the users that can be seen")
    if username is None and email is None:
        found = await matching_users(site.realm, page.search, partial=partial)
    elif failure and username is None:  # a name would have been found among those that Keycloak has
        found = await matching_users(site.realm, email or "", partial=True)
    found = [user for user in found if email is None or user.get("email", "") == email.lower()]
    return await views(site, page.of(sorted(found, key=lambda user: user["username"]), searched_text))


async def read(site: Site, uuid: str) -> Json:
    return (await views(site, [await site.by_id("users", uuid)]))[0]


async def views(site: Site, users: Sequence[Json]) -> list[Json]:
    if not users:
        return []
    columns = await UserColumns.of(site.realm)

    async def view(user: Json) -> Json:
        row, groups = await asyncio.gather(columns.row(user), groups_of(site.realm, user))
        last_login, link = row["lastSuccessfulLogin"], user.get("federationLink")
        status = {
            "lastSuccessfulLogin": None if last_login in ("never", "unknown") else last_login,
            "lastFailedLogin": row["lastFailedLogin"],
            "failedLoginSinceSuccessfulLogin": row["failedLogins"],
            "temporarilyDisabled": row["temporarilyDisabled"],
            "isFederatedUser": bool(link),
            "federationProviderName": row["federation"],
            "federationProviderUUID": link,
        }
        known = {key: value for key, value in status.items() if value is not None}
        return {**_view(user, groups.values()), "status": known}

    return await for_each(users, view)


def _view(user: Json, groups: Iterable[Json]) -> Json:
    return {
        "uuid": user["id"],
        "username": user["username"],
        **{key: user.get(key) or "" for key in PROFILE},
        "enabled": user["enabled"],
        "maxSessions": 0,
        "groups": sorted(group["id"] for group in groups),
    }


async def create(
    guard: Guard,
    username: str,
    fields: Json,
    group_ids: Sequence[str],
    password: str | None,
    *,
    temporary: bool = False,
) -> Plan:
    """In one request to Keycloak, so that it cannot half fail."""
    site, username = guard.site, username.lower()
    if resource := (await UserResources.read(site.kube, site.namespace)).by_name_or_id.get(username):
        raise AlreadyExists(
            f"username: the User {resource['metadata']['name']} stands for {username} already"
        )
    groups = await _groups(site, group_ids)
    await guard.new_account(username)
    for group in groups:
        if is_directory_path(group["path"]):
            raise Federated(
                f"groups: {group['path']} is a directory's group, which is joined in the directory"
            )
        if "/" in group["name"]:  # Keycloak would take the path for that of a subgroup
            raise Invalid(f"groups: {group['name']} has a / in its name: add the user to it afterwards")
        await guard.joining(group)
    body = {"username": username, **fields, "groups": [group["path"] for group in groups]}
    credentials = [password_credential(password, temporary=temporary)] if password else []

    async def apply(_: Undo) -> Json:
        try:
            uuid = await site.realm.create("users", body={**body, "credentials": credentials})
        except KeycloakError as error:
            if error.status == 409:
                raise AlreadyExists(f"username or email: {error}") from None
            # Keycloak asks each directory for the name, and does not say that one has failed.
            if str(error) == "Could not create user" and (failing := await failing_directories(site.realm)):
                raise Incomplete(
                    f"Keycloak makes no user while it cannot ask the directory {', '.join(failing)} "
                    "for one of that name: mend that, or switch it off"
                ) from None
            if error.status == 500 and (  # as for a userDN that is no DN
                unseen := await unseen_users(
                    site.kube, site.realm, site.namespace, only_secret=BIND_PASSWORDS_SECRET
                )
            ):
                raise Incomplete(f"Keycloak cannot tell if the name is free: {'; '.join(unseen)}") from None
            raise
        try:
            return await read(site, uuid)
        except Unavailable:  # it is made, and cannot be taken back now
            return _view({**body, "id": uuid}, groups)

    after = {"username": username, **fields, "groups": list(group_ids), "passwordSet": bool(password)}
    declared = draft_user(site, username, {**fields, "groups": [group["path"][1:] for group in groups]})
    manifest = Manifest(
        declared, note="A password is never written here: refer to a Secret in spec.password."
    )
    paths = [group["path"] for group in (*groups, *await site.realm.get("default-groups"))]
    return Plan(None, after, apply, await user_changes(guard.rules, username, (), paths), [manifest])


async def edit(
    guard: Guard, uuid: str, fields: Json, groups: ListEdit | None = None, password: str | None = None
) -> Plan:
    """What `fields` leaves out stays. Replacing the groups replaces only the local ones."""
    site = guard.site
    user = await site.by_id("users", uuid)
    if str(fields.get("username", user["username"])).lower() != user["username"] and not await _goes_by_email(
        site, user
    ):
        raise Invalid(f"username: cannot be changed from {user['username']}")
    held = await groups_of(site.realm, user)
    join, leave = await _moves(site, held, groups) if groups else ([], [])
    wanted = {key: fields[key] for key in PROFILE if key in fields}
    if "email" in wanted:
        wanted["email"] = wanted["email"].lower()  # as Keycloak stores it
    profile = {key: value for key, value in wanted.items() if value != (user.get(key) or "")}
    enabled = fields.get("enabled")
    # One who reads as disabled may only be locked out, or have sessions that an earlier try has left.
    if enabled == user["enabled"] and (enabled or user.get("federationLink")):
        enabled = None
    change = UserEdit(guard, user, None, profile, enabled, password, join, leave)
    try:
        change = replace(change, resource=(await UserResources.read(site.kube, site.namespace)).of(user))
    except KubeError:
        if change != UserEdit(guard, user, None, enabled=False, join=[], leave=[]):  # that waits for nothing
            raise
    await change.check()

    async def apply(undo: Undo) -> Json:
        await change.apply(undo)
        return await read(site, uuid)

    later = {**held, **{group["path"]: group for group in join}}
    later = {path: group for path, group in later.items() if path not in [left["path"] for left in leave]}
    after = _view({**user, **profile, "enabled": fields.get("enabled", user["enabled"])}, later.values())
    paths = (held if user["enabled"] else ()), (later if after["enabled"] else ())
    changes = await user_changes(guard.rules, user["username"], *paths)
    changes = [c for c in changes if after["enabled"] or not c.widening]  # the end of a denial gives no login
    return Plan(
        _view(user, held.values()),
        after | ({"passwordSet": True} if password else {}),
        apply,
        changes,
        [change.manifest(held)],
    )


async def _goes_by_email(site: Site, user: Json) -> bool:
    """Keycloak then renames a user with each new address, so a retry has the earlier name."""
    is_named_so = user["username"] == user.get("email")
    return is_named_so and bool((await site.realm.get()).get("registrationEmailAsUsername"))


async def _moves(site: Site, held: dict[str, Json], edit: ListEdit) -> tuple[list[Json], list[Json]]:
    """The groups to join, and those to leave."""
    by_id = {group["id"]: group for group in held.values()}
    others = await _groups(site, [uuid for uuid in edit.items if uuid not in by_id])
    wanted = edit.applied_to(list(by_id))
    leave = [group for uuid, group in by_id.items() if uuid not in wanted]
    if edit.verb == "replace":
        leave = [group for group in leave if not is_directory_path(group["path"])]
    return [] if edit.verb == "remove" else others, leave


async def _groups(site: Site, uuids: Sequence[str]) -> list[Json]:
    try:
        return await for_each(list(dict.fromkeys(uuids)), lambda uuid: site.by_id("groups", uuid))
    except NotFound as error:
        raise Invalid(f"groups: {error}") from None


async def delete(guard: Guard, uuid: str) -> Plan:
    site = guard.site
    user = await site.by_id("users", uuid)
    held = await groups_of(site.realm, user)
    await guard.account(user, held)
    known = await UserResources.read(site.kube, site.namespace)
    resources = known.all_of(user)
    if user.get("federationLink"):
        resources = []  # they only give groups, and make no user
        if user["enabled"]:
            raise Federated(f"{user['username']} would be imported again: delete it in the directory")
    elif is_built_in(user, known.of(user)):
        raise BuiltIn(f"the built-in {ADMIN_USER} cannot be deleted")
    for resource in resources:
        guard.writing(resource)

    async def apply(undo: Undo) -> None:
        for resource in resources:
            await Resources(site.kube, USERS, site.namespace).destroy(resource)
            undo.keep(f"deleting {named(resource)}")
        if resources:
            await delete_after_operator(site, "users", uuid)
        elif user.get("federationLink"):
            await _about(user, accounts.delete(site.realm, user, None))
        else:  # an earlier try may have set the operator to it
            await site.delete("users", uuid)

    changes = await user_changes(guard.rules, user["username"], held, ())
    removed = [Manifest(resource, removed=True, note=RETAINED) for resource in resources]
    return Plan(_view(user, held.values()), None, apply, [c for c in changes if not c.widening], removed)


async def set_password(
    guard: Guard, uuid: str, password: str, *, temporary: bool, field: str = "value"
) -> Plan:
    async def act(user: Json) -> None:
        await user_edits.set_password(guard.site.realm, user, password, temporary=temporary, field=field)

    return await _action(guard, uuid, act, {"passwordSet": True, "temporary": temporary}, only_local=True)


async def send_reset(guard: Guard, uuid: str) -> Plan:
    await guard.site.check_issuer()
    return await _action(
        guard,
        uuid,
        lambda user: accounts.send_reset(guard.site.realm, user),
        {"resetSent": True},
        only_local=True,
    )


async def unlock(guard: Guard, uuid: str) -> Plan:
    site = guard.site
    resources = await UserResources.read(site.kube, site.namespace)
    return await _action(
        guard,
        uuid,
        lambda user: accounts.unlock(site.realm, user, resources.keeping_disabled(user)),
        {"locked": False},
    )


async def log_out(guard: Guard, uuid: str) -> Plan:
    return await _action(guard, uuid, lambda user: end_sessions_of(guard.site.realm, user), {"sessions": []})


async def _action(
    guard: Guard,
    uuid: str,
    act: Callable[[Json], Awaitable[object]],
    result: Json,
    *,
    only_local: bool = False,
) -> Plan:
    user = await guard.site.by_id("users", uuid)
    held = await groups_of(guard.site.realm, user)
    await guard.account(user, held)
    if only_local and user.get("federationLink"):
        raise Federated(f"{user['username']} is a federated user, whose password is changed in the directory")

    async def apply(_: Undo) -> None:
        await _about(user, act(user))

    before = _view(user, held.values())
    return Plan(before, before | result, apply)


async def _about(user: Json, work: Awaitable[object]) -> None:
    """The commands put the user's name before each refusal, and so must we."""
    try:
        await work
    except RolekeeperError as error:
        if type(error) is not RolekeeperError:
            raise
        raise Conflict(f"{user['username']}: {error}") from None
