"""`rolekeeper users`."""

from collections.abc import Awaitable, Callable
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from rolekeeper.api.names import BASE_NAMESPACE, REALM, Json
from rolekeeper.cli import prompts
from rolekeeper.cli.options import BaseNamespace, Format, KeycloakUrl, Output, RealmName
from rolekeeper.cli.output.listing import ListsByDefault, print_list
from rolekeeper.cli.output.results import Results
from rolekeeper.cli.output.terminal import NO, complain
from rolekeeper.cli.realm import Target

if TYPE_CHECKING:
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
def list_(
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
    keycloak_url: KeycloakUrl = None,
    realm: RealmName = REALM,
    base_namespace: BaseNamespace = BASE_NAMESPACE,
    output: Output = Format.TEXT,
) -> None:
    """List local and federated users. Exits 1 if a directory is unusable, which makes the list unsure."""
    from rolekeeper.keycloak.directories import unusable_directories
    from rolekeeper.keycloak.user_list import Filter, list_users

    wanted = Filter(
        text=search,
        federated=federated,
        group=group,
        disabled=disabled,
        locked=locked,
        local_password=local_password,
    )

    async def read(_: "Kube", keycloak: "Realm") -> tuple[list[Json], list[str]]:
        rows = await list_users(keycloak, wanted)
        return rows, [] if federated is False else await unusable_directories(keycloak)

    rows, unusable = Target(keycloak_url, realm, base_namespace).run(read)
    print_list(output, "users", rows, _COLUMNS)
    for name in unusable:
        effect = "its users are missing or shown as disabled"
        complain(f"Keycloak cannot use the directory {name}, so {effect}: see `rolekeeper federations test`")
    if unusable:
        raise typer.Exit(NO)


@app.command()
def set_password(
    names: Names,
    temporary: Annotated[
        bool, typer.Option("--temporary/--permanent", help="Whether it must be changed at the next login.")
    ] = True,
    keycloak_url: KeycloakUrl = None,
    realm: RealmName = REALM,
    base_namespace: BaseNamespace = BASE_NAMESPACE,
    output: Output = Format.TEXT,
) -> None:
    """Give local users a password, from a prompt or else from standard input."""
    from rolekeeper.keycloak import accounts

    target = Target(keycloak_url, realm, base_namespace)
    act = partial(accounts.set_password, password=prompts.new_password(), temporary=temporary)
    _for_each(target, names, output, act)


@app.command()
def send_reset(
    names: Names,
    keycloak_url: KeycloakUrl = None,
    realm: RealmName = REALM,
    base_namespace: BaseNamespace = BASE_NAMESPACE,
    output: Output = Format.TEXT,
) -> None:
    """Email local users a link with which to choose a new password."""
    from rolekeeper.keycloak import accounts

    _for_each(Target(keycloak_url, realm, base_namespace), names, output, accounts.send_reset)


@app.command()
def unlock(
    names: Names,
    keycloak_url: KeycloakUrl = None,
    realm: RealmName = REALM,
    base_namespace: BaseNamespace = BASE_NAMESPACE,
    output: Output = Format.TEXT,
) -> None:
    """End a temporary or permanent lockout. A user whom a person disabled stays disabled."""
    from rolekeeper.admin.user_resources import keeping_disabled
    from rolekeeper.keycloak import accounts

    _for_each(Target(keycloak_url, realm, base_namespace), names, output, accounts.unlock, keeping_disabled)


@app.command()
def enable(
    names: Names,
    keycloak_url: KeycloakUrl = None,
    realm: RealmName = REALM,
    base_namespace: BaseNamespace = BASE_NAMESPACE,
    output: Output = Format.TEXT,
) -> None:
    """Let local users log in again."""
    from rolekeeper.admin.user_resources import keeping_disabled
    from rolekeeper.keycloak import accounts

    _for_each(Target(keycloak_url, realm, base_namespace), names, output, accounts.enable, keeping_disabled)


@app.command()
def disable(
    names: Names,
    keycloak_url: KeycloakUrl = None,
    realm: RealmName = REALM,
    base_namespace: BaseNamespace = BASE_NAMESPACE,
    output: Output = Format.TEXT,
) -> None:
    """Stop local users from logging in, and from renewing their tokens."""
    from rolekeeper.keycloak import accounts

    _for_each(Target(keycloak_url, realm, base_namespace), names, output, accounts.disable)


@app.command()
def delete(
    names: Names,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask. Needed without a terminal.")] = False,
    keycloak_url: KeycloakUrl = None,
    realm: RealmName = REALM,
    base_namespace: BaseNamespace = BASE_NAMESPACE,
    output: Output = Format.TEXT,
) -> None:
    """Delete local users that no User resource manages."""
    from rolekeeper.admin.user_resources import managing
    from rolekeeper.keycloak import accounts

    target = Target(keycloak_url, realm, base_namespace)
    if not yes:
        prompts.confirm(f"Delete {', '.join(names)} from the realm {realm}, for good?")
    _for_each(target, names, output, accounts.delete, managing)


def _for_each(
    target: Target,
    names: list[str],
    output: Format,
    act: Callable[..., Awaitable[str]],
    resources: Callable[["Kube", str], Awaitable[dict[str, str]]] | None = None,
) -> None:
    """`act` gets the realm and the user, and with `resources` also the User in the way, or None."""
    from rolekeeper.keycloak.accounts import existing_user

    results = Results(output)

    async def work(kube: "Kube", keycloak: "Realm") -> None:
        in_the_way = await resources(kube, target.namespace) if resources else {}

        async def one(name: str) -> str:
            user = await existing_user(keycloak, name)
            if resources:
                return await act(keycloak, user, in_the_way.get(user["username"]))
            return await act(keycloak, user)

        await results.each(map(str.lower, names), one)

    target.run(work)
    results.finish()
