"""A git revision, checked out in a scratch folder so that it is read just as the disk is."""

import os
from collections.abc import Iterable
from pathlib import Path, PurePosixPath

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.text import printable
from rolekeeper.cli.git import git
from rolekeeper.files.paths import KUSTOMIZATIONS, SUFFIXES
from rolekeeper.files.trees import Tree

_LINK, _SUBMODULE = "120000", "160000"
# Whatever the repository's settings, nothing is left out, no hook runs, and nothing is written to it.
_SETTINGS = (
    *("core.sparseCheckout=false", "core.splitIndex=false", "core.fsmonitor="),
    f"core.hooksPath={os.devnull}",
)


class Revision(Tree):
    def __init__(self, name: str, tree_id: str, scratch: Path, exclude: Iterable[str] = ()) -> None:
        super().__init__(exclude)
        self._name, self._tree_id, self._scratch = name, tree_id, scratch
        self._top = scratch.resolve() / "tree"
        self._repository = Path(git("rev-parse", "--show-cdup")).resolve()
        self._here = self._top / self._inside(Path.cwd())
        listed = git("ls-tree", "-r", "-z", "--full-tree", tree_id).split("\0")
        self._modes = {line.partition("\t")[2]: line[:6] for line in listed if line}

    def check_out(self, path: str) -> str:
        """Where the path, as typed in the working folder, now is. It may not exist there."""
        inside = self._inside(_working_folder() / path)
        wanted = self._needed(PurePosixPath(inside.as_posix()))
        self._top.mkdir()
        options = [word for setting in _SETTINGS for word in ("-c", setting)]
        options += [f"--git-dir={git('rev-parse', '--absolute-git-dir')}", f"--work-tree={self._top}"]
        env = {"GIT_INDEX_FILE": str(self._scratch.resolve() / "index")}
        git(*options, "read-tree", self._tree_id, cwd=self._top, env=env)
        names = b"".join(os.fsencode(name) + b"\0" for name in wanted)
        git(*options, "checkout-index", "-z", "--stdin", input=names, cwd=self._top, env=env)
        for step in (*reversed(inside.parents), inside):
            self.require(str(self._top / step))
        return str(self._top / inside)

    def shown(self, path: str) -> str:
        return f"{self._name}:{self.from_here(path)}"

    def from_here(self, path: str) -> str:
        return os.path.relpath(path, self._here)

    def root(self, folder: str) -> Path:
        return self._top

    def require(self, path: str) -> None:
        real = Path(os.path.realpath(path))
        if not real.is_relative_to(self._top) or (Path(path).is_symlink() and not os.path.lexists(real)):
            what = "a link to something that git does not hold"
        elif any(self._modes.get(step.as_posix()) == _SUBMODULE for step in _steps(real, self._top)):
            what = "in a submodule"
        else:
            return
        cure = "check the revision out and name that folder, or pass --exclude if it holds no policy"
        raise RolekeeperError(printable(f"{self.shown(path)} is {what}: {cure}"))

    def _inside(self, path: Path) -> Path:
        """From the repository's root. Links within it are left to the revision, where they may differ."""
        at = Path(path.anchor)
        for part in path.parts[1:]:
            if part == "..":
                at = Path(os.path.realpath(at)).parent
            else:
                at = at / part if at.is_relative_to(self._repository) else Path(os.path.realpath(at / part))
        if not at.is_relative_to(self._repository):
            cure = f"write {self._name}:PATH, or run the command in that path's repository"
            raise RolekeeperError(printable(f"{path} is outside this repository: {cure}"))
        return at.relative_to(self._repository)

    def _needed(self, path: PurePosixPath) -> list[str]:
        """A link or a Kustomization may lead anywhere. Without one, a large repository is spared."""
        start = f"{path}/" if path.parts else ""
        names = [name for name in self._modes if name.startswith(start)]
        named = [str(step) for step in (path, *path.parents) if str(step) in self._modes]
        for name in (*names, *named):
            if self._modes[name] in (_LINK, _SUBMODULE) or name.rpartition("/")[2] in KUSTOMIZATIONS:
                return list(self._modes)
        # Any one file makes the folder exist.
        return [*named, *(name for name in names if name.lower().endswith(SUFFIXES))] or names[:1]


def _steps(path: Path, top: Path) -> list[Path]:
    inside = path.relative_to(top)
    return [inside, *inside.parents]


def _working_folder() -> Path:
    """As the shell has it: `cd access` may have gone through a link that only one side has."""
    shell = os.environ.get("PWD", "")
    return Path(shell) if Path(shell).is_absolute() and Path(shell).resolve() == Path.cwd() else Path.cwd()
