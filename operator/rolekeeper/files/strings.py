"""Strings that parse, but may not be what their author meant."""

import re
from collections.abc import Iterator
from typing import Any

from rolekeeper.files.loading import UNRENDERED
from rolekeeper.files.model import Node, Problem

Path = tuple[str | int, ...]

PLACEHOLDER = re.compile(r"\{\{|\{%|\$[{(]")
# Text for people: no decision depends on it.
_PROSE = frozenset({"description", "annotations", "labels", "status", "firstName", "lastName"})


def guesses(node: Node) -> Iterator[Problem]:
    """For a file in an unknown code page: the strings that depend on which one it is."""
    warned = False
    for path, text in _strings(node.body, ()):
        if text.isascii():
            continue
        if _PROSE.isdisjoint(path):
            message = "the file is not UTF-8, so this value cannot be read for sure; save the file as UTF-8"
            yield Problem("bad-encoding", node.place(*path), message)
        elif not warned:
            warned = True
            message = "the file is not UTF-8, so this text was read as Windows-1252; save the file as UTF-8"
            yield Problem("guessed-encoding", node.place(*path), message, fatal=False)


def placeholders(node: Node, *path: str) -> Iterator[Problem]:
    """A denial on `/core/${AREA}/**` is a valid rule that denies nothing."""
    value = node.body
    for step in path:
        value = value.get(step) if isinstance(value, dict) else None
    for found, text in _strings(value, path):
        if PLACEHOLDER.search(text):
            yield Problem("unrendered-template", node.place(*found), UNRENDERED)


def _strings(value: Any, path: Path) -> Iterator[tuple[Path, str]]:
    if isinstance(value, str):
        yield path, value
    elif isinstance(value, dict):
        for key, item in value.items():
            yield (*path, key), key
            yield from _strings(item, (*path, key))
    elif isinstance(value, list):
        for index, item in enumerate(value):
            yield from _strings(item, (*path, index))
