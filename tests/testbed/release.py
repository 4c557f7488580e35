"""The last release, taken from this repository's history."""

import functools
import subprocess

from testbed import ROOT
from testbed.binaries import built_once, cache_folder
from testbed.packages import MissingPackage, program

COMMIT = "7520006"


@functools.cache
def tree():
    """Its files."""
    return built_once(cache_folder() / f"release-{COMMIT}", _unpack)


def variables():
    """With these, the command `rolekeeper` is that release's, on today's dependencies."""
    return {"PYTHONPATH": str(tree() / "operator")}


def _unpack(folder):
    archive = subprocess.run([program("git"), "archive", COMMIT], cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise MissingPackage(f"needs the commit {COMMIT}: run git fetch --unshallow")
    subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
