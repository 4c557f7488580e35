"""`rolekeeper sessions`."""

import re
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rolekeeper.cli.cluster import ClusterCommand
from rolekeeper.cli.output.listing import ListsByDefault, print_list
from rolekeeper.cli.output.results import Results
from rolekeeper.cli.output.terminal import NO, complain
from rolekeeper.cli.realm import KeycloakOptions, keycloak_command

if TYPE_CHECKING:
    from rolekeeper.keycloak.realm import Realm
    from rolekeeper.kube.client import Kube

app = typer.Typer(cls=ListsByDefault, help="List users' sessions, and end them.")

_COLUMNS = {
    "id": "id",
    "username": "username",
    "ipAddress": "ip-address",
    "start": "start",
    "lastAccess": "last-access",
    "clients": "clients",
    "offline": "offline",
}


class _TakesIds(ClusterCommand):
    """One session id in 64 starts with a dash, and would be read as an option."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ids = [arg for arg in args if re.fullmatch(r"-[-\w]{23}", arg)]
        if ids and "--" not in args:
            args = [*(arg for arg in args if arg not in ids), "--", *ids]
        return super().parse_args(ctx, args)


@app.command("list")
@keycloak_command
def list_(
    options: KeycloakOptions,
    user: Annotated[str | None, typer.Option(metavar="USERNAME", help="Only this user's.")] = None,
) -> None:
    """List sessions, offline ones too."""
    from rolekeeper.admin import sessions

    rows = options.run(lambda _, keycloak: sessions.rows(keycloak, user), "Listing sessions")
    print_list(options.output, "sessions", rows or [], _COLUMNS)
    if rows is None:
        complain(f"{user}: no such user in the realm {options.realm}", "error")
        raise typer.Exit(NO)


@app.command(cls=_TakesIds)
@keycloak_command
def logout(
    options: KeycloakOptions,
    ids: Annotated[list[str] | None, typer.Argument(metavar="[ID]...", help="Sessions to end.")] = None,
    users: Annotated[
        list[str] | None,
        typer.Option("--user", metavar="USERNAME", help="End all of this user's. May be repeated."),
    ] = None,
) -> None:
    """End sessions, offline ones too. An access token that was issued stays valid until it expires."""
    if not (ids or users):
        raise typer.BadParameter("name a session's id, or a user with --user")

    from rolekeeper.admin.accounts import existing_user
    from rolekeeper.keycloak.sessions import end_session, end_sessions_of

    results = Results(options.output)

    async def work(_: "Kube", keycloak: "Realm") -> None:
        async def end_all(name: str) -> str:
            return await end_sessions_of(keycloak, await existing_user(keycloak, name))

        await results.each(ids or (), partial(end_session, keycloak))
        await results.each(map(str.lower, users or ()), end_all)

    options.run(work)
    results.finish()
