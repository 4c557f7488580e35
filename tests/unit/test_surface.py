"""What the last release offered, today's code offers too."""

import sys
from pathlib import Path

from testbed import ROOT, release, surface
from testbed.tools import environment, run

PROMISED = set(Path(__file__).with_name("surface.txt").read_text().splitlines())


def surface_of(checkout):
    env = environment(PYTHONPATH=checkout / "operator")
    return set(run(sys.executable, "-P", surface.__file__, checkout, env=env).stdout.splitlines())


def test_the_public_surface_has_not_shrunk():
    assert sorted(PROMISED - surface_of(ROOT)) == []


def test_the_snapshot_holds_all_of_the_release():
    assert sorted(surface_of(release.tree()) - PROMISED) == []
