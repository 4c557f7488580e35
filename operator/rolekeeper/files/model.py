"""What the reader returns."""

from dataclasses import dataclass, field
from typing import Any

from rolekeeper.api.names import Json

# A tree beside a value: the line where it starts, and the same for each of its keys or indexes.
Lines = tuple[int, "dict[str | int, Lines] | list[Lines] | None"]


@dataclass(frozen=True, slots=True, order=True)
class Place:
    file: str
    line: int = 0  # Counted from 1. Zero stands for the whole file.

    def __str__(self) -> str:
        return f"{self.file}:{self.line}" if self.line else self.file


@dataclass(frozen=True, slots=True)
class Problem:
    code: str
    place: Place
    message: str
    fatal: bool = True  # A rule may have been lost, so no policy may be built.

    def __str__(self) -> str:
        return f"{self.place}: {self.message}"


@dataclass(frozen=True, slots=True)
class Node:
    """A JSON value that knows where its parts were written. Aliases share their value: do not change it."""

    body: Any
    file: str
    lines: Lines = field(repr=False, compare=False)

    def place(self, *path: str | int) -> Place:
        """Where a field is, or else the nearest field around it."""
        line, parts = self.lines
        for step in path:
            if not (part := _part(parts, step)):
                break
            line, parts = part
        return Place(self.file, line)

    def child(self, step: str | int) -> "Node":
        line, parts = self.lines
        return Node(self.body[step], self.file, _part(parts, step) or (line, None))


def _part(parts: dict[str | int, Lines] | list[Lines] | None, step: str | int) -> Lines | None:
    if isinstance(parts, list):
        return parts[step] if isinstance(step, int) and 0 <= step < len(parts) else None
    return parts.get(step) if parts else None


@dataclass(frozen=True, slots=True)
class Document(Node):
    """An object with its apiVersion, kind, name and (unless it is a CRD) namespace filled in."""

    body: Json


@dataclass(slots=True)
class Sources:
    documents: list[Document] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)


@dataclass(slots=True)
class Loaded:
    documents: list[Node] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)


class Refused(Exception):
    """Stops work on one file, document or object. It never leaves this package."""

    def __init__(self, code: str, place: Place, message: str) -> None:
        self.problem = Problem(code, place, message)
