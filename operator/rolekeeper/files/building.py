"""Parser events to JSON values with lines.

PyYAML's own composer and constructor are slower, drop repeated keys, and cannot be stopped before
deep nesting overflows the C stack. No message here quotes the file: it may hold a Secret.
"""

import base64
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from yaml import (
    AliasEvent,
    DocumentStartEvent,
    MappingEndEvent,
    MappingStartEvent,
    NodeEvent,
    ScalarEvent,
    SequenceEndEvent,
)

from rolekeeper.files.model import Lines, Node, Place, Problem, Refused
from rolekeeper.files.scalars import as_key, resolve
from rolekeeper.files.vocabulary import FIELDS, STRUCTURE

MAX_DEPTH = 100
MAX_VALUES = 2_400_000  # Each takes up to 175 bytes, and reading a file is to stay under 500 MB.
MAX_ALIASED = 1_000_000
TOO_LARGE = f"over {MAX_VALUES:,} values, counting lists, mappings and long text as more; split the file"
TOO_DEEP = f"values are nested over {MAX_DEPTH} deep; check the brackets and the indentation"

_TAG = "tag:yaml.org,2002:"
_TYPED = {_TAG + name for name in ("null", "bool", "int", "float")}


class Parsed(NamedTuple):
    node: Node
    flaws: list[Problem]  # These matter only if the document is one that the caller uses,
    hides: bool  # unless one of them may hide what kind of document it is.


class _Anchor(NamedTuple):
    value: Any
    lines: Lines
    size: int
    height: int


class Builder:
    """Builds the documents of one file, and keeps count of their size."""

    def __init__(self, file: str, text: str) -> None:
        self._file = file
        # The text is in memory too, and one character outside ASCII can make it four times as large.
        self._room = MAX_VALUES - len(text) // (64 if text.isascii() else 16)
        self._size = self._aliased = self._deepest = 0
        self._first_line = 1
        self._next: Callable[[], Any]
        self._anchors: dict[str, _Anchor] = {}
        self._flaws: list[Problem] = []
        self._hides = False

    def documents(self, next_event: Callable[[], Any], first_line: int = 1) -> Iterator[Parsed]:
        self._next, self._first_line = next_event, first_line
        while (event := next_event()) is not None:
            if isinstance(event, DocumentStartEvent):
                self._anchors = {}
            elif isinstance(event, NodeEvent):
                self._flaws, self._hides = [], False
                value, lines = self._value(event, 0)
                if self._size > self._room:
                    raise self._too_large(lines[0])
                if value is not None:
                    yield Parsed(Node(value, self._file, lines), self._flaws, self._hides)

    def _value(self, event: Any, depth: int) -> tuple[Any, Lines]:
        line = event.start_mark.line + self._first_line
        kind = type(event)
        if event.anchor is not None:
            return self._alias(event, line, depth) if kind is AliasEvent else self._anchor(event, depth)
        if kind is ScalarEvent:
            text = event.value
            self._size += 1 + (len(text) >> 6)  # A long string weighs more, so that aliasing it does.
            if event.tag is not None:
                return self._tagged(event.tag, text, line), (line, None)
            return resolve(text) if event.implicit[0] else text, (line, None)
        self._size += 1
        self._room -= 1  # A list or mapping takes twice the memory, but an alias shares it.
        if depth >= self._deepest:
            self._reach(depth + 1, line)
        if kind is MappingStartEvent:
            return self._mapping(line, depth + 1)
        return self._sequence(line, depth + 1)

    def _sequence(self, line: int, depth: int) -> tuple[list[Any], Lines]:
        values: list[Any] = []
        parts: list[Lines] = []
        while type(event := self._next()) is not SequenceEndEvent:
            value, lines = self._value(event, depth)
            values.append(value)
            parts.append(lines)
            if self._size > self._room:
                raise self._too_large(line)
        return values, (line, parts)

    def _mapping(self, line: int, depth: int) -> tuple[dict[str, Any], Lines]:
        values: dict[str, Any] = {}
        parts: dict[str | int, Lines] = {}
        merged: set[str] = set()
        while type(event := self._next()) is not MappingEndEvent:
            key_line = event.start_mark.line + self._first_line
            if type(event) is ScalarEvent and event.value in FIELDS and event.anchor is None:
                key = event.value  # Nearly every key, and plainly a string.
                self._size += 1
            else:
                key = self._key(event, depth)
            value, lines = self._value(self._next(), depth)
            if self._size > self._room:
                raise self._too_large(key_line)
            if key == "<<" and type(event) is ScalarEvent and (event.implicit[0] or event.tag):
                merged |= self._merge(Node(value, self._file, lines), values, parts, key_line)
                continue
            if key in merged:
                merged.remove(key)
            elif key in values:
                self._repeated(key, key_line, parts[key][0])
            values[key] = value
            parts[key] = lines if lines[0] == key_line else (key_line, lines[1])
        return values, (line, parts)

    def _key(self, event: Any, depth: int) -> str:
        key, (line, parts) = self._value(event, depth)
        if parts is not None:
            message = "a list or mapping is used as a key; quote it, or remove the extra brackets"
            raise Refused("syntax", Place(self._file, line), message)
        return as_key(key)

    def _merge(
        self, node: Node, values: dict[str, Any], parts: dict[str | int, Lines], line: int
    ) -> set[str]:
        sources = [node.child(i) for i in range(len(node.body))] if isinstance(node.body, list) else [node]
        if not all(isinstance(source.body, dict) for source in sources):
            raise Refused("syntax", Place(self._file, line), "`<<` takes a mapping or a list of mappings")
        found = {key: source.child(key) for source in reversed(sources) for key in source.body}
        added = found.keys() - values.keys()
        for key, child in found.items():
            if key in added:
                values[key], parts[key] = child.body, child.lines
            elif values[key] != child.body:
                message = (
                    f"`<<` also sets the key on line {parts[key][0]}, and kubectl lets it win where other "
                    "tools do not; put one `<<` first in the mapping"
                )
                self._flaw("ambiguous-merge", key, line, message)
        return added

    def _repeated(self, key: str, line: int, first: int) -> None:
        what = f"the key `{key}`" if key in FIELDS else "this key"
        cure = "put `---` between objects" if key in ("apiVersion", "kind", "metadata") else "keep one"
        message = f"{what} is also on line {first}, whose value would be lost; {cure}"
        self._flaw("repeated-key", key, line, message)

    def _flaw(self, code: str, key: str, line: int, message: str) -> None:
        self._hides |= key in STRUCTURE
        if len(self._flaws) < 100:
            self._flaws.append(Problem(code, Place(self._file, line), message))

    def _tagged(self, tag: str, text: str, line: int) -> Any:
        if tag in _TYPED:
            return resolve(text)
        if tag == _TAG + "binary":
            try:
                return base64.b64decode("".join(text.split()), validate=True).decode()
            except ValueError:
                self._flaw("bad-tag", "", line, "this `!!binary` value is not text; write it as a string")
        elif tag != "!" and not tag.startswith(_TAG):
            message = "a value that starts with `!` is a YAML tag, which would be dropped; quote or remove it"
            self._flaw("bad-tag", "", line, message)
        return text

    def _anchor(self, event: Any, depth: int) -> tuple[Any, Lines]:
        name, event.anchor = event.anchor, None
        self._anchors.pop(name, None)  # Unknown until it is complete, so nothing can contain itself.
        self._room -= 2  # Remembering it takes room.
        size, deepest, self._deepest = self._size, self._deepest, depth
        value, lines = self._value(event, depth)
        self._anchors[name] = _Anchor(value, lines, self._size - size, self._deepest - depth)
        self._deepest = max(deepest, self._deepest)
        return value, lines

    def _alias(self, event: Any, line: int, depth: int) -> tuple[Any, Lines]:
        anchor = self._anchors.get(event.anchor)
        if anchor is None:
            message = (
                "`*` starts an alias, but no such anchor is complete earlier in this document; "
                "quote the value, or define the anchor first"
            )
            raise Refused("unknown-alias", Place(self._file, line), message)
        self._size += anchor.size
        self._aliased += anchor.size
        if self._aliased > MAX_ALIASED:
            message = f"aliases expand to over {MAX_ALIASED:,} values; use fewer, or split the file"
            raise Refused("alias-bomb", Place(self._file, line), message)
        self._reach(depth + anchor.height, line)
        return anchor.value, (line, anchor.lines[1])

    def _reach(self, depth: int, line: int) -> None:
        if depth > MAX_DEPTH:
            raise Refused("too-deep", Place(self._file, line), TOO_DEEP)
        self._deepest = max(self._deepest, depth)

    def _too_large(self, line: int) -> Refused:
        return Refused("too-large", Place(self._file, line), TOO_LARGE)
