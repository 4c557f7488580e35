"""`rolekeeper groups`."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import typer

from rolekeeper.api.names import FEDERATIONS_GROUP, Json
from rolekeeper.cli.output.listing import ListsByDefault, print_list
from rolekeeper.cli.realm import KeycloakOptions, keycloak_command
from rolekeeper.rules.model import Binding

if TYPE_CHECKING:
    from rolekeeper.keycloak.realm import Realm
    from rolekeeper.kube.client import Kube

app = typer.Typer(cls=ListsByDefault, help="List Keycloak's groups, with their roles.")


@app.command("list")
@keycloak_command
def list_(options: KeycloakOptions) -> None:
    """List local groups and imported directory groups, with the roles that the rule cache binds to them."""
    from rolekeeper.keycloak.groups import all_groups
    from rolekeeper.kube.cache_reader import CacheReader

    async def read(kube: "Kube", keycloak: "Realm") -> list[Json]:
        cache = await CacheReader(kube, options.base_namespace).read()
        return sorted(_rows(await all_groups(keycloak), cache.rules.groups), key=lambda row: row["path"])

    rows = options.run(read)
    print_list(options.output, "groups", rows, {key: key for key in ("path", "federation", "roles")})


def _rows(groups: list[Json], bindings: Mapping[str, Binding]) -> Iterator[Json]:
    for group in groups:
        path = group["path"]
        top, *below = path.split("/")[1:]
        if top == FEDERATIONS_GROUP and len(below) < 2:
            continue  # it only holds the directories' groups
        yield {
            "path": path,
            "name": group["name"],
            "federation": below[0] if top == FEDERATIONS_GROUP else None,
            "roles": list(bindings[path].roles) if path in bindings else [],
        }
