import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from rolekeeper.cli import build_app
from testbed.objects import identity
from testbed.roles import role, url
from testbed.terminal import command, write_policy
from testbed.tools import environment


def diff(*args, stdout=subprocess.PIPE, **variables):
    words = [sys.executable, "-m", "rolekeeper", "diff", "old.yaml", "policy.yaml", "--fail-on=never", *args]
    return subprocess.run(words, env=environment(**variables), stdout=stdout, stderr=subprocess.PIPE)


@pytest.fixture
def _sides(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_policy(role("viewer", url("/a")))
    Path("policy.yaml").rename("old.yaml")
    write_policy(role("viewer", url("/a")), identity("UserGroup", "g", name="運用", roles=["viewer"]))


@pytest.mark.usefixtures("_sides")
@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_a_narrow_encoding_loses_nothing(encoding):
    done = diff(PYTHONIOENCODING=encoding)
    assert (done.returncode, done.stdout.splitlines()[0]) == (0, rb"group /\u904b\u7528 (gains viewer)")
    assert "`/運用` | none → read" in diff("-o", "markdown", PYTHONIOENCODING=encoding).stdout.decode()


@pytest.mark.usefixtures("_sides")
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_full_disk_is_an_error_of_one_line(unbuffered):
    with Path("/dev/full").open("wb") as full:
        done = diff(stdout=full, PYTHONUNBUFFERED=unbuffered)
    expected = b"error: cannot write the output (No space left on device): send it somewhere else\n"
    assert (done.returncode, done.stderr) == (2, expected)


def test_help_has_whole_names_and_no_python_types():
    pending = list(typer.main.get_command(build_app()).commands.items())
    for name, one in pending:
        pending += [(f"{name} {word}", below) for word, below in getattr(one, "commands", {}).items()]
        shown = command(f"{name} --help").stdout
        assert "Usage:" in shown
        assert not re.search("<(bool|str|int|float|list|path)", shown), name
        for parameter in one.params:
            assert parameter.hidden or not parameter.envvar or parameter.envvar in shown
