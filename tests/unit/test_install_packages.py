"""scripts/install-packages.sh on a machine that has nothing, with stand-ins for what would change it."""

import os
import pty
import shutil
import subprocess
import sys

import pytest

from testbed import ROOT

SERVICES = {"smbd", "nmbd", "samba-ad-dc", "winbind"}


def install(folder, user=0, answer=None, ci="", **stand_ins):
    """The finished script, and the commands that would have changed the machine. None removes a program."""
    noted = folder / "noted"
    noted.touch()
    changers = ("apt-get", "apt-cache", "debconf-set-selections", "dpkg-deb", "install", "ln", "mkdir")
    programs = dict.fromkeys(changers, f'echo "${{0##*/}} $*" >>{noted}')
    programs |= {"id": f"echo {user}", "sudo": '"$@"', "true": ""} | stand_ins
    for name, body in programs.items():
        if body is not None:
            (folder / name).write_text(f"#!/bin/sh\n{body}\n")
            (folder / name).chmod(0o755)
    for name in ("dirname", "env", "grep", "mktemp", "rm", "sed"):
        (folder / name).symlink_to(shutil.which(name))
    # Otherwise this machine's own Samba would be found, in /usr/sbin.
    (folder / "sitecustomize.py").write_text("import shutil\nshutil.which = lambda *_, **__: None\n")
    (folder / "python").write_text(f'#!/bin/sh\nPYTHONPATH=$PYTHONPATH:{folder} "{sys.executable}" "$@"\n')
    (folder / "python").chmod(0o755)

    keyboard, terminal = pty.openpty()
    os.write(keyboard, f"{answer}\n".encode())
    done = subprocess.run(
        [ROOT / "scripts" / "install-packages.sh"],
        env={"PATH": str(folder), "PYTHON": "python", "CI": ci},
        stdin=subprocess.DEVNULL if answer is None else terminal,
        capture_output=True,
        text=True,
    )
    os.close(keyboard)
    os.close(terminal)
    return done, noted.read_text().splitlines()


@pytest.mark.parametrize(
    ("machine", "reason"),
    [
        ({}, None),
        ({"user": 1000, "answer": "y"}, None),
        ({"user": 1000, "ci": "true"}, None),
        ({"user": 1000, "answer": ""}, "you declined"),
        ({"user": 1000}, "no terminal to ask on"),
        ({"user": 1000, "answer": "y", "sudo": None}, "there is no sudo"),
        ({"user": 1000, "answer": "y", "sudo": "exit 1"}, "sudo refused"),
        ({"apt-get": None}, "no apt-get"),
    ],
)
def test_it_installs_as_root_or_after_asking_and_else_says_why_not(tmp_path, machine, reason):
    done, noted = install(tmp_path, **machine)
    assert done.returncode == 0, done.stderr
    if reason:
        assert reason in done.stderr
        assert "maven" in done.stderr
        assert not noted
    else:
        assert {"install", "maven", "podman", "samba-ad-dc"} <= set(noted[-1].split())


@pytest.mark.parametrize(("ci", "code"), [("", 0), ("true", 1)])
@pytest.mark.parametrize(
    ("stand_ins", "reason"),
    [
        ({"sudo": "exit 1"}, "sudo refused"),
        ({"debconf-set-selections": "exit 1"}, "'sudo debconf-set-selections "),
        ({"apt-get": '[ "$1" != update ]'}, "'sudo apt-get update -qq' failed"),
        ({"apt-get": '[ "$1" != download ]'}, "prometheus could not be fetched"),
        ({"apt-get": '[ "$1" != install ]'}, "apt-get install"),
    ],
)
def test_a_failure_ends_the_installation_and_only_in_ci_the_run(tmp_path, stand_ins, reason, ci, code):
    done, noted = install(tmp_path, 1000, "y", ci, **stand_ins)
    assert done.returncode == code, done.stderr
    assert reason in done.stderr
    assert ("will be skipped" in done.stderr) == (not ci)
    assert not any(line.startswith("apt-get install") for line in noted)


def test_it_takes_only_the_program_from_a_package_that_would_start_a_service(tmp_path):
    _, noted = install(tmp_path)
    taken = {line.split()[1].rpartition("/")[2] for line in noted if line.startswith("install ")}
    assert taken == {"promtool", "nginx", "caddy"}
    assert not {"prometheus", "promtool", "nginx", "nginx-light", "caddy"} & set(noted[-1].split())


@pytest.mark.parametrize("present", [set(), {"smbd", "nmbd"}, {"winbind"}])
def test_it_masks_only_the_services_that_it_brings(tmp_path, present):
    listing = "".join(f'[ "$2" != {name}.service ] || echo "$2 enabled enabled"\n' for name in present)
    _, noted = install(tmp_path, systemctl=listing)
    masked = {line.split()[-1] for line in noted if line.startswith("ln ")}
    assert masked == {f"/etc/systemd/system/{name}.service" for name in SERVICES - present}
