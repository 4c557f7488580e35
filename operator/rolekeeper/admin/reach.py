"""Who holds what now, by Keycloak's memberships and the rule cache."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from rolekeeper.admin.site import Site, for_each
from rolekeeper.api.groups import federation_of
from rolekeeper.api.names import Json
from rolekeeper.keycloak import directories, ldap, role_mappings
from rolekeeper.keycloak.groups import MembersUnknown, find_by_path, groups_of, members_of
from rolekeeper.review.questions.principals import Memberships, Principal
from rolekeeper.rules.model import RuleSet


class Members(NamedTuple):
    names: dict[str, list[str]]  # of the enabled users, by their group's path
    unseen: list[str]  # the groups whose members cannot be read


def principal(rules: RuleSet, username: str, paths: Iterable[str], roles: Iterable[str]) -> Principal:
    memberships = Memberships({username.lower(): set(paths)}, from_keycloak=True)
    return Principal(rules, memberships, [username], roles=sorted(roles))


async def principal_of(site: Site, user: Json, *, trust_realm_roles: bool) -> Principal:
    """As if the account were enabled."""
    roles = await role_mappings.references_of(site.realm, user["id"]) if trust_realm_roles else ()
    return principal(site.rules(), user["username"], await groups_of(site.realm, user), roles)


async def group_principal(site: Site, path: str, *, trust_realm_roles: bool) -> Principal:
    group = await find_by_path(site.realm, path) if trust_realm_roles else None
    roles = await role_mappings.references_of(site.realm, group["id"], "groups") if group else ()
    return Principal(site.rules(), Memberships({}), groups=[path], roles=sorted(roles))


async def members(site: Site, paths: Collection[str]) -> Members:
    named = {federation_of(path) for path in paths} - {None}
    providers = [p for p in await ldap.providers(site.realm) if p["name"] in named] if named else []
    failing = {p["name"] for p in providers if await directories.is_failing(site.realm, p["id"])}
    unseen = sorted(path for path in paths if federation_of(path) in failing)

    async def names_in(path: str) -> list[str]:
        group = await find_by_path(site.realm, path)
        try:
            users = await members_of(site.realm, group) if group else []
        except MembersUnknown:
            unseen.append(path)
            return []
        return sorted(user["username"] for user in users if user["enabled"])

    seen = sorted(set(paths) - set(unseen))
    found = zip(seen, await for_each(seen, names_in), strict=True)
    return Members({path: names for path, names in found if path not in unseen}, sorted(unseen))
