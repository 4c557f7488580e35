"""What a command asks of the person who runs it. Questions go to standard error."""

import sys

import typer

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.text import printable


def new_password() -> str:
    """Never from an argument, which other processes and the shell's history can see."""
    if _on_terminal():
        return str(typer.prompt("New password", hide_input=True, confirmation_prompt=True, err=True))
    try:
        password = (sys.stdin.buffer.read() if sys.stdin else b"").decode("utf-8-sig").rstrip("\r\n")
    except UnicodeDecodeError:
        raise RolekeeperError("the password on standard input is not UTF-8") from None
    if not password or any(char in password for char in "\r\n\0"):
        raise RolekeeperError("standard input must hold the password, as one line of text")
    return password


def confirm(question: str) -> None:
    if not _on_terminal():
        raise RolekeeperError("standard input is no terminal to ask on: add --yes to go ahead")
    typer.confirm(printable(question), abort=True, err=True)


def _on_terminal() -> bool:
    return bool(sys.stdin and sys.stdin.isatty())
