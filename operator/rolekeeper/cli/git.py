"""Runs git, and finds the revision that a word names."""

import os
import shlex
import subprocess
from collections.abc import Mapping
from pathlib import Path

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.text import printable

_DEEPEN = (
    "this clone is shallow: run `git fetch --unshallow` and fetch that branch, "
    "or set fetch-depth (GitHub) or GIT_DEPTH (GitLab) to 0"
)


class GitError(RolekeeperError):
    """git cannot be used here, or does not know the revision."""


def git(*args: str, input: bytes = b"", cwd: Path | None = None, env: Mapping[str, str] = {}) -> str:
    variables = {**os.environ, **env, "LC_ALL": "C"}  # its messages are read below
    try:
        done = subprocess.run(
            ["git", *args], input=input, capture_output=True, check=False, cwd=cwd, env=variables
        )
    except OSError as error:
        raise GitError(f"git cannot be run ({error.strerror}): install it, or compare two folders") from None
    if done.returncode:
        raise GitError(printable(_explained(done.stderr.decode(errors="replace").strip())))
    return os.fsdecode(done.stdout).removesuffix("\n")


def _explained(message: str) -> str:
    if "dubious ownership" in message or "unsafe repository" in message:
        folder = shlex.quote(message.partition("\n")[0].partition("'")[2].rpartition("'")[0])
        return (
            "git distrusts this repository, as another user owns it: if you trust that user, "
            f"run `git config --global --add safe.directory {folder}`"
        )
    if "not a git repository" in message:
        return "this folder is in no git repository: run the command in a clone, or compare two folders"
    return f"git: {message}"


def tree_of(revision: str) -> str:
    """The tree's id. `A...B` is the merge base, and HEAD stands for either if it is left out."""
    shallow = git("rev-parse", "--is-shallow-repository") == "true"
    first, dots, second = revision.partition("...")
    if dots:
        ends = [_id(end or "HEAD", "commit", shallow) for end in (first, second)]
        try:
            revision = git("merge-base", *ends)
        except GitError:
            cause = _DEEPEN if shallow else "the histories are unrelated: leave out the dots"
            raise GitError(printable(f"{revision} has no merge base, as {cause}")) from None
    return _id(revision, "tree", shallow)


def is_revision(revision: str) -> bool:
    try:
        tree_of(revision)
    except GitError:
        return False
    return True


def _id(revision: str, kind: str, shallow: bool) -> str:
    try:
        found = git("rev-parse", "--verify", "--end-of-options", f"{revision}^{{{kind}}}")
    except GitError:
        found = ""
    if not found.isalnum():  # `^main` verifies too
        cure = f", and {_DEEPEN}" if shallow else ": check the name, or fetch it"
        raise GitError(printable(f"{revision} is no git revision here{cure}"))
    return found
