"""The `rolekeeper` command. Each module imports what is heavy only when its command runs."""

import os
import sys
from typing import Annotated

import typer

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.cli import check, federations, groups, run, sessions, status, users
from rolekeeper.cli.output import COULD_NOT_RUN, complain

app = typer.Typer(
    help="Roles, users and Keycloak's truststore for EDA-style access control on Kubernetes.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,  # they would show local variables, secrets among them
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(check.check)
app.command()(status.status)
app.command()(run.run)
app.add_typer(users.app, name="users")
app.add_typer(groups.app, name="groups")
app.add_typer(sessions.app, name="sessions")
app.add_typer(federations.app, name="federations")


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"rolekeeper {version('rolekeeper')}")
        raise typer.Exit


@app.callback()
def _root(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    try:
        app()
    except RolekeeperError as error:
        for line in str(error).split("\n"):
            complain(line, "error")
        sys.exit(COULD_NOT_RUN)
    except BrokenPipeError:
        os._exit(COULD_NOT_RUN)
    except Exception:  # Python's own exit code for a crash is 1, which means "no"
        sys.excepthook(*sys.exc_info())
        sys.exit(COULD_NOT_RUN)
