"""Paths to contents."""

import os
import stat
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from rolekeeper.files.decoding import MAX_BYTES
from rolekeeper.files.model import Place, Problem
from rolekeeper.files.trees import Tree

SUFFIXES = (".yaml", ".yml", ".json")
KUSTOMIZATIONS = ("kustomization.yaml", "kustomization.yml", "Kustomization")
STDIN = "<stdin>"

Input = tuple[str, bytes]


def contents(paths: Iterable[str], tree: Tree | None = None) -> Iterator[Input | Problem]:
    seen: set[object] = set()
    for path in paths:
        if path == "-":
            if STDIN not in seen:
                seen.add(STDIN)
                yield _stdin()
        elif is_folder(path):
            found = list(walk(path, tree or Tree()))
            if not found:
                yield Problem("no-files", Place(path), "the folder has no .yaml, .yml or .json file")
            for item in found:
                yield from [item] if isinstance(item, Problem) else _file(item, seen, named=False)
        else:
            yield from _file(path, seen, named=True)


def is_folder(path: str) -> bool:
    return os.path.isdir(path)  # noqa: PTH112 - Path.is_dir can raise, and Path("") is the working folder.


def kustomizations(path: str, tree: Tree) -> list[str]:
    """Those among the files that the path stands for."""
    names = walk(path, tree) if path != "-" and is_folder(path) else [path]
    return [name for name in names if isinstance(name, str) and Path(name).name in KUSTOMIZATIONS]


def walk(top: str, tree: Tree) -> Iterator[str | Problem]:
    visited: set[str] = set()
    pending = [(top, True)]
    while pending:
        path, folder = pending.pop()
        if not folder:
            yield path
        elif (real := os.path.realpath(path)) not in visited:  # Links are followed, and may form a loop.
            visited.add(real)
            try:
                pending += sorted(_entries(path, tree), reverse=True)
            except OSError as error:
                yield _unreadable(path, error)


def _entries(folder: str, tree: Tree) -> Iterator[tuple[str, bool]]:
    for path in Path(folder).iterdir():
        name, below = path.name, is_folder(str(path))
        # `._` is macOS's resource fork and `.#` is Emacs' lock.
        wanted = name in KUSTOMIZATIONS or (name.lower().endswith(SUFFIXES) and name[:2] not in ("._", ".#"))
        # A ConfigMap volume keeps its files in hidden folders, and links to them from the top.
        hidden = name.startswith(".") and (below or not wanted)
        # The tree is asked about a link of any name, since it may stand for a folder.
        if not hidden and (below or wanted or path.is_symlink()) and not tree.skips(str(path)):
            yield from [(str(path), below)] if below or wanted else []


def _file(name: str, seen: set[object], *, named: bool) -> Iterator[Input | Problem]:
    try:
        status = os.stat(name)  # noqa: PTH116 - as above, for the empty name.
        # A pipe may be named, as in `-f <(helm template)`. One that lies in a folder would block.
        if not named and not stat.S_ISREG(status.st_mode):
            yield Problem("unreadable", Place(name), "this is not a regular file; move it out of the folder")
            return
        identity = (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(name)
        if identity not in seen:
            seen.add(identity)
            with Path(name).open("rb") as file:
                content = file.read(status.st_size + 1 if 0 < status.st_size <= MAX_BYTES else MAX_BYTES + 1)
                if len(content) > status.st_size:  # It has grown, or never had a size.
                    content += file.read(MAX_BYTES + 1 - len(content))
            yield name, content
    except (OSError, ValueError) as error:
        yield _unreadable(name, error)


def _stdin() -> Input | Problem:
    try:
        content = sys.stdin.buffer.read(MAX_BYTES + 1)
    except (OSError, ValueError, AttributeError) as error:  # sys.stdin is None when it is closed.
        return _unreadable(STDIN, error)
    if not content.strip():
        message = "standard input is empty; check that the command before the pipe succeeded"
        return Problem("empty-input", Place(STDIN), message, fatal=False)
    return STDIN, content


def _unreadable(name: str, error: Exception) -> Problem:
    if isinstance(error, FileNotFoundError):
        return Problem("not-found", Place(name), "there is no such file or folder; check the path")
    cause = getattr(error, "strerror", None) or "not a file"
    return Problem("unreadable", Place(name), f"cannot be read ({cause}); check the path and its permissions")
