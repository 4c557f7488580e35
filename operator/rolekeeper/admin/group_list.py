"""Groups with their roles: for the command, and in the shape of EDA's API."""

from collections.abc import Mapping, Sequence

from rolekeeper.admin import role_list, users
from rolekeeper.admin.bindings import Bindings
from rolekeeper.admin.errors import Incomplete, NotFound
from rolekeeper.admin.owners import owner_field
from rolekeeper.admin.site import Page, Site, for_each
from rolekeeper.api.groups import federation_of, is_directory_path
from rolekeeper.api.names import Json
from rolekeeper.keycloak import directories, ldap
from rolekeeper.keycloak.groups import MembersUnknown, all_groups, members_of
from rolekeeper.keycloak.realm import Realm
from rolekeeper.rules.model import Binding


def _is_folder(group: Json) -> bool:
    """It only holds the directories' groups."""
    return is_directory_path(group["path"]) and not federation_of(group["path"])


async def _all(realm: Realm) -> list[Json]:
    return sorted((g for g in await all_groups(realm) if not _is_folder(g)), key=lambda group: group["path"])


async def rows(realm: Realm, bindings: Mapping[str, Binding]) -> list[Json]:
    return [
        {
            "path": (path := group["path"]),
            "name": group["name"],
            "federation": federation_of(path),
            "roles": list(bindings[path].roles) if path in bindings else [],
        }
        for group in await _all(realm)
    ]


async def existing(site: Site, uuid: str) -> Json:
    group = await site.by_id("groups", uuid)
    if _is_folder(group):
        raise NotFound(f"{group['path']} only holds the directories' groups")
    return group


def searched_text(group: Json) -> str:
    return f"{group['path']} {group.get('description', '')}"


async def paths(site: Site) -> list[str]:
    return [group["path"] for group in await _all(site.realm)]


async def summaries(site: Site) -> list[Json]:
    """Without their members, so that no directory is asked."""
    bindings = await Bindings.read(site)
    return [view(group, bindings, {}, []) for group in await _all(site.realm)]


async def listed(site: Site, page: Page, *, full_roles: bool, full_users: bool, partial: bool) -> list[Json]:
    groups = page.of(await _all(site.realm), searched_text)
    return await views(site, groups, full_roles=full_roles, full_users=full_users, partial=partial)


async def views(
    site: Site,
    groups: Sequence[Json],
    *,
    full_roles: bool = False,
    full_users: bool = False,
    partial: bool = False,
) -> list[Json]:
    bindings, providers = await Bindings.read(site), await provider_ids(site, groups)
    unseen = await _unseen(site, providers, partial=partial)

    async def with_members(group: Json) -> tuple[Json, list[Json]]:
        try:
            members = [] if federation_of(group["path"]) in unseen else await members_of(site.realm, group)
        except MembersUnknown:
            if not partial:
                raise
            members = []
        return view(group, bindings, providers, members), sorted(members, key=lambda user: user["username"])

    found = await for_each(groups, with_members)
    if full_roles:
        known = await role_list.by_reference(site, (role for shown, _ in found for role in shown["roles"]))
        for shown, _ in found:
            shown["fullRoles"] = [known[role] for role in shown["roles"] if role in known]
    if full_users:
        everyone = {user["id"]: user for _, members in found for user in members}
        by_id = {user["uuid"]: user for user in await users.views(site, list(everyone.values()))}
        for shown, members in found:
            shown["fullUsers"] = shown["full-users"] = [by_id[user["id"]] for user in members]
    return [shown for shown, _ in found]


async def members(site: Site, uuid: str) -> list[Json]:
    group = await existing(site, uuid)
    await _unseen(site, await provider_ids(site, [group]), partial=False)
    return sorted(await members_of(site.realm, group), key=lambda user: user["username"])


async def provider_ids(site: Site, groups: Sequence[Json]) -> dict[str, str]:
    """By name, of the directories that these groups are from."""
    names = {name for group in groups if (name := federation_of(group["path"]))}
    found = await ldap.providers(site.realm) if names else []
    return {provider["name"]: provider["id"] for provider in found if provider["name"] in names}


async def _unseen(site: Site, providers: dict[str, str], *, partial: bool) -> set[str]:
    """A directory that is down would make its groups look empty."""
    failing = await for_each(list(providers.values()), lambda uuid: directories.is_failing(site.realm, uuid))
    unseen = {name for name, fails in zip(providers, failing, strict=True) if fails}
    if unseen and not partial:
        raise Incomplete(
            f"Keycloak cannot use the directory {', '.join(sorted(unseen))}, so the members of its groups "
            "are unknown: see its federation provider, or add partial=true to leave them out"
        )
    return unseen


def view(group: Json, bindings: Bindings, providers: dict[str, str], members: Sequence[Json]) -> Json:
    path = group["path"]
    federation = federation_of(path)
    return {
        "uuid": group.get("id", ""),
        "name": group["name"],
        "path": path,
        "description": group.get("description") or "",
        "isFederated": federation is not None,
        "federationIds": [providers[federation]] if federation in providers else [],
        "roles": bindings.roles_of(path),
        "users": sorted(user["username"] for user in members),
        **owner_field(bindings.counting(path)),
    }
