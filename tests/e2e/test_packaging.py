"""What a user installs runs outside the checkout, with only the dependencies that it declares."""

import json
import sys
import tomllib

import yaml

from testbed import ROOT, chart
from testbed.packages import program
from testbed.tools import environment, run

ROLE = """
apiVersion: core.eda.nokia.com/v1
kind: ClusterRole
metadata: {name: viewer, namespace: eda-system}
spec:
  urlRules: [{path: /core/alarm/**, permissions: read}]
"""
QUESTION = {"roles": ["viewer"], "type": "url", "path": "/core/alarm/v2"}
IMPORT_EVERYTHING = """
import importlib, pkgutil, rolekeeper
for module in pkgutil.walk_packages(rolekeeper.__path__, "rolekeeper."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
from rolekeeper.console.pages import rendering
assert all(map(rendering.asset, rendering.ASSETS)) and rendering.render("_findings", found=[])
print(rolekeeper.__file__)
"""


def assert_works(venv):
    options = {"cwd": venv, "env": environment(PYTHONPATH="")}
    (venv / "role.yaml").write_text(ROLE)
    assert run(venv / "bin/python", "-c", IMPORT_EVERYTHING, **options).stdout.startswith(str(venv))
    for command in ("rolekeeper", "kubectl-rolekeeper"):
        done = run(venv / "bin" / command, "check", "-f", "role.yaml", input=json.dumps(QUESTION), **options)
        assert json.loads(done.stdout)["access"] == "read"


def test_the_wheel_and_a_git_url_install_and_run(tmp_path):
    """One test, since the two share the slow part: installing the dependencies."""
    venv = tmp_path / "venv"
    pip = (sys.executable, "-m", "pip", "--python", venv / "bin/python")
    run(sys.executable, "-m", "venv", "--without-pip", venv)

    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)  # by way of the sdist
    (wheel,) = tmp_path.glob("*.whl")
    run(*pip, "install", "--no-compile", "--constraint", ROOT / "requirements/runtime.txt", wheel)
    assert_works(venv)

    program("git")  # pip runs it
    run(*pip, "uninstall", "--yes", "rolekeeper")
    run(*pip, "install", "--no-deps", f"git+{ROOT.as_uri()}")
    assert_works(venv)


def test_the_chart_installs_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert yaml.safe_load((chart.CHART / "Chart.yaml").read_text())["appVersion"] == version
