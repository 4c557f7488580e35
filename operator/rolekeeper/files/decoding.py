"""Bytes to text."""

import codecs
import re
from typing import NamedTuple

from rolekeeper.files.model import Place, Refused

MAX_BYTES = 48 << 20
MAX_WIDE_BYTES = 32 << 20  # Outside ASCII, each byte can take four as text.

# UTF-32 goes first, as its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# With no mark, the zero bytes of the first characters tell, as in the YAML specification.
_ZEROS = (
    (rb"[^\0]\0\0\0", "utf-32-le"),
    (rb"\0\0\0[^\0]", "utf-32-be"),
    (rb"[^\0]\0", "utf-16-le"),
    (rb"\0[^\0]", "utf-16-be"),
)


class Text(NamedTuple):
    text: str
    guessed: bool  # What is not ASCII may be wrong.


def decode(name: str, content: bytes) -> Text:
    if len(content) > (limit := MAX_BYTES if content.isascii() else MAX_WIDE_BYTES):
        raise Refused("too-large", Place(name), f"the file is over {limit >> 20} MiB; split it")
    encoding = _encoding(content)
    try:
        return Text(_tidy(content.decode(encoding)), guessed=False)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            line = content[: error.start].decode(encoding, "replace").count("\n") + 1
            message = f"the file starts as {encoding.upper()} but is cut off or mixed; save it as UTF-8"
            raise Refused("bad-encoding", Place(name, line), message) from None
    # No code page can be told from another. They agree on ASCII, and callers distrust the rest.
    return Text(_tidy(content.replace(codecs.BOM_UTF8, b"").decode("cp1252", "replace")), guessed=True)


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    if b"\0" in content[:4]:
        for pattern, encoding in _ZEROS:
            if re.match(pattern, content):
                return encoding
    return "utf-8"


def _tidy(text: str) -> str:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "\ufeff" in text:
        # Files joined with `cat` keep their marks, which would become part of a key.
        text = re.sub("(?m)^\ufeff+", "", text)
    return text.removesuffix("\x1a")  # The end-of-file mark that Windows' `copy` appends.
