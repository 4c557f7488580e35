"""`rolekeeper groups`."""

from typing import TYPE_CHECKING

import typer

from rolekeeper.api.names import Json
from rolekeeper.cli.output.listing import ListsByDefault, print_list
from rolekeeper.cli.realm import KeycloakOptions, keycloak_command

if TYPE_CHECKING:
    from rolekeeper.keycloak.realm import Realm
    from rolekeeper.kube.client import Kube

app = typer.Typer(cls=ListsByDefault, help="List Keycloak's groups, with their roles.")


@app.command("list")
@keycloak_command
def list_(options: KeycloakOptions) -> None:
    """List local groups and imported directory groups, with the roles that the rule cache binds to them."""
    from rolekeeper.admin import group_list
    from rolekeeper.kube.cache_reader import CacheReader

    async def read(kube: "Kube", keycloak: "Realm") -> list[Json]:
        cache = await CacheReader(kube, options.base_namespace).read()
        return await group_list.rows(keycloak, cache.rules.groups)

    rows = options.run(read, "Listing groups")
    print_list(options.output, "groups", rows, {key: key for key in ("path", "federation", "roles")})
