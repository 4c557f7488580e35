"""Runs the groups that are named, or all, and publishes their rows."""

import sys
import time
from importlib import import_module

from rich.console import Console
from rich.table import Table

from benchmarks import page
from benchmarks.groups import GROUPS
from benchmarks.row import COLUMNS
from benchmarks.stage import Stage


def main(asked):
    if unknown := [name for name in asked if name not in GROUPS]:
        sys.exit(f"There is no group {unknown[0]}. Choose from: {', '.join(GROUPS)}")
    table = Table(*COLUMNS)
    with Stage() as stage:
        for name in [name for name in GROUPS if name in asked or not asked]:
            print(f"{name} ...", end=" ", file=sys.stderr, flush=True)
            started = time.monotonic()
            rows = list(import_module(f"benchmarks.groups.{name}").rows(stage))
            print(f"{time.monotonic() - started:.0f} s", file=sys.stderr)
            page.publish(name, rows)  # at once, so that a later group's failure loses nothing
            for row in rows:
                table.add_row(*row.cells())
            table.add_section()
    Console(width=None if sys.stdout.isatty() else 200, markup=False).print(table)


if __name__ == "__main__":
    main(sys.argv[1:])
