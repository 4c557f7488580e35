"""The step of `make test` that builds the image, with stand-ins for the programs."""

import runpy

import pytest

from testbed import ROOT


@pytest.mark.parametrize(
    ("name", "body"),
    [
        ("mmdebstrap", "exit 9"),
        ("podman", 'case "$*" in *" import "*) exit 9 ;; *" exists "*) exit 1 ;; esac'),
        ("podman", 'case "$*" in *" build "*) exit 9 ;; esac'),
    ],
)
def test_a_failed_build_is_left_to_the_image_tests(tmp_path, monkeypatch, capsys, name, body):
    programs = {"unshare": "", "runc": "", "mmdebstrap": "", "podman": "exit 1", name: body}
    for program, text in programs.items():
        (tmp_path / program).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / program).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr("os.geteuid", lambda: 0)
    monkeypatch.setattr("platform.freedesktop_os_release", lambda: {"ID": "debian", "VERSION_CODENAME": "a"})

    runpy.run_path(str(ROOT / "tests/testbed/image.py"), run_name="__main__")
    assert f"{tmp_path / name}" in capsys.readouterr().err.partition("its tests will report")[2]
