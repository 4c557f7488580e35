"""What `can-i`, `who-can` and `test` share."""

from collections.abc import Iterable, Iterator
from typing import Annotated

import typer

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.text import printable
from rolekeeper.cli.options import namespace_name
from rolekeeper.cli.output.terminal import complain
from rolekeeper.files import Problem
from rolekeeper.files.paths import contents

VERB_HELP = "read, propose or write, or kubectl's get, list, create, delete and so on."
TARGET_HELP = "/URL, .TABLE, or a plural or Kind, as in fabrics or fabrics.fabrics.eda.nokia.com/v1."

AskedNamespace = Annotated[
    str | None,
    typer.Option(
        "--namespace",
        "-n",
        parser=namespace_name,
        metavar="NAME",
        help="Of the request, and of Roles in files that name none. Without it, only ClusterRoles count. "
        "A URL carries its own.",
    ),
]


def read_files(paths: list[str], policy_paths: list[str] | None) -> Iterator[tuple[str, bytes]]:
    if "-" in paths and "-" in (policy_paths or ()):
        raise RolekeeperError("standard input can carry the policy or the questions, not both")
    for item in contents(paths):
        if isinstance(item, Problem):
            raise RolekeeperError(str(item))
        yield item


def remark(warnings: Iterable[str], notes: Iterable[str]) -> None:
    for severity, messages in (("warning", warnings), ("note", notes)):
        for message in dict.fromkeys(messages):
            complain(message, severity)


def print_lines(lines: Iterable[str], indent: str = "") -> None:
    for line in lines:
        print(indent + printable(line))
