"""Text to documents: picks JSON or YAML, explains syntax errors, and reads on after them."""

import json
import re
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import yaml

from rolekeeper.files import json_events
from rolekeeper.files.building import MAX_VALUES, TOO_DEEP, TOO_LARGE, Builder, Parsed
from rolekeeper.files.model import Place, Problem, Refused

MAX_ERRORS = 20

_Parser = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_LIMITS = ("too-large", "too-deep", "alias-bomb")
_SEPARATOR = re.compile(rb"^---(?:\s|$)", re.MULTILINE)
_QUOTED_OR_COMMENT = re.compile(r""""[^"]*"|'[^']*'|(?:^|\s)#.*""")
_CONTROL = "[\0-\x08\x0b-\x1f\x7f-\x84\x86-\x9f\ufffe\uffff]"

UNRENDERED = (
    "this is an unrendered template; render it first, as in `helm template CHART | rolekeeper … -f -`"
)
_CAUSES = (
    (r"\{\{|\{%|\$\{", "unrendered-template", UNRENDERED),
    (r"(?:^|[\[,]|[-:]\s)\s*\*(?![\w-])", "unquoted-star", "an unquoted `*` starts a YAML alias; write '*'"),
    (r"^ *\t", "syntax", "YAML cannot be indented with tabs; use spaces"),
    (r"^(?:<{7}|={7}|>{7})", "syntax", "this is a merge conflict marker; resolve the conflict"),
    (r"^```", "syntax", "this is a Markdown fence; remove it"),
    (r"^\s*/[/*]", "syntax", "neither YAML nor JSON has this kind of comment; remove it"),
    ("\xa0", "syntax", "there is a no-break space here, as in text from a web page; use a plain space"),
)


def load(name: str, text: str, *, guessed: bool) -> Iterator[Parsed | Problem]:
    """The documents that are not empty, and a problem for each that cannot be read."""
    for item in _load(name, text):
        if guessed and isinstance(item, Problem) and item.code == "syntax":
            # In Shift JIS and GBK, half of a character can read as a backslash or a bracket.
            item = replace(item, message=f"{item.message} (the file is not UTF-8, which may be the cause)")
        yield item


def _load(name: str, text: str) -> Iterator[Parsed | Problem]:
    not_json = None
    if re.match(r"\s*[\[{]", text):
        if text.count("[") + text.count(",") > MAX_VALUES:  # Even validating it would build every list.
            yield Problem("too-large", Place(name), TOO_LARGE)
            return
        try:
            json_events.validate(text)
        except json.JSONDecodeError as error:
            not_json = Problem("syntax", Place(name, error.lineno), f"not valid JSON: {error.msg}")
        except RecursionError:
            pass  # The builder refuses it, and knows the line.
        else:
            yield from _load_json(name, text)
            return
    # Like kubectl, try YAML on what is not JSON, whatever the file is called.
    for item in _load_yaml(name, text):
        if (
            not_json
            and isinstance(item, Problem)
            and item.code == "syntax"
            and name.lower().endswith(".json")
        ):
            yield not_json
            return
        yield item


def _load_json(name: str, text: str) -> Iterator[Parsed | Problem]:
    try:
        yield from Builder(name, text).documents(partial(next, json_events.events(text), None))
    except Refused as refused:
        yield refused.problem


def _load_yaml(name: str, text: str) -> Iterator[Parsed | Problem]:
    # As bytes, and never split into lines: either would take several times the memory.
    data = text.encode()
    builder, first, rest = Builder(name, text), 1, data
    for _ in range(MAX_ERRORS):
        try:
            yield from builder.documents(_Parser(rest).get_event, first)
            return
        except Refused as refused:
            problem = refused.problem
            if problem.code in _LIMITS:
                yield problem
                return
            start = problem.place.line
        except yaml.MarkedYAMLError as error:
            problem, start = _syntax(name, error, first)
        except (yaml.YAMLError, ValueError):
            yield _unreadable(name, text)
            return
        yield _explain(problem, data, start)
        # `---` at the start of a line ends a document whatever came before, so it is safe to go on there.
        separator = _SEPARATOR.search(data, _offset(data, max(problem.place.line, first + 1)))
        if not separator:
            return
        first, rest = data.count(b"\n", 0, separator.start()) + 1, data[separator.start() :]
    yield Problem("too-many-errors", Place(name, first), "the rest was not read; correct the errors above")


def _syntax(name: str, error: yaml.MarkedYAMLError, first: int) -> tuple[Problem, int]:
    line = first + (error.problem_mark.line if error.problem_mark else 0)
    start = first + error.context_mark.line if error.context_mark else line
    if "nesting depth" in str(error.problem):  # Some builds of libyaml see it first, looking ahead.
        return Problem("too-deep", Place(name, line), TOO_DEEP), line
    # libyaml's wording is fixed. That of the pure-Python parser quotes the file.
    cause = error.problem if _Parser is not yaml.BaseLoader else "unexpected text"
    context = f" {error.context} that starts on line {start}" if error.context and start != line else ""
    message = f"not valid YAML: {cause}{context}; check the indentation, quotes and brackets"
    return Problem("syntax", Place(name, line), message), start


def _offset(data: bytes, line: int) -> int:
    """Where a line starts, or the end if there is none."""
    return bisect_left(range(len(data)), line - 1, key=partial(data.count, b"\n", 0))


def _explain(problem: Problem, data: bytes, start: int) -> Problem:
    """Name the usual causes, for which the parser's own words are no help."""
    # A line that reads as the start of a longer string trips the parser only on the next.
    for line in (problem.place.line, start, max(problem.place.line - 1, 1)):
        offset = _offset(data, line)
        written = data[offset : offset + 1000].partition(b"\n")[0].decode(errors="ignore")
        row = _QUOTED_OR_COMMENT.sub("''", written)
        for pattern, code, message in _CAUSES:
            if re.search(pattern, row):
                return Problem(code, Place(problem.place.file, line), message)
    return problem


def _unreadable(name: str, text: str) -> Problem:
    found = re.search(_CONTROL, text)
    if not found:
        return Problem("syntax", Place(name), "not valid YAML; check its tags and escapes")
    message = "there is a control character here; remove it, or save the file as UTF-8 text"
    return Problem("bad-encoding", Place(name, text.count("\n", 0, found.start()) + 1), message)
