"""Which groups users are in: as User resources declare, or as Keycloak has it."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from rolekeeper.cli.inputs import working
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
    from rolekeeper.keycloak.groups import all_groups
    from rolekeeper.keycloak.users import find_user

    async def read(_: "Kube", keycloak: "Realm") -> dict[str, set[str]]:
        found: dict[str, set[str]] = {}
        for username in usernames:
            if user := await find_user(keycloak, username):
                joined = await keycloak.all("users", user["id"], "groups") if user["enabled"] else []
                found[username] = {group["path"] for group in joined}
        for group in await all_groups(keycloak) if paths else ():
            if group["path"] in paths:
                for member in await keycloak.all("groups", group["id"], "members"):
                    if member["enabled"]:
                        found.setdefault(member["username"], set()).add(group["path"])
        return found

    with working("Asking Keycloak"):
        return Memberships(
            KeycloakOptions(url, realm, inventory.base_namespace).run(read), from_keycloak=True
        )
