"""Reads what a request names, and refuses whatever a server behind us could read differently."""

import re
from urllib.parse import unquote

MAX_REQUEST_PATH = 8192

_LABEL = r"[a-z0-9][-a-z0-9]{0,62}+(?<!-)"
is_label = re.compile(_LABEL).fullmatch
is_group = re.compile(rf"(?:{_LABEL}(?:\.{_LABEL})*+)?(?<!.{{254}})").fullmatch
is_kind = re.compile(r"[A-Za-z][-A-Za-z0-9]{0,62}").fullmatch

_AMBIGUOUS_AS_SENT = (
    (re.compile(r"\A(?!/)"), "does not start with /"),
    (re.compile(r"//"), "has an empty segment"),
    (re.compile(r"%2[Ff]"), "has an encoded /"),
    (re.compile(r"%(?![0-9A-Fa-f]{2})"), "has a broken percent-escape"),
    (re.compile(r" \Z"), "ends with a space"),
)
_AMBIGUOUS_DECODED = (
    (re.compile(r"/\.\.?(?:/|\Z)"), "has a dot segment"),
    (re.compile(r"%[0-9A-Fa-f]{2}"), "is percent-encoded twice"),
    (re.compile(r"[;#?\\]"), "has one of ; # ? \\"),
    (re.compile(r"[\x00-\x1f\x7f-\x9f]"), "has a control character"),
    (re.compile(r"[\ud800-\udfff]"), "is not valid UTF-8"),
)

_SEGMENT = r"""[^.*{}\[\]?#/\\"'(),;\x00-\x20\x7f-\xa0\ud800-\udfff]++"""
# A single-quoted value may hold nothing that a reader who knows no such quotes would take for an end.
_SELECTOR = r"""\{(?:[^{}"']|"(?:[^"\\]|\\.)*+"|'[^{}"'\\]*+')*+\}"""
_table_start = re.compile(rf"(?:\.{_SEGMENT}(?:{_SELECTOR})*+)++").match
_selector = re.compile(_SELECTOR)


class BadRequest(ValueError):
    """No rule is consulted: the answer is `none`, even for an administrator."""


def url_segments(url: str) -> list[str]:
    path = url.partition("?")[0]
    _limit(path)
    _refuse(path, _AMBIGUOUS_AS_SENT)
    path = unquote(path, errors="surrogateescape")
    _refuse(path, _AMBIGUOUS_DECODED)
    return path.removesuffix("/").split("/")[1:]


def table_at_start(text: str) -> str:
    """The longest table path, selectors and all, with which `text` starts."""
    found = _table_start(text)
    return found[0] if found else ""


def table_segments(path: str) -> list[str]:
    _limit(path)
    readable = len(table_at_start(path))
    if not path or readable < len(path):
        raise BadRequest(
            f"the table path cannot be read from character {readable + 1}: "
            'write it as .namespace{.name=="eda"}.node, with no wildcard'
        )
    return (_selector.sub("", path) if "{" in path else path).split(".")[1:]


def _limit(path: str) -> None:
    if len(path) > MAX_REQUEST_PATH:
        raise BadRequest(f"the path is longer than {MAX_REQUEST_PATH} characters")


def _refuse(path: str, signs: tuple[tuple[re.Pattern[str], str], ...]) -> None:
    for sign, why in signs:
        if sign.search(path):
            raise BadRequest(f"the path {why}")


def loggable(url: str) -> str:
    """Without the query, a fragment or path parameters, any of which may hold a token."""
    return url.partition("?")[0].partition("#")[0].partition(";")[0]
