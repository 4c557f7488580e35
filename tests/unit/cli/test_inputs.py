"""A command that saw no policy does not succeed."""

import os
import shutil
import threading
from pathlib import Path

import pytest
import yaml

from testbed.roles import crd, role, url
from testbed.terminal import command, write_policy

COMMANDS = (
    "lint {} --fail-on never",
    "diff policy.yaml {} --fail-on widening",
    "diff {} policy.yaml --fail-on never",
    "test expected.yaml -f {}",
    "who-can read /a -f {}",
    "can-i read /a --as admin -f {}",
)


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_policy(role("viewer", url("/a")))
    Path("expected.yaml").write_text("{user: admin, may: read /a}")
    Path("access").mkdir()


@pytest.mark.parametrize("line", COMMANDS)
@pytest.mark.parametrize("text", [None, "", "Error: no such chart", yaml.dump(crd("g.io", "A", "as"))])
def test_no_policy_is_refused_unless_allowed(line, text):
    if text is not None:
        Path("access/out.yaml").write_text(text)
    for path in ("-", "access"):
        done = command(line.format(path), input=text)
        assert (done.code, done.stdout) == (2, "")
        assert "found no role and no identity resource in " in done.stderr
        assert command(line.format(path) + " --allow-empty", input=text).code == 0


def test_a_pipe_must_carry_something_even_beside_other_paths():
    assert "in <stdin>: check that the command" in command("lint policy.yaml -", input="Error: no").stderr
    os.mkfifo("pipe")
    threading.Thread(target=Path("pipe").write_text, args=[""], daemon=True).start()
    assert "in pipe: check that the command" in command("lint policy.yaml pipe").stderr
    assert command("lint policy.yaml -", input=yaml.dump(crd("g.io", "A", "as"))).code == 0
    assert command("lint policy.yaml expected.yaml").code == 0


def test_another_tool_s_file_can_be_excluded():
    shutil.copy("policy.yaml", "access")
    Path("access/web").mkdir()
    Path("access/web/tsconfig.json").write_text('{\n  // for the editor\n  "a": 1,\n  "b": [ /* } */\n')
    done = command("diff policy.yaml access")
    assert (done.code, "--exclude" in done.stderr) == (2, True)
    for glob in ("tsconfig.json", "web/", "'*.json'", "./access/web"):
        assert command(f"diff policy.yaml access --exclude {glob}").code == 0
    assert command("lint access --exclude '*'").code == 2
    assert "would match nothing" in command("lint access --exclude ''").stderr


def test_serve_has_the_flag_that_it_advises():
    Path("access/tsconfig.json").write_text('{\n  // for the editor\n  "b": [ /* } */\n')
    Path("access/broken.yaml").write_text("[")  # so that it never starts
    line = "serve --listen 127.0.0.1:8080 --issuer http://127.0.0.1/realms/eda -f access"
    assert "--exclude it" in command(line).stderr
    message = command(f"{line} --exclude tsconfig.json").stderr
    assert ("broken.yaml" in message, "tsconfig.json" in message) == (True, False)


def test_the_base_namespace_is_not_mistaken_in_silence():
    done = command("lint - -o json", input='{"name": "a", "namespace": "eda-system", "urlRules": []}')
    assert (done.code, "EDA takes it for a ClusterRole" in done.stdout) == (1, True)
    assert "--base-namespace" in command("lint policy.yaml --base-namespace other").stdout
