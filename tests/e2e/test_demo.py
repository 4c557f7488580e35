"""`make up`, which is `make demo` left running. The demo checks each outcome that it shows."""

import json
import shutil
import socket
import sys
from urllib.parse import urlsplit

import pytest

from testbed import ROOT
from testbed.processes import Server
from testbed.tools import environment, run


def test_the_demo_runs_stays_usable_and_cleans_up(tmp_path):
    # A copy, so that a playground that the developer has running is left alone.
    for folder in ("scripts", "charts", "tests/testbed"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    command = [sys.executable, tmp_path / "scripts/demo.py", "--stay"]
    demo = Server(command, tmp_path / "demo.log", environment(PYTHONPATH=tmp_path / "tests"))
    try:
        demo.wait_until(lambda: "Left running" in demo.log(), timeout=240)
        shell = ". .playground/env && rolekeeper status >&2 && kubectl config view -o json"
        config = json.loads(run("sh", "-c", shell, cwd=tmp_path, env=environment()).stdout)
    finally:
        assert demo.stop() == 0, demo.log()

    server = urlsplit(config["clusters"][0]["cluster"]["server"])
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection((server.hostname, server.port))
    assert not (tmp_path / ".playground/env").exists()
