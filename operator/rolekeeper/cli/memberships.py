"""Which groups users are in: as User resources declare, or as Keycloak has it."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.cli.realm import KeycloakOptions
from rolekeeper.review.diff.memberships import declared_groups
from rolekeeper.review.questions.principals import Memberships
from rolekeeper.rules.inventory import Inventory

if TYPE_CHECKING:
    from rolekeeper.keycloak.realm import Realm
    from rolekeeper.kube.client import Kube


def read_memberships(
    inventory: Inventory,
    url: str | None,
    realm: str,
    *,
    users: Iterable[str] = (),
    groups: Iterable[str] = (),
) -> Memberships:
    """Keycloak is asked only about these users, and the members of these groups."""
    usernames, paths = {user.lower() for user in users if user.strip()}, set(groups)
    if not url or not (usernames or paths):
        return Memberships(declared_groups(inventory))
    from rolekeeper.admin.directories import unseen_users
    from rolekeeper.keycloak.groups import all_groups, groups_of, members_of
    from rolekeeper.keycloak.users import find_user

    async def read(kube: "Kube", keycloak: "Realm") -> dict[str, set[str]]:
        found: dict[str, set[str]] = {}
        longest = 0
        for username in usernames:
            if user := await find_user(keycloak, username):
                found[username] = set(await groups_of(keycloak, user)) if user["enabled"] else set()
        for group in await all_groups(keycloak) if paths else ():
            if group["path"] in paths:
                members = await members_of(keycloak, group)
                longest = max(longest, len(members))
                for member in members:
                    if member["enabled"]:
                        found.setdefault(member["username"], set()).add(group["path"])
        in_doubt = paths or not all(map(found.get, usernames))
        if in_doubt and (unseen := await unseen_users(kube, keycloak, inventory.base_namespace, longest)):
            raise RolekeeperError("\n".join(unseen))
        return found

    found = KeycloakOptions(url, realm, inventory.base_namespace).run(read, "Asking Keycloak")
    return Memberships(found, from_keycloak=True)
