"""Each limit, just within it and just beyond, in a process whose memory and processor time are capped."""

import json
import resource as os_limits
import subprocess
import sys
from pathlib import Path

from rolekeeper.api import roles as limits
from rolekeeper.api.groups import MAX_ROLES_PER_GROUP
from rolekeeper.api.names import ROLE_QUOTA
from rolekeeper.files.building import MAX_VALUES
from rolekeeper.files.decoding import MAX_WIDE_BYTES
from rolekeeper.rules.requests import MAX_REQUEST_PATH
from testbed.objects import identity
from testbed.roles import resource, role, table, url

MEMORY, PROCESSOR_SECONDS = 512 * 2**20, 30


def capped(*args, input=""):
    def cap():
        os_limits.setrlimit(os_limits.RLIMIT_DATA, (MEMORY, MEMORY))
        os_limits.setrlimit(os_limits.RLIMIT_CPU, (PROCESSOR_SECONDS, PROCESSOR_SECONDS))

    command = [sys.executable, *map(str, args)]
    done = subprocess.run(
        command, input=input, capture_output=True, text=True, preexec_fn=cap, cwd=Path(__file__).parents[1]
    )
    assert done.returncode == 0, done.stderr[-2000:]
    return done


def check(tmp_path, objects, questions):
    (tmp_path / "all.json").write_text(json.dumps({"apiVersion": "v1", "kind": "List", "items": objects}))
    done = capped("-m", "rolekeeper", "check", "-f", tmp_path, input="\n".join(map(json.dumps, questions)))
    return [json.loads(line) for line in done.stdout.splitlines()], done.stderr


def ask(reference, path, kind="url"):
    return {"roles": [reference], "type": kind, "path": path, "namespace": "lab"}


READ, DENIED = {"access": "read"}, {"access": "none", "denied": True}


def test_rules_in_a_role(tmp_path):
    sizes = {"at": limits.MAX_PATH_RULES, "over": limits.MAX_PATH_RULES + 1, "far": 200_000}
    roles = [role(name, *(url(f"/{n}") for n in range(size))) for name, size in sizes.items()]
    answers, warnings = check(tmp_path, roles, [ask(name, "/999") for name in sizes])
    assert answers == [READ, DENIED, DENIED]
    assert "role over grants nothing: spec.urlRules: has more than 1000 entries: split it" in warnings
    assert "role far grants nothing: spec: the rules hold more than 131072 characters" in warnings


def test_roles_in_a_namespace(tmp_path):
    roles = [role(f"lab:r{n:04}", *(url(f"/{n}/{m}") for m in range(10))) for n in range(ROLE_QUOTA + 1)]
    answers, warnings = check(tmp_path, roles, [ask("lab:r1999", "/1999/9"), ask("lab:r2000", "/2000/9")])
    assert answers == [READ, DENIED]
    assert warnings.count("namespace lab has more than 2000 Roles") == 1


def test_the_length_of_a_path(tmp_path):
    deepest = "/a" * (limits.MAX_PATH_LENGTH // 2)
    roles = [role("at", url(deepest), url("/b/**"), table(".**")), role("over", url(deepest + "a"))]
    longest = "/b" * (MAX_REQUEST_PATH // 2)
    questions = [ask("at", deepest), ask("over", "/"), ask("at", longest), ask("at", longest + "b")]
    questions += [ask("at", ".a" + '{"' * 4000, "table"), ask("at", "/" + "%25" * 3_000_000)]
    answers, warnings = check(tmp_path, roles, questions)
    too_long = {"access": "none", "error": "the path is longer than 8192 characters"}
    assert [*answers[:4], answers[5]] == [READ, DENIED, READ, too_long, too_long]
    assert "cannot be read from character 3" in answers[4]["error"]
    assert "is longer than 512 characters" in warnings


def test_cost_is_not_groups_times_resources(tmp_path):
    """As pairs, these roles would be over twenty million entries, and the UserGroups far more."""

    def wide(tag):
        groups = " ".join(f"{tag}{n}/v1" for n in range(limits.MAX_GROUPS_PER_RULE))
        return resource(groups, " ".join(f"r{n}" for n in range(limits.MAX_RESOURCES_PER_RULE)))

    names = [f"w{n}" for n in range(25)]
    roles = [role(name, *(wide(f"{name}x{rule}g") for rule in range(60))) for name in names]
    held = [*names, *(f"absent{n}" for n in range(MAX_ROLES_PER_GROUP - len(names)))]
    groups = [identity("UserGroup", f"g{n}", roles=held) for n in range(500)]
    gvr = {"group": "w24x59g63", "version": "v1", "resource": "r255"}
    question = {"groups": [f"/g{n}" for n in range(500)], "type": "gvr", "gvr": gvr}
    assert check(tmp_path, [*roles, *groups], [question]) == ([READ], "")


def test_values_in_a_file(tmp_path):
    """Nested lists take the most memory for their size."""
    script = "import sys, rolekeeper.files as f; print([p.code for p in f.read(sys.argv[1]).problems])"
    for count, codes in ((MAX_VALUES // 102, []), (MAX_VALUES // 18, ["too-large"])):
        (tmp_path / "all.json").write_text("[" + ",".join(["[" * 50 + "]" * 50] * count) + "]")
        assert capped("-c", script, tmp_path).stdout == f"{codes}\n"


def test_kubectl_s_dump_of_ten_thousand_roles(tmp_path):
    rule = {"apiGroups": ["fabrics.eda.nokia.com/v1"], "resources": ["fabrics"], "permissions": "read"}
    body = role("NAME", *(url(f"/core/application-{number}/**") for number in range(6)))
    body["spec"]["resourceRules"] = [rule] * 4
    applied = {"kubectl.kubernetes.io/last-applied-configuration": json.dumps(body)}
    body["metadata"] |= {"annotations": applied, "generation": 1, "resourceVersion": "1", "uid": "0" * 36}
    body["status"] = {"conditions": [dict.fromkeys(("type", "status", "reason", "message"), "Ready")]}
    item = json.dumps(body, indent=4).replace("\n", "\n" + " " * 8)
    items = ",".join(item.replace("NAME", f"r{number}") for number in range(10_000))
    (tmp_path / "all.json").write_text(f'{{"kind": "List", "items": [{items}]}}')
    script = "import sys, rolekeeper.files as f; print(len(f.read(sys.argv[1]).documents))"
    assert capped("-c", script, tmp_path).stdout == "10000\n"


def test_lines_in_a_broken_file(tmp_path):
    (tmp_path / "all.yaml").write_text(
        "a: ]\U0001f600" + "\n#a" * (MAX_WIDE_BYTES // 3 - 9), encoding="utf-8"
    )
    script = "import sys, rolekeeper.files as f; print(*(p.place.line for p in f.read(sys.argv[1]).problems))"
    assert capped("-c", script, tmp_path).stdout == "1\n"


def test_certificates_in_a_bundle():
    script = """
from datetime import UTC, datetime
from rolekeeper.trust.source import read_source
from testbed.certificates import make_ca
pems = [make_ca(f"ca{number}").pem for number in range(501)]
for bundle in (pems[:500], pems, pems * 3):
    source = read_source({"ca": b"".join(bundle)}, datetime.now(UTC))
    print(source.error or len(source.bundle.certificates))
"""
    within, *beyond = capped("-c", script).stdout.splitlines()
    assert within == "500"
    assert ["500" in refusal and "certificates" in refusal for refusal in beyond] == [True, True]
