"""Adds our conditions to someone's LDAP filter, in a way that lets us take them out again. Pure."""

import re
import zlib
from itertools import accumulate
from typing import NamedTuple

_PARTS = re.compile(r"\(&(.*?)\(\|\(objectClass=\*\)\(cn=rolekeeper-\w+\)\)(.*)\)", re.DOTALL)


class Filter(NamedTuple):
    own: str
    added: str = ""

    @property
    def text(self) -> str:
        """Ours come first, where no bracket of theirs can put them into an OR."""
        if not self.added:
            return self.own
        # Always true. It is in the filter, since on an update Keycloak drops a setting that it does not know.
        mark = f"(|(objectClass=*)(cn=rolekeeper-{zlib.crc32(self.added.encode()):08x}))"
        return f"(&{self.added}{mark}{self.own})"


def parse_filter(text: str) -> Filter:
    """If someone has edited our part or wrapped it, all is their own: what they wrote must stay."""
    if match := _PARTS.fullmatch(text):
        parts = Filter(own=match[2], added=match[1])
        if parts.text == text and not _is_several(text):
            return parts
    return Filter(text)


def _is_several(text: str) -> bool:
    """Whether it has well-formed filters side by side. Brackets in a value are escaped."""
    *depths, last = accumulate((character == "(") - (character == ")") for character in text)
    return last == 0 and 0 in depths
