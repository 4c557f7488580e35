"""The `rolekeeper` command. Each module imports what is heavy only when its command runs."""

import errno
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from importlib import import_module
from typing import Annotated

import typer

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.cli.cluster import ClusterCommand
from rolekeeper.cli.output.terminal import COULD_NOT_RUN, complain, escape_what_cannot_be_encoded

_CANNOT_WRITE = (errno.EPIPE, errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EBADF)

# Each names a module in commands/, which has a function of that name, or an `app` of subcommands.
_COMMANDS = (
    "check",
    "can-i",
    "who-can",
    "test",
    "diff",
    "lint",
    "status",
    "run",
    "serve",
    "console",
    "users",
    "groups",
    "sessions",
    "federations",
)


def build_app(commands: Iterable[str] = _COMMANDS) -> typer.Typer:
    app = typer.Typer(
        help="Roles, users and Keycloak's truststore for EDA-style access control on Kubernetes.",
        no_args_is_help=True,
        rich_markup_mode=None,  # its tables cut off long names
        pretty_exceptions_enable=False,  # they would show local variables, secrets among them
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for name in commands:
        identifier = name.replace("-", "_")
        module = import_module(f"{__name__}.commands.{identifier}")
        if hasattr(module, "app"):
            for subcommand in module.app.registered_commands:
                if not (subcommand.cls and issubclass(subcommand.cls, ClusterCommand)):
                    subcommand.cls = ClusterCommand
            app.add_typer(module.app, name=name)
        else:
            app.command(name, cls=ClusterCommand)(getattr(module, identifier))
    return app


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"rolekeeper {version('rolekeeper')}")
        raise typer.Exit


def _root(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    escape_what_cannot_be_encoded()
    try:
        try:
            _run()
        finally:
            if sys.stdout:
                sys.stdout.flush()  # or a full disk would show only as Python exits
    except OSError as error:
        with suppress(OSError):
            if not isinstance(error, BrokenPipeError):
                complain(f"cannot write the output ({error.strerror}): send it somewhere else", "error")
        os._exit(COULD_NOT_RUN)


def _run() -> None:
    try:
        # Just the command that is asked for, so that each new one does not slow the others' start.
        build_app([name for name in sys.argv[1:2] if name in _COMMANDS] or _COMMANDS)()
    except RolekeeperError as error:
        for line in str(error).split("\n"):
            complain(line, "error")
        sys.exit(COULD_NOT_RUN)
    except Exception as error:  # Python's own exit code for a crash is 1, which means "no"
        if isinstance(error, OSError) and error.errno in _CANNOT_WRITE and not error.filename:
            raise
        sys.excepthook(*sys.exc_info())
        sys.exit(COULD_NOT_RUN)
