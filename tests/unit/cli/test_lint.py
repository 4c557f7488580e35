import json
import re
import shlex
import sys
from pathlib import Path

import pytest
import yaml

from rolekeeper.review.lint.codes import SILENCEABLE
from testbed import ROOT
from testbed.objects import identity
from testbed.roles import role, url
from testbed.tools import run

ROLE = """\
apiVersion: core.eda.nokia.com/v1
kind: ClusterRole
metadata:
  name: viewer
  annotations: {rolekeeper.io/lint-ignore: "IGNORED"}
spec:
  urlRules:
    - {path: /a/**, permissions: read}
    - {path: /a/b, permissions: read}
"""


@pytest.fixture
def lint(tmp_path):
    def lint(text, *args):
        (tmp_path / "access").mkdir(exist_ok=True)
        (tmp_path / "access" / "my roles.yaml").write_text(text)
        return run(sys.executable, "-m", "rolekeeper", "lint", *args, cwd=tmp_path, input=text, check=False)

    return lint


def test_text_and_exit_codes(lint):
    text = ROLE.replace("IGNORED", "wildcard")
    done = lint(text, "access")
    assert (done.returncode, done.stdout) == (
        0,
        "access/my roles.yaml:9: warning: ClusterRole eda-system/viewer: spec.urlRules[1]: "
        "urlRules[0] (read on /a/**) already covers this rule; remove it [pointless-rule]\n"
        "1 warning (1 silenced)\n",
    )
    assert lint(text, "-f", "access", "--fail-on=warning").returncode == 1
    done = lint(text, "-", "--fail-on=note", "--ignore=pointless-rule")
    assert (done.returncode, done.stdout) == (0, "No findings (2 silenced)\n")
    done = lint(text, "access", "absent", "--fail-on=never")
    assert (done.returncode, done.stdout) == (2, "")
    assert "absent: there is no such file" in done.stderr


def test_errors_cannot_be_silenced(lint):
    text = ROLE.replace("IGNORED", "invalid-field").replace("/a/b", "b") + "---\nkind: [\n"
    done = lint(text, "access", "-o", "json")
    findings = json.loads(done.stdout)["findings"]
    assert done.returncode == 1
    assert [finding["code"] for finding in findings] == ["bad-ignore", "invalid-field", "syntax"]
    assert findings[1] == {
        "code": "invalid-field",
        "severity": "error",
        "file": "access/my roles.yaml",
        "line": 9,
        "object": "ClusterRole eda-system/viewer",
        "field": "spec.urlRules[1].path",
        "message": "must start with /, as in /core/alarm/**",
    }
    done = lint(text, "access", "--ignore=syntax")
    assert done.returncode == 2
    assert "syntax cannot be silenced" in done.stderr


def test_names_stay_text(lint):
    text = yaml.safe_dump_all(
        [identity("User", "u", groups=["[a](b) {0} \u202e"]), role("r", url("/a"), **{"\x1b[2J": 1})]
    )
    shown = lint(text, "access").stdout
    assert "\\u202e" in shown
    assert shown.replace("\n", "").isprintable()
    (sarif,) = json.loads(lint(text, "access", "-o", "sarif").stdout)["runs"]
    assert [rule["id"] for rule in sarif["tool"]["driver"]["rules"]] == ["invalid-field", "missing-group"]
    result = sarif["results"][0]
    assert (result["ruleId"], result["level"]) == ("missing-group", "warning")
    assert "[a] (b) {{0}} \\u202e" in result["message"]["text"]
    location = {"artifactLocation": {"uri": "access/my%20roles.yaml"}, "region": {"startLine": 8}}
    assert result["locations"] == [{"physicalLocation": location}]


def test_the_hook_reads_every_file(lint):
    (hook,) = yaml.safe_load((ROOT / ".pre-commit-hooks.yaml").read_text())
    assert (hook["pass_filenames"], hook["always_run"]) == (False, True)
    dangling = yaml.safe_dump(identity("UserGroup", "noc", roles=["deleted"]))
    done = lint(dangling, *shlex.split(hook["entry"])[2:], *hook["args"])
    assert done.returncode == 1
    assert "[missing-role]" in done.stdout


def test_the_manual_has_every_code_that_can_be_silenced():
    assert set(SILENCEABLE) <= set(
        re.findall("`([-a-z]+)`", Path(ROOT, "docs/reference/lint.md").read_text())
    )
