"""How commands print, and what their exit codes mean."""

import json
import sys
from collections.abc import Iterable, Sequence

from rolekeeper.api.text import printable

NO = 1
COULD_NOT_RUN = 2


def complain(message: str, severity: str = "warning") -> None:
    print(f"{severity}: {printable(message)}", file=sys.stderr)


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
