"""Changes to groups. Their roles go into a UserGroup; their members and description go to Keycloak."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from rolekeeper.admin import group_list
from rolekeeper.admin.access import changes_in, user_changes
from rolekeeper.admin.bindings import Bindings, rebound, user_groups
from rolekeeper.admin.errors import AlreadyExists, BuiltIn, Conflict, Federated, Invalid, RevocationPending
from rolekeeper.admin.guard import Guard
from rolekeeper.admin.manifests import RETAINED, Manifest
from rolekeeper.admin.plans import ListEdit, Plan, Undo
from rolekeeper.admin.rebinding import Rebinding, check_binding, is_cached
from rolekeeper.admin.resources import Resources, delete_after_operator, in_force, is_unfinished, named
from rolekeeper.admin.site import Site, for_each
from rolekeeper.admin.user_edits import UserEdit
from rolekeeper.admin.user_resources import UserResources
from rolekeeper.api.groups import ADMINISTRATORS_PATH, federation_of
from rolekeeper.api.names import ADMINISTRATOR, FEDERATIONS_GROUP, Json
from rolekeeper.api.text import brief
from rolekeeper.keycloak.groups import find_group, groups_of, members_of
from rolekeeper.keycloak.users import find_user
from rolekeeper.kube.resources import USERS
from rolekeeper.review.diff.changes import Change


@dataclass(frozen=True)
class _Group:
    """As it is. `keycloak` has no id for one that is yet to be made."""

    keycloak: Json
    bindings: Bindings
    members: list[Json]  # left out for a directory's, which need not be up
    view: Json

    @classmethod
    async def read(cls, site: Site, group: Json, bindings: Bindings | None = None) -> "_Group":
        bindings = bindings or await Bindings.read(site)
        is_local = "id" in group and not federation_of(group["path"])
        members = await members_of(site.realm, group) if is_local else []
        providers = await group_list.provider_ids(site, [group])
        return cls(group, bindings, members, group_list.view(group, bindings, providers, members))


@dataclass(frozen=True)
class _Moves:
    """Of users into or out of one group."""

    edits: list[UserEdit]
    changes: list[Change]
    manifests: list[Manifest]

    @classmethod
    async def checked(cls, guard: Guard, group: Json, join: list[Json], leave: list[Json]) -> "_Moves":
        if not (join or leave):
            return cls([], [], [])
        site, path = guard.site, group["path"]
        resources = await UserResources.read(site.kube, site.namespace)
        edits = [
            *(UserEdit(guard, user, resources.of(user), leave=[group]) for user in leave),
            *(UserEdit(guard, user, resources.of(user), join=[group]) for user in join),
        ]

        async def check(edit: UserEdit) -> tuple[list[Change], Manifest]:
            await edit.check()
            held = set(await groups_of(site.realm, edit.user))
            changes = await user_changes(guard.rules, edit.user["username"], held, held ^ {path})
            return changes, edit.manifest(held)

        found = await for_each(edits, check)
        return cls(edits, [c for changes, _ in found for c in changes], [manifest for _, manifest in found])


async def create(guard: Guard, name: str, description: str, roles: list[str], usernames: list[str]) -> Plan:
    site, path, request = guard.site, f"/{name}", [name, description, roles, usernames]
    if "/" in name or name == FEDERATIONS_GROUP:
        raise Invalid(f"name: a local group's name has no / and is not {FEDERATIONS_GROUP}")
    bindings, made = await Bindings.read(site), await find_group(site.realm, name)
    resource = bindings.counting(path)
    if (made or resource) and not (resource and is_unfinished(resource, request)):
        raise AlreadyExists(f"name: the group {name} exists already")
    group = await _Group.read(site, made or {"name": name, "path": path}, bindings)
    rebinding = await Rebinding.checked(guard, bindings, group.keycloak, roles)
    joining = [user for user in await _users(site, usernames) if user["username"] not in group.view["users"]]
    moves = await _Moves.checked(guard.under(rebinding.rules), group.keycloak, joining, [])

    async def apply(undo: Undo) -> Json:
        written = await rebinding.apply(undo, request)
        if (now := await find_group(site.realm, name)) is None:
            raise Conflict(f"someone else has deleted the group {name} meanwhile")
        group.keycloak.update(now)  # the edits need its id
        # After its UserGroup, or the operator would make it again.
        unmake = partial(delete_after_operator, site, "groups", now["id"])
        undo.add(f"the group {name}", unmake, in_keycloak=True, last=True)
        await _describe(site, now, description, undo)
        for change in moves.edits:  # judged without the group's roles, since a denial goes with the group too
            await replace(change, guard=guard.under(rebound(guard.rules, path, None))).apply(undo)
        view = (await _Group.read(site, await site.by_id("groups", now["id"]))).view
        await user_groups(site).finish(written)  # last, since no retry is taken after it
        return view

    after = {"name": name, "description": description, "roles": roles, "users": usernames}
    return Plan(
        None,
        after,
        apply,
        [*changes_in(rebinding.effects), *moves.changes],
        [Manifest(rebinding.wanted), *moves.manifests],
    )


async def edit(
    guard: Guard,
    uuid: str,
    *,
    name: str | None = None,
    description: str | None = None,
    roles: ListEdit | None = None,
    members: ListEdit | None = None,
) -> Plan:
    """What is None stays. Members go by their names."""
    site = guard.site
    group = await _Group.read(site, await group_list.existing(site, uuid))
    found, before = group.keycloak, group.view
    if name not in (None, found["name"]):
        raise Invalid(f"name: cannot be changed from {found['name']}")
    await guard.touching(found)
    after = {**before, "description": before["description"] if description is None else description}
    if before["isFederated"] and after["description"] != before["description"]:
        raise Federated(f"{found['path']} is a directory's group: only its roles can be changed here")
    rebinding = None
    if roles and (wanted := roles.applied_to(before["roles"])) != before["roles"]:
        rebinding, after["roles"] = await Rebinding.checked(guard, group.bindings, found, wanted), wanted
    join, leave = await _movers(site, group, members) if members else ([], [])
    after["users"] = sorted({*before["users"], *_names(join)} - {*_names(leave)})
    leaving = await _Moves.checked(guard, found, [], leave)
    joining = await _Moves.checked(guard.under(rebinding.rules) if rebinding else guard, found, join, [])

    async def apply(undo: Undo) -> Json:
        for change in leaving.edits:
            await change.apply(undo)
        if rebinding:
            await rebinding.apply(undo)
        elif roles:  # an earlier try may have saved them, and be pending still
            cached = partial(is_cached, site, found["path"], group.bindings.by_path.get(found["path"]))
            await in_force(site, f"the roles of {found['path']}", cached, revokes=True)
        await _describe(site, found, after["description"], undo)
        for change in joining.edits:
            await change.apply(undo)
        now = await _Group.read(site, await site.by_id("groups", uuid))
        return now.view | ({"users": list(members.items)} if members and before["isFederated"] else {})

    changes = [*changes_in(rebinding.effects if rebinding else []), *leaving.changes, *joining.changes]
    bound = [Manifest(rebinding.wanted)] if rebinding else []
    manifests = [*bound, *leaving.manifests, *joining.manifests]
    return Plan(before, after, apply, changes, manifests, [(found["path"], name) for name in _names(leave)])


async def edit_member(guard: Guard, uuid: str, user_id: str, *, member: bool) -> Plan:
    user = await guard.site.by_id("users", user_id)
    return await edit(guard, uuid, members=ListEdit("add" if member else "remove", [user["username"]]))


async def _movers(site: Site, group: _Group, edit: ListEdit) -> tuple[list[Json], list[Json]]:
    """Who joins, and who leaves."""
    current = (
        await group_list.members(site, group.view["uuid"]) if group.view["isFederated"] else group.members
    )
    wanted = ListEdit(edit.verb, [name.lower() for name in edit.items]).applied_to(_names(current))
    join = await _users(site, [name for name in wanted if name not in _names(current)])
    return join, [user for user in current if user["username"] not in wanted]


def _names(users: Sequence[Json]) -> list[str]:
    return [user["username"] for user in users]


async def _users(site: Site, usernames: Sequence[str]) -> list[Json]:
    async def find(name: str) -> Json:
        if not name.strip() or (user := await find_user(site.realm, name)) is None:
            raise Invalid(f"users: there is no user {brief(name)}: give names, not uuids")
        return user

    return await for_each(list(dict.fromkeys(map(str.lower, usernames))), find)


async def _describe(site: Site, group: Json, description: str, undo: Undo) -> None:
    if description != (earlier := group.get("description") or ""):
        write = partial(site.realm.put, "groups", group["id"])
        await write(body={"name": group["name"], "description": description})
        restore = partial(write, body={"name": group["name"], "description": earlier})
        undo.add("the description", restore, in_keycloak=True)


async def delete(guard: Guard, uuid: str) -> Plan:
    site = guard.site
    group = await _Group.read(site, await group_list.existing(site, uuid))
    found, path = group.keycloak, group.keycloak["path"]
    await guard.group(found)
    await guard.leaving(found)
    if path == ADMINISTRATORS_PATH:
        raise BuiltIn(f"the group {ADMINISTRATOR} is built in, and cannot be deleted")
    if group.view["isFederated"]:
        raise Federated(f"{path} is a directory's group: delete it there, or take its roles away")
    if found.get("subGroupCount"):
        raise Conflict(f"{path} has subgroups, which would go with it: delete them first")
    changed = await check_binding(guard, group.bindings, path, rebound(guard.rules, path, None))
    users = (await UserResources.read(site.kube, site.namespace)).objects
    declaring = [obj for obj in users if path[1:] in (obj.get("spec") or {}).get("groups", ())]
    for obj in (*group.bindings.naming(path), *declaring):
        guard.writing(obj)

    async def apply(undo: Undo) -> None:
        for obj in declaring:  # first: once the group is gone, no retry could do it
            others = [name for name in obj["spec"]["groups"] if name != path[1:]]
            await Resources(site.kube, USERS, site.namespace).update(obj, {**obj["spec"], "groups": others})
            undo.keep(f"taking {named(obj)} out of {path}")
        for obj in reversed(group.bindings.naming(path)):  # or a newer one would begin to count
            await user_groups(site).destroy(obj)
            undo.keep(f"deleting {named(obj)}")
        try:  # so that the operator does not make the group again
            unbound = partial(is_cached, site, path, None)
            await in_force(site, f"the end of the roles of {path}", unbound, revokes=True)
        except RevocationPending:
            await site.delete("groups", uuid)  # an operator that is away has missed the deletionPolicy
            raise
        if group.bindings.naming(path):
            await delete_after_operator(site, "groups", uuid)
        else:
            await site.delete("groups", uuid)

    removed = [Manifest(obj, removed=True, note=RETAINED) for obj in group.bindings.naming(path)]
    return Plan(group.view, None, apply, changes_in(changed), removed)
