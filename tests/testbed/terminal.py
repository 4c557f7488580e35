"""Commands run in this process, which saves starting one for each question."""

import functools
import gc
import shlex
from pathlib import Path
from typing import NamedTuple

import yaml
from typer.testing import CliRunner

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.cli import build_app


class Done(NamedTuple):
    code: int
    stdout: str
    stderr: str


@functools.cache
def _app(name):
    return build_app([name])


def command(line, input=None):
    words = shlex.split(line)
    try:
        env = {"ROLEKEEPER_KEYCLOAK_URL": None, "ROLEKEEPER_BASE_NAMESPACE": None}
        result = CliRunner().invoke(_app(words[0]), words, input=input, env=env)
    finally:
        gc.enable()  # commands turn it off
    if isinstance(result.exception, RolekeeperError):
        return Done(2, result.stdout, f"{result.stderr}{result.exception}")
    if not isinstance(result.exception, SystemExit | None):
        raise result.exception
    return Done(result.exit_code, result.stdout, result.stderr)


def write_policy(*objects):
    Path("policy.yaml").write_text(yaml.safe_dump_all(objects))
