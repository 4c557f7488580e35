import json
import subprocess
import sys

import pytest
import yaml

from rolekeeper import Policy, PolicyError
from testbed import ROOT
from testbed.roles import role, url

CONFORMANCE = ROOT.parent / "shared" / "conformance"
ASK = '{"roles": ["viewer"], "type": "url", "path": "%s"}\n'


def rolekeeper(*args, input=b""):
    command = [sys.executable, "-m", "rolekeeper", *map(str, args)]
    done = subprocess.run(command, input=input, capture_output=True, env={"KUBECONFIG": "/nonexistent"})
    return done.returncode, [json.loads(line) for line in done.stdout.splitlines()], done.stderr.decode()


@pytest.fixture
def roles(tmp_path):
    path = tmp_path / "roles.yaml"
    path.write_text(yaml.safe_dump(role("viewer", url("/a/**"), url("/a/secret", "none"))))
    return path


@pytest.mark.skipif(not CONFORMANCE.is_dir(), reason="no conformance cases lie beside this checkout")
def test_the_conformance_cases():
    cases = [json.loads(line) for line in (CONFORMANCE / "cases.jsonl").read_text().splitlines()]
    questions = "".join(json.dumps(case["ask"]) + "\n" for case in cases).encode()
    _, answers, _ = rolekeeper("check", "-f", CONFORMANCE / "roles", input=questions)
    assert [answer["access"] for answer in answers] == [case["access"] for case in cases]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_one_answer_a_line(roles, encoding):
    text = "".join(ASK % path for path in ("/a", "/a/secret", "/b", "/a/..")).replace("\n", "\r\n\r\n")
    assert rolekeeper("check", "-f", roles, input=text.encode(encoding)) == (
        0,
        [
            {"access": "read"},
            {"access": "none", "denied": True},
            {"access": "none"},
            {"access": "none", "error": "the path has a dot segment"},
        ],
        "",
    )


def test_a_bad_question_is_answered_and_the_next_is_still_read(roles):
    bad = {
        b"nonsense": "not valid JSON",
        b"[" * 100_000: "nested too deeply",
        b"[]": "must be a mapping",
        b'{"type": "gvr"}': "gvr: is required",
        b'{"type": "url", "path": "/a", "path": "/b"}': "a key is repeated",
        b'{"type": "url", "path": "/a", "roles": "viewer"}': "roles: must be a list",
        b'{"type": "url", "path": "/a", "namepsace": "lab"}': "namepsace: is not a known field",
        b'{"type": "url", "path": "/a/\xff", "roles": ["viewer"]}': "",
    }
    code, answers, _ = rolekeeper("check", "-f", roles, input=b"\n".join([*bad, (ASK % "/a").encode()]))
    assert (code, answers.pop()) == (1, {"access": "read"})
    for answer, why in zip(answers, bad.values(), strict=True):
        assert answer["access"] == "none"
        assert why in answer["error"]


def test_a_misspelt_name_is_pointed_out_once(roles):
    question = b'{"roles": ["veiwer"], "groups": ["noc"], "type": "url", "path": "/a"}\n'
    assert rolekeeper("check", "-f", roles, input=question * 2) == (
        0,
        [{"access": "none"}] * 2,
        "warning: the policy has no role veiwer: did you mean viewer?\n"
        "warning: the policy has no group /noc\n",
    )


def test_an_invalid_role_is_pointed_out_and_fails_closed(roles):
    roles.write_text(roles.read_text().replace("/a/**", "/a/*/b"))
    line = roles.read_text().splitlines().index("  - path: /a/*/b") + 1
    code, answers, warnings = rolekeeper("check", "-f", roles, input=(ASK % "/a/x/b").encode())
    assert (code, answers) == (0, [{"access": "none"}])
    assert f"{roles}:{line}: role viewer grants nothing: spec.urlRules[0].path: a wildcard" in warnings
    with pytest.warns(UserWarning, match="viewer grants nothing"):
        Policy.from_files([roles])


def test_no_answer_is_given_without_a_whole_policy(roles):
    for args, why in [
        (["-f", roles, "-f", "gone.yaml"], "gone.yaml"),
        ([], "no usable Kubernetes credentials"),
    ]:
        code, answers, error = rolekeeper("check", *args, input=(ASK % "/a").encode())
        assert (code, answers) == (2, [])
        assert why in error
        assert "Traceback" not in error
    with pytest.raises(PolicyError, match=r"gone\.yaml"):
        Policy.from_files([roles, "gone.yaml"])


def test_the_library_and_the_command_load_no_cluster_code(roles):
    script = (
        "import sys, rolekeeper.cli; rolekeeper.cli.build_app(); "
        "print({'kopf', 'kubernetes', 'aiohttp', 'rich'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
    assert Policy.from_files(roles).subject(roles=["viewer"]).url("/a/b").allows("read")


@pytest.mark.parametrize(
    "args",
    [["--shard-grace", "5"], ["--listen", "8080"], ["--keycloak-workload", "pod/x"], ["--role-quota", "0"]],
)
def test_a_bad_setting_is_named(args):
    code, _, error = rolekeeper("run", *args)
    assert code == 2
    assert args[0] in error
