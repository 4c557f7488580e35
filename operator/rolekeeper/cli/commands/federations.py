"""`rolekeeper federations`."""

from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from rolekeeper.api.names import Json
from rolekeeper.cli.output.progress import spinner
from rolekeeper.cli.output.results import Results
from rolekeeper.cli.realm import KeycloakOptions, keycloak_command

if TYPE_CHECKING:
    from rolekeeper.keycloak.realm import Realm
    from rolekeeper.kube.client import Kube

app = typer.Typer(no_args_is_help=True, help="Test directories through Keycloak, and import from them.")

_SYNC_TIMEOUT = 900  # Keycloak answers only when the whole directory is imported


@app.command("test")
@keycloak_command
def try_connection(
    options: KeycloakOptions,
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]...", help="Federations in the cluster.")
    ] = None,
    files: Annotated[
        list[str] | None,
        typer.Option("--filename", "-f", metavar="PATH", help="Test those in this file or folder instead."),
    ] = None,
) -> None:
    """Have Keycloak connect to a directory, bind, and search. Nothing is changed."""
    if bool(names) == bool(files):
        raise typer.BadParameter("give either a Federation's name, or a file with -f")

    from rolekeeper.admin import federations

    results = Results(options.output)
    written = {}
    if files:
        with spinner("Reading files"):
            written = federations.specs_in(files, options.base_namespace)

    async def work(kube: "Kube", keycloak: "Realm") -> None:
        async def one(name: str) -> Json:
            spec = (
                written[name] if files else await federations.applied_spec(kube, options.base_namespace, name)
            )
            return await federations.try_connection(kube, keycloak, options.base_namespace, spec)

        await results.each(names or written, one)

    options.run(work)
    results.finish()


@app.command()
@keycloak_command
def sync(
    options: KeycloakOptions,
    names: Annotated[list[str], typer.Argument(metavar="NAME...", help="One Federation or several.")],
) -> None:
    """Import a directory's users and groups now."""
    from rolekeeper.admin import directories

    results = Results(options.output)

    async def work(kube: "Kube", keycloak: "Realm") -> None:
        await results.each(names, partial(directories.sync, kube, keycloak, options.base_namespace))

    options.run(work, timeout=_SYNC_TIMEOUT)
    results.finish()
