"""`rolekeeper diff`."""

import os
from dataclasses import replace
from enum import StrEnum
from typing import Annotated

import typer

from rolekeeper import files
from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.names import BASE_NAMESPACE, ROLE_QUOTA
from rolekeeper.api.text import printable
from rolekeeper.cli import git_files
from rolekeeper.cli.inputs import read_inventory, usable, working
from rolekeeper.cli.options import BaseNamespace, FileNamespace, RoleQuota
from rolekeeper.cli.output.diff import Report
from rolekeeper.cli.output.terminal import NO, complain, print_json
from rolekeeper.rules.inventory import Inventory

_CLUSTER = "cluster"
_SIDE = "A file, a folder, - for standard input, REVISION[:PATH] in git, or the word cluster."


class Form(StrEnum):
    TEXT = "text"
    JSON = "json"
    MARKDOWN = "markdown"


class FailOn(StrEnum):
    CHANGE = "change"
    WIDENING = "widening"
    NEVER = "never"


def diff(
    old: Annotated[str, typer.Argument(help=_SIDE)],
    new: Annotated[str, typer.Argument(help="The policy after the change, in any of the same forms.")],
    output: Annotated[
        Form, typer.Option("--output", "-o", help="markdown suits a pull request.")
    ] = Form.TEXT,
    fail_on: Annotated[FailOn, typer.Option(help="What makes the exit code 1.")] = FailOn.CHANGE,
    witness: Annotated[
        bool, typer.Option("--witness", help="In text, show a question for each change.")
    ] = False,
    namespace: FileNamespace = None,
    base_namespace: BaseNamespace = BASE_NAMESPACE,
    role_quota: RoleQuota = ROLE_QUOTA,
) -> None:
    """Show exactly who gains and who loses what between two policies."""
    if old == new == "-":
        raise typer.BadParameter("only one side can be standard input")
    sides = [_side(*pair, namespace, base_namespace, role_quota) for pair in ((old, new), (new, old))]
    # Files would be applied to that cluster, and so would have its kinds.
    discovered = sides[0].discovered or sides[1].discovered
    before, after = (usable(replace(side, discovered=discovered)) for side in sides)
    with working("Comparing"):
        report = Report.of(before, after)
    if output is Form.JSON:
        print_json(report.as_json())
    else:
        lines = (
            report.markdown() if output is Form.MARKDOWN else map(printable, report.text(witnesses=witness))
        )
        print(*lines, sep="\n")
    if {FailOn.CHANGE: report.count, FailOn.WIDENING: report.widening, FailOn.NEVER: 0}[fail_on]:
        raise typer.Exit(NO)


def _side(side: str, other: str, namespace: str | None, base_namespace: str, quota: int) -> Inventory:
    if side == _CLUSTER:
        return read_inventory(None, namespace, base_namespace, quota)
    revision, _, path = side.partition(":")
    if side == "-" or _is_local(side):
        # Or a pull request could add a folder origin/main, and be compared with that.
        if not side.startswith((".", "/", "-")) and git_files.is_revision(revision):
            raise RolekeeperError(
                f"{side} is both a path and a git revision: write ./{side}, or a commit's id"
            )
        return read_inventory([side], namespace, base_namespace, quota).require_certain()
    if not git_files.is_revision(revision):
        raise RolekeeperError(f"{side} is no file or folder, and {revision} is no git revision here")
    path = path or (other if _is_local(other) else ".")
    with working("Reading git"):
        found = git_files.files_at(revision, path)
        sources = files.parse(found or (), namespace=namespace, base_namespace=base_namespace)
    if found is None:
        if not _is_local(path):
            raise RolekeeperError(f"{revision} has no {path}: check the path, which starts from this folder")
        complain(f"{revision} has no {path}, so that side is empty")
    return Inventory(sources, base_namespace, quota).require_certain()


def _is_local(side: str) -> bool:
    return side != _CLUSTER and os.path.exists(side)  # noqa: PTH110 - Path("") would be this folder
