"""scripts/install-packages.sh on a machine that has nothing, with stand-ins for what would change it."""

import os
import pty
import shutil
import subprocess
import sys

import pytest

from testbed import ROOT


@pytest.mark.parametrize(
    ("user", "answer", "absent", "reason"),
    [
        (0, None, None, None),
        (1000, "y", None, None),
        (1000, "", None, "you declined"),
        (1000, None, None, "no terminal to ask on"),
        (1000, "y", "sudo", "there is no sudo"),
        (0, None, "apt-get", "no apt-get"),
    ],
)
def test_it_installs_as_root_or_after_asking_and_else_says_why_not(tmp_path, user, answer, absent, reason):
    noted = tmp_path / "noted"
    changers = ("apt-get", "apt-cache", "debconf-set-selections", "dpkg-deb", "install", "ln", "mkdir")
    programs = dict.fromkeys(changers, f'echo "${{0##*/}} $*" >>{noted}')
    programs |= {"id": f"echo {user}", "sudo": '"$@"'}
    for name in programs.keys() - {absent}:
        (tmp_path / name).write_text(f"#!/bin/sh\n{programs[name]}\n")
        (tmp_path / name).chmod(0o755)
    for name in ("dirname", "env", "grep", "mktemp", "rm", "sed"):
        (tmp_path / name).symlink_to(shutil.which(name))

    keyboard, terminal = pty.openpty()
    os.write(keyboard, f"{answer}\n".encode())
    done = subprocess.run(
        [ROOT / "scripts" / "install-packages.sh"],
        env={"PATH": str(tmp_path), "PYTHON": sys.executable},
        stdin=subprocess.DEVNULL if answer is None else terminal,
        capture_output=True,
        text=True,
    )
    os.close(keyboard)
    os.close(terminal)
    assert done.returncode == 0, done.stderr
    if reason:
        assert reason in done.stderr
        assert "maven" in done.stderr
        assert not noted.exists()
    else:
        assert {"install", "maven", "podman"} <= set(noted.read_text().splitlines()[-1].split())
