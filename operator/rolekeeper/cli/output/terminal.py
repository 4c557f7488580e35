"""How commands print, and what their exit codes mean."""

import io
import json
import sys
from collections.abc import Iterable, Sequence

from rolekeeper.api.text import printable

NO = 1
COULD_NOT_RUN = 2


def complain(message: str, severity: str = "warning") -> None:
    print(f"{severity}: {printable(message)}", file=sys.stderr)


def escape_what_cannot_be_encoded() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def print_utf8(text: str) -> None:
    """For a format whose readers expect UTF-8, whatever this machine's code page is."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    print(text)


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2))


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Plain columns, as kubectl prints them: nothing is wrapped or cut, so grep and awk work."""
    from rich.cells import cell_len

    lines = [[heading.upper() for heading in headings], *([printable(str(c)) for c in row] for row in rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (cell + " " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True))
        print("   ".join(cells).rstrip())
