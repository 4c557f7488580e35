"""A whole `rolekeeper lint` and `rolekeeper diff`, beside only parsing their files."""

import json
import sys

import yaml

from benchmarks.row import Row
from benchmarks.timing import in_turns, process_cpu_seconds
from benchmarks.workload import numbered_role, reference_of
from testbed.objects import identity
from testbed.tools import ROLEKEEPER, environment, run

_CHANGED, _ROLES_PER_FILE = 10, 10
_PARSE = """
import pathlib, sys, yaml

for folder in sys.argv[1:]:
    for file in pathlib.Path(folder).iterdir():
        list(yaml.load_all(file.read_bytes(), yaml.CSafeLoader))
"""


def rows(stage):
    small, large = _sides(stage.folder, 1000), _sides(stage.folder, 10_000)
    _check_findings(*small)
    took = {1000: _measure(3, *small), 10_000: _measure(1, *large)}
    for command in ("lint", "diff"):
        work = f"`rolekeeper {command}`"
        for count, times in took.items():
            both = times[command], times[f"parse_for_{command}"]
            yield Row(f"{work}, {count:,} roles", "s", *both, "PyYAML", at_most=3)
        both = took[10_000][command], took[1000][command]
        yield Row(f"{work}, ten times the roles", "s", *both, "at 1,000", at_most=10)


def _measure(rounds, old, new):
    return in_turns(
        rounds,
        lint=lambda: process_cpu_seconds(ROLEKEEPER, "lint", new),
        parse_for_lint=lambda: process_cpu_seconds(sys.executable, "-c", _PARSE, new),
        diff=lambda: process_cpu_seconds(ROLEKEEPER, "diff", old, new, "--fail-on", "never"),
        parse_for_diff=lambda: process_cpu_seconds(sys.executable, "-c", _PARSE, old, new),
    )


def _check_findings(old, new):
    done = run(ROLEKEEPER, "diff", old, new, "-o", "json", "--fail-on", "never", env=environment())
    changes = json.loads(done.stdout)["changes"]
    for holder in ("role", "group"):
        assert len({change[holder] for change in changes if holder in change}) == _CHANGED, changes


def _sides(folder, count):
    """Two folders that differ in ten roles."""
    old, new = folder / f"old-{count}", folder / f"new-{count}"
    old.mkdir()
    new.mkdir()
    for first in range(0, count, _ROLES_PER_FILE):
        numbers = range(first, first + _ROLES_PER_FILE)
        roles = [numbered_role(number) for number in numbers]
        group = identity("UserGroup", f"group-{first}", roles=[reference_of(number) for number in numbers])
        (old / f"{first}.yaml").write_text(text := _text(group, *roles))
        if first % (count // _CHANGED) == 0:
            _change(roles[0]["spec"])
            text = _text(group, *roles)
        (new / f"{first}.yaml").write_text(text)
    return old, new


def _change(spec):
    """One rule of each type."""
    spec["urlRules"][0]["permissions"] = "readWrite"
    del spec["tableRules"][1]
    spec["resourceRules"][1]["resources"].remove("links")


def _text(*objects):
    return yaml.dump_all(objects, Dumper=yaml.CSafeDumper)
