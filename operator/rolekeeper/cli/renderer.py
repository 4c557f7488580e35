"""Runs kustomize."""

import os
import shlex
import shutil
import subprocess
from pathlib import Path
from tempfile import TemporaryFile

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.text import printable
from rolekeeper.files.decoding import MAX_BYTES
from rolekeeper.files.trees import Tree

_TIMEOUT = 120  # seconds
# Before version 5, a generator could copy any variable, such as the pipeline's token, into the output.
_PASSED_ON = ("PATH", "HOME", "TMPDIR", "TEMP", "SYSTEMROOT", "USERPROFILE")


def render(file: str, tree: Tree, *, trusted: bool) -> bytes:
    """The output of a Kustomization. Plugins and Helm stay off, as they are by default."""
    folder = str(Path(file).parent)
    for words in (["kustomize", "build"], ["kubectl", "kustomize"]):
        if program := shutil.which(words[0]):
            break
    else:
        message = "must be rendered: install kustomize or kubectl, or give the rendered output with -"
        raise RolekeeperError(printable(f"{tree.shown(file)} {message}"))
    command = [program, words[1], os.path.realpath(folder)]
    env = {name: value for name, value in os.environ.items() if trusted or name in _PASSED_ON}
    env["KUBERC"] = "off"  # its defaults could turn plugins on
    if trusted:
        command.append("--load-restrictor=LoadRestrictionsNone")  # as Flux has it
    else:
        env["GIT_ALLOW_PROTOCOL"] = "none"
    with TemporaryFile() as output:
        if failure := _run(command, env, output.fileno()):
            again = shlex.join([*words, tree.from_here(folder)])
            cure = f"to see why, run `{again}` in a checkout of that side"
            raise RolekeeperError(printable(f"{tree.shown(file)}: {words[0]} {failure}; {cure}"))
        output.seek(0)
        return output.read(MAX_BYTES + 1)


def _run(command: list[str], env: dict[str, str], output: int) -> str | None:
    """How it failed. Its own message is not passed on, since that may quote a Secret."""
    try:
        done = subprocess.run(
            command, env=env, input=b"", stdout=output, stderr=subprocess.PIPE, timeout=_TIMEOUT, check=False
        )
    except subprocess.TimeoutExpired:
        return f"did not finish in {_TIMEOUT} s"
    except OSError as error:
        return f"cannot be run ({error.strerror})"
    if done.returncode and b"is not in or below" in done.stderr:
        return "reads no file outside a Kustomization's own folder, unless you pass --kustomize trust"
    return "cannot render it" if done.returncode else None
