"""Policy files as they are in a git revision."""

import os
import subprocess
from pathlib import PurePosixPath

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.files import SUFFIXES

_REGULAR = ("100644", "100755")


def is_revision(revision: str) -> bool:
    try:
        _git("rev-parse", "--verify", "--end-of-options", f"{revision}^{{tree}}")
    except RolekeeperError:
        return False
    return True


def files_at(revision: str, path: str) -> list[tuple[str, bytes]] | None:
    """Names and contents, chosen as the reader chooses in a folder. None if the revision has no such path."""
    listed = _git("ls-tree", "-r", "-z", "--end-of-options", revision, path).decode(errors="surrogateescape")
    entries = [line.split("\t", 1) for line in listed.split("\0") if line]
    root = PurePosixPath(os.path.relpath(path))  # as git prints it
    chosen: dict[str, str] = {}
    for description, name in entries:
        mode, _, blob = description.split()
        below = PurePosixPath(name).parts[len(root.parts) :]
        if any(folder.startswith(".") and folder != ".." for folder in below[:-1]):
            continue
        wanted = not below or (name.lower().endswith(SUFFIXES) and not below[-1].startswith(("._", ".#")))
        if mode not in _REGULAR and (wanted or not _leads_to_a_file(revision, name)):
            raise RolekeeperError(
                f"{revision}:{name} is a link or a submodule: check the revision out, and name that folder"
            )
        if wanted:
            chosen[f"{revision}:{name}"] = blob
    return list(zip(chosen, _contents(list(chosen.values())), strict=True)) if entries else None


def _leads_to_a_file(revision: str, name: str) -> bool:
    """Any other link, or a submodule, may stand for a folder of roles."""
    asked = f"{revision}:./{name}\n".encode(errors="surrogateescape")
    return _git("cat-file", "--batch-check=%(objecttype)", "--follow-symlinks", input=asked) == b"blob\n"


def _contents(blobs: list[str]) -> list[bytes]:
    output = _git("cat-file", "--batch", input="".join(f"{blob}\n" for blob in blobs).encode())
    contents, start = [], 0
    for _ in blobs:
        end_of_header = output.index(b"\n", start)
        size = int(output[start:end_of_header].split()[2])
        start = end_of_header + 1 + size + 1
        contents.append(output[end_of_header + 1 : start - 1])
    return contents


def _git(*args: str, input: bytes = b"") -> bytes:
    try:
        done = subprocess.run(
            ["git", "--literal-pathspecs", *args], input=input, capture_output=True, check=False
        )
    except OSError as error:
        raise RolekeeperError(f"cannot run git: {error}") from None
    if done.returncode:
        raise RolekeeperError(f"git: {done.stderr.decode(errors='replace').strip()}")
    return done.stdout
