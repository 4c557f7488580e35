"""`rolekeeper check`."""

import codecs
import io
import json
import sys
from collections.abc import Iterable, Iterator

import typer

from rolekeeper.api.names import BASE_NAMESPACE, ROLE_QUOTA
from rolekeeper.cli.cluster import with_cluster
from rolekeeper.cli.inputs import read_inventory, usable
from rolekeeper.cli.options import BaseNamespace, Exclude, FileNamespace, Files, RoleQuota
from rolekeeper.cli.output.terminal import NO, complain
from rolekeeper.review.questions.principals import Memberships, Principal
from rolekeeper.rules.model import RuleSet
from rolekeeper.rules.permission import refused
from rolekeeper.rules.policy import Policy, group_path
from rolekeeper.rules.questions import Question, parse_question
from rolekeeper.rules.requests import BadRequest

_MAX_WARNINGS = 100


def check(
    files: Files = None,
    namespace: FileNamespace = None,
    exclude: Exclude = None,
    base_namespace: BaseNamespace = BASE_NAMESPACE,
    role_quota: RoleQuota = ROLE_QUOTA,
) -> None:
    """Answer one JSON question a line from standard input. Exits 1 if a line was no question.

    For example: {"roles": ["viewer"], "type": "url", "path": "/core/alarm/v2", "namespace": "eda"}
    """
    if "-" in (files or ()):
        raise typer.BadParameter("standard input carries the questions: name a file", param_hint="-f")
    rules = load_rules(files, namespace, base_namespace, role_quota, exclude or ())
    policy, understood = Policy(rules), True
    warned: set[str] = set()
    for line in _lines():
        try:
            question = parse_question(line)
            _warn_of_unknown_names(rules, question, warned)
            answer = question.put_to(policy.subject(question.roles, question.groups))
        except BadRequest as error:
            answer, understood = refused(error), False
        print(json.dumps(answer.as_json()), flush=True)
    if not understood:
        raise typer.Exit(NO)


def _warn_of_unknown_names(rules: RuleSet, question: Question, warned: set[str]) -> None:
    """Once each. A misspelt role's denials are missing from the answer."""
    roles = [role for role in question.roles if role not in rules.roles]
    groups = [group for group in map(group_path, question.groups) if group not in rules.groups]
    for name in (*roles, *groups):
        if name not in warned and len(warned) < _MAX_WARNINGS:
            warned.add(name)
            asking = {"roles" if name in roles else "groups": [name]}
            complain(next(Principal(rules, Memberships({}), **asking).unknown()))


def load_rules(
    files: list[str] | None,
    namespace: str | None,
    base_namespace: str,
    quota: int,
    exclude: Iterable[str] = (),
) -> RuleSet:
    """From the files if there are any, else from the cluster's cache."""
    if files:
        return usable(read_inventory(files, namespace, base_namespace, quota, exclude)).rules
    from rolekeeper.kube.cache_reader import CacheReader

    return with_cluster(lambda kube: CacheReader(kube, base_namespace).read(), "Reading the rule cache").rules


def _lines() -> Iterator[str]:
    """Bytes that are not text become lone surrogates, which no question may hold."""
    stream = io.BufferedReader(io.FileIO(sys.stdin.fileno(), closefd=False))
    if stream.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        text = io.TextIOWrapper(stream, "utf-16", errors="backslashreplace")
    else:
        text = io.TextIOWrapper(stream, "utf-8-sig", errors="surrogateescape")
    return (line for line in text if line.strip())
