"""`rolekeeper users`."""

from collections.abc import Awaitable, Callable
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from rolekeeper.api.names import Json
from rolekeeper.cli import prompts
from rolekeeper.cli.output.listing import ListsByDefault, print_list
from rolekeeper.cli.output.progress import spinner
from rolekeeper.cli.output.results import Results
from rolekeeper.cli.output.terminal import NO, complain
from rolekeeper.cli.realm import KeycloakOptions, keycloak_command

if TYPE_CHECKING:
    from rolekeeper.admin.user_resources import UserResources
    from rolekeeper.keycloak.realm import Realm
    from rolekeeper.kube.client import Kube

app = typer.Typer(cls=ListsByDefault, help="List Keycloak's users, and act on their accounts.")

Names = Annotated[list[str], typer.Argument(metavar="USERNAME...", help="One user or several.")]
_COLUMNS = {
    "username": "username",
    "firstName": "first-name",
    "lastName": "last-name",
    "enabled": "enabled",
    "lastSuccessfulLogin": "last-login",
    "federation": "federation",
    "failedLogins": "failed-logins",
    "lastFailedLogin": "last-failed-login",
    "temporarilyDisabled": "temporarily-disabled",
}


@app.command("list")
@keycloak_command
def list_(
    options: KeycloakOptions,
    search: Annotated[str, typer.Option(metavar="TEXT", help="Only with this in a name or the email.")] = "",
    federated: Annotated[
        bool | None, typer.Option("--federated/--local", help="Only a directory's users, or only the others.")
    ] = None,
    group: Annotated[str | None, typer.Option(metavar="PATH", help="Only this group's members.")] = None,
    disabled: Annotated[bool, typer.Option("--disabled", help="Only users who are not enabled.")] = False,
    locked: Annotated[bool, typer.Option("--locked", help="Only users locked out by failed logins.")] = False,
    local_password: Annotated[
        bool, typer.Option("--with-local-password", help="Only federated users with a password in Keycloak.")
    ] = False,
) -> None:
    """List local and federated users. Exits 1 if Keycloak cannot see all of a directory."""
    from rolekeeper.admin.directories import unseen_users
    from rolekeeper.admin.user_list import Filter, list_users

    wanted = Filter(
        text=search,
        federated=federated,
        group=group,
        disabled=disabled,
        locked=locked,
        local_password=local_password,
    )

    async def read(kube: "Kube", keycloak: "Realm") -> tuple[list[Json], list[str]]:
        with spinner("Listing users") as progress:
            unseen = [] if federated is False else await unseen_users(kube, keycloak, options.base_namespace)
            return await list_users(keycloak, wanted, partial=bool(unseen), progress=progress), unseen

    rows, unseen = options.run(read)
    print_list(options.output, "users", rows, _COLUMNS)
    for reason in unseen:
        complain(reason)
    if unseen:
        raise typer.Exit(NO)


@app.command()
@keycloak_command
def set_password(
    options: KeycloakOptions,
    names: Names,
    temporary: Annotated[
        bool, typer.Option("--temporary/--permanent", help="Whether it must be changed at the next login.")
    ] = True,
) -> None:
    """Give local users a password, from a prompt or else from standard input."""
    from rolekeeper.admin import accounts

    act = partial(accounts.set_password, password=prompts.new_password(), temporary=temporary)
    _for_each(options, names, act)


@app.command()
@keycloak_command
def send_reset(options: KeycloakOptions, names: Names) -> None:
    """Email local users a link with which to choose a new password."""
    from rolekeeper.admin import accounts

    _for_each(options, names, accounts.send_reset)


@app.command()
@keycloak_command
def unlock(options: KeycloakOptions, names: Names) -> None:
    """End a temporary or permanent lockout. A user whom a person disabled stays disabled."""
    from rolekeeper.admin import accounts
    from rolekeeper.admin.user_resources import UserResources

    _for_each(options, names, accounts.unlock, UserResources.keeping_disabled)


@app.command()
@keycloak_command
def enable(options: KeycloakOptions, names: Names) -> None:
    """Let local users log in again."""
    from rolekeeper.admin import accounts
    from rolekeeper.admin.user_resources import UserResources

    _for_each(options, names, accounts.enable, UserResources.keeping_disabled)


@app.command()
@keycloak_command
def disable(options: KeycloakOptions, names: Names) -> None:
    """Stop local users from logging in, and from renewing their tokens."""
    from rolekeeper.admin import accounts

    _for_each(options, names, accounts.disable)


@app.command()
@keycloak_command
def delete(
    options: KeycloakOptions,
    names: Names,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask. Needed without a terminal.")] = False,
) -> None:
    """Delete local users that no User resource manages, and users who have left their directory."""
    from rolekeeper.admin import accounts
    from rolekeeper.admin.user_resources import UserResources

    if not yes:
        prompts.confirm(f"Delete {', '.join(names)} from the realm {options.realm}, for good?")
    _for_each(options, names, accounts.delete, UserResources.managing)


def _for_each(
    options: KeycloakOptions,
    names: list[str],
    act: Callable[..., Awaitable[str]],
    in_the_way: Callable[["UserResources", Json], str | None] | None = None,
) -> None:
    """`act` gets the realm and the user, and with `in_the_way` also the name of that User, or None."""
    from rolekeeper.admin.accounts import existing_user
    from rolekeeper.admin.user_resources import UserResources

    results = Results(options.output)

    async def work(kube: "Kube", keycloak: "Realm") -> None:
        with spinner("Listing the User resources"):
            resources = await UserResources.read(kube, options.base_namespace) if in_the_way else None

        async def one(name: str) -> str:
            user = await existing_user(keycloak, name)
            if in_the_way and resources:
                return await act(keycloak, user, in_the_way(resources, user))
            return await act(keycloak, user)

        await results.each(map(str.lower, names), one)

    options.run(work)
    results.finish()
