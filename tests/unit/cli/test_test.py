import json
from pathlib import Path
from xml.etree import ElementTree

import pytest

from testbed.objects import identity
from testbed.roles import resource, role, table, url
from testbed.terminal import command, write_policy


@pytest.fixture(autouse=True)
def _policy(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_policy(
        role(
            "viewer", url("/a/**"), url("/a/b"), table(".a.*"), url("/unused"), resource("g.io/*", "fabrics")
        ),
        role("lab:editor", resource("g.io/v1", "fabrics", "readWrite"), table(".a.secret", "none")),
        identity("UserGroup", "noc", roles=["viewer", "lab:editor"]),
        identity("User", "night", groups=["noc"]),
    )


def run(text, more=""):
    Path("expected.yaml").write_text(text)
    return command(f"test expected.yaml -f policy.yaml {more}")


@pytest.mark.parametrize(
    ("entry", "failure"),
    [
        ("group: noc, may: [read fabrics, write fabrics/v1 in lab], mayNot: write fabrics in prod", None),
        ("user: night, may: read .a.secret in prod, mayNot: read .a.secret in lab", None),
        ("role: [viewer, 'lab:editor'], may: [read /a/b, write fabrics/v1 in lab]", None),
        # What is left open holds for every namespace and version, either way.
        ("group: noc, mayNot: write fabrics", "fabrics.g.io/v1 in lab: needs readWrite, and has readWrite"),
        ("group: noc, may: write fabrics in lab", "(versions other than v1) in lab: needs readWrite"),
        ("group: noc, may: read .a.secret", "denied by: group /noc -> role lab:editor"),
        ("group: nocc, mayNot: write /a", "no group /nocc: did you mean /noc?"),
        ("user: nobody, mayNot: write /a", "no user nobody"),
        ("role: [viewer, editor], mayNot: write /a", "did you mean lab:editor?"),
    ],
)
def test_outcomes(entry, failure):
    done = run(f"- {{{entry}}}")
    assert done.code == (1 if failure else 0)
    assert (failure or " passed, 0 failed.") in done.stdout


def test_a_rule_is_exercised_when_it_decides_or_ties():
    def unexercised(lines):
        report = json.loads(run(f"- {{group: noc, {lines}}}", "-o json").stdout)
        return {rule["rule"] for rule in report["unexercised"]}

    never = {"read on /unused", "read on .a.*", "read on fabrics in g.io/*"}
    assert unexercised("may: [read /a/b, write fabrics/v1 in lab]") == {*never, "none on .a.secret"}
    assert unexercised("mayNot: read .a.secret in lab") == {
        *never,
        *("read on /a/**", "read on /a/b", "readWrite on fabrics in g.io/v1"),
    }


def test_junit_and_the_terminal_keep_names_as_text():
    done = run('- {group: noc, may: read /a}\n- {group: "<b>&\\e\\uFFFE", may: read /a}', "--junit out.xml")
    (suite,) = ElementTree.parse("out.xml").getroot()
    name = "group /<b>&\\x1b\\ufffe may read /a"
    assert (suite.get("tests"), suite.get("failures")) == ("2", "1")
    assert [(case.get("name"), case.get("line"), len(case)) for case in suite] == [
        ("group /noc may read /a", "1", 0),
        (name, "2", 1),
    ]
    assert f"FAIL expected.yaml:2: {name}" in done.stdout
    assert "cannot be written" in run("- {group: noc, may: read /a}", "--junit no/out.xml").stderr


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("", "1: the file is empty"),
        ("[]", "1: the list is empty"),
        ("- group: noc\n  may: read /a\n  maynot: read /b", "3: maynot: is not a known field"),
        ("- group: noc\n  may: read /a\n  mayNot:", "3: mayNot: has no value"),
        ("- group: noc\n  may: read /a\n  may: read /b", "3: "),
        ("- group: noc", "1: say what is expected"),
        ("- may: read /a", "1: say whom"),
        ("- read /a", "1: must be a mapping"),
        ("- group: no\n  may: read /a", "1: group[0]: must be text"),
        ("- group: noc\n  mayNot:\n  - read /a\n  - read fabrcs", "4: no CRD or rule gives"),
        ("- group: noc\n  mayNot: read .namespace.**", "2: .namespace.**: the table path cannot be read"),
        ("- group: noc\n  mayNot: read /a in Lab", "2: Lab is no namespace"),
        ("- group: noc\n  mayNot: read /a lab", "2: write VERB TARGET"),
    ],
)
def test_a_file_that_could_pass_by_mistake_is_refused(text, why):
    done = run(text)
    assert (done.code, done.stdout) == (2, "")
    assert f"expected.yaml:{why}" in done.stderr
