"""Writes the table and the chart. performance.json, beside them, keeps the rows of groups not run."""

import json
import os
import platform
import re
from dataclasses import asdict
from pathlib import Path

from benchmarks.chart import chart
from benchmarks.groups import GROUPS
from benchmarks.row import COLUMNS, Row

PAGE = Path(__file__).parents[2] / "docs/reference/performance.md"
_FIGURES = PAGE.with_suffix(".json")
_START, _END = "<!-- make bench: start -->", "<!-- make bench: end -->"


def publish(group, rows):
    kept = json.loads(_FIGURES.read_text("utf-8")) if _FIGURES.exists() else {}
    kept[group] = {"hardware": _hardware(), "rows": [asdict(row) for row in rows]}
    kept = {name: kept[name] for name in GROUPS if name in kept}
    every_row = [Row(**row) for figures in kept.values() for row in figures["rows"]]
    before, rest = PAGE.read_text("utf-8").split(_START)
    lines = [before + _START, "", *_table(every_row), "", *_where(kept), "", _END + rest.split(_END)[1]]
    _FIGURES.write_text(json.dumps(kept, indent=1, ensure_ascii=False) + "\n", "utf-8")
    PAGE.write_text("\n".join(lines), "utf-8")
    PAGE.with_suffix(".svg").write_text(chart(every_row), "utf-8")


def _table(rows):
    for cells in (COLUMNS, ["---"] * len(COLUMNS), *(row.cells() for row in rows)):
        yield f"| {' | '.join(cells)} |"


def _where(kept):
    by_hardware = {}
    for name, figures in kept.items():
        by_hardware.setdefault(figures["hardware"], []).append(f"`{name}`")
    for hardware, names in by_hardware.items():
        which = f" for {', '.join(names)}" if len(by_hardware) > 1 else ""
        yield f"Hardware{which}: {hardware}."


def _hardware():
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return (
        f"{os.cpu_count()} cores of {model[1] if model else platform.machine()}, {memory:.0f} GiB, "
        f"{platform.system()}, Python {platform.python_version()}"
    )
