"""`rolekeeper lint`."""

from enum import StrEnum
from typing import Annotated

import typer

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.names import BASE_NAMESPACE, ROLE_QUOTA
from rolekeeper.api.text import printable
from rolekeeper.cli.inputs import Reading, working
from rolekeeper.cli.options import (
    AllowEmpty,
    BaseNamespace,
    Exclude,
    FileNamespace,
    Files,
    Kustomize,
    KustomizeMode,
    RoleQuota,
)
from rolekeeper.cli.output.lint import Report
from rolekeeper.cli.output.sarif import sarif
from rolekeeper.cli.output.terminal import NO, print_json
from rolekeeper.review import lint as checks
from rolekeeper.review.lint.codes import SILENCEABLE
from rolekeeper.review.lint.silencing import codes_in, is_silenced, refusal_of

# These say that the command was given the wrong paths, not that a policy is wrong.
_NOT_READ = ("not-found", "unreadable", "no-files")


class Form(StrEnum):
    TEXT = "text"
    JSON = "json"
    SARIF = "sarif"


class FailOn(StrEnum):
    ERROR = "error"
    WARNING = "warning"
    NOTE = "note"
    NEVER = "never"


_FAILING = {
    FailOn.ERROR: {"error"},
    FailOn.WARNING: {"error", "warning"},
    FailOn.NOTE: {"error", "warning", "note"},
    FailOn.NEVER: set(),
}


def _complete_code(incomplete: str) -> list[str]:
    return [code for code in SILENCEABLE if code.startswith(incomplete)]


def lint(
    paths: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[PATH]...", help="Files, folders, or - for standard input. With none, the cluster."
        ),
    ] = None,
    filenames: Files = None,
    output: Annotated[Form, typer.Option("--output", "-o", help="sarif suits code scanning.")] = Form.TEXT,
    fail_on: Annotated[FailOn, typer.Option(help="The least that makes the exit code 1.")] = FailOn.ERROR,
    ignore: Annotated[
        list[str] | None,
        typer.Option(
            metavar="CODE", help="Silence a warning or note. May be repeated.", autocompletion=_complete_code
        ),
    ] = None,
    namespace: FileNamespace = None,
    exclude: Exclude = None,
    kustomize: KustomizeMode = Kustomize.RENDER,
    allow_empty: AllowEmpty = False,
    base_namespace: BaseNamespace = BASE_NAMESPACE,
    role_quota: RoleQuota = ROLE_QUOTA,
) -> None:
    """Find what a cluster would refuse, and rules that do not do what they seem to."""
    ignored = codes_in(",".join(ignore or ()))
    if refusal := refusal_of(ignored):
        raise typer.BadParameter(refusal, param_hint="--ignore")
    paths = [*(paths or ()), *(filenames or ())]
    reading = Reading(namespace, base_namespace, role_quota, exclude, kustomize, allow_empty)
    inventory = reading.inventory(paths)
    if unread := [printable(str(p)) for p in inventory.sources.problems if p.code in _NOT_READ]:
        raise RolekeeperError("\n".join(unread))
    with working("Checking"):
        found = checks.lint(inventory)
        findings = [finding for finding in found if not is_silenced(finding, ignored)]
    report = Report(findings, len(found) - len(findings), from_files=bool(paths))
    if output is Form.TEXT:
        print("\n".join(map(printable, report.text())))
    elif output is Form.JSON:
        print_json(report.as_json())
    else:
        print(sarif(report))
    if any(finding.severity in _FAILING[fail_on] for finding in findings):
        raise typer.Exit(NO)
