"""Where files are read from."""

import os
from collections.abc import Iterable
from pathlib import Path, PurePath


class Tree:
    """The disk as it is. A git revision is a subclass."""

    def __init__(self, exclude: Iterable[str] = ()) -> None:
        self._exclude = tuple(exclude)

    def shown(self, path: str) -> str:
        """Its name in messages."""
        return path

    def from_here(self, path: str) -> str:
        return os.path.relpath(path)

    def root(self, folder: str) -> Path | None:
        """Of the repository that holds the folder, if one does."""
        written = Path(os.path.abspath(folder))  # noqa: PTH100 - the folder itself may be a link that leaves it
        for start in (written, Path(os.path.realpath(folder))):
            for above in (start, *start.parents):
                if os.path.lexists(above / ".git") and (above != start or not start.is_symlink()):
                    return above.resolve()
        return None

    def require(self, path: str) -> None:
        """Raises if the tree lacks what a checkout would have there."""

    def skips(self, path: str) -> bool:
        """Asked about each entry of a folder."""
        if self._exclude and any(map(PurePath(self.from_here(path)).match, self._exclude)):
            return True
        self.require(path)
        return False
