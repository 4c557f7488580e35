"""`can-i`, `who-can` and `test` judge a path as the authorizer does."""

import json
from pathlib import Path
from random import Random

import pytest

from rolekeeper import Policy, authorize
from testbed.objects import identity
from testbed.roles import resource, role, table, url
from testbed.terminal import command, write_policy

LINK = "/apps/net.example.com/v1/namespaces/lab/links/east"
STATE = "/core/topology/v1/physical/state"
URIS = (
    *(LINK, f"{LINK}/_topology", "/apps/net.example.com/v1/links", "/apps/net.example.com/v1"),
    *("/workflows/v1/net.example.com/v1/namespaces/lab/pings", "/workflows/v2", "/core/admin/users"),
    *("/core/alarm/v2/namespaces/lab/alarms", "/core/alarm/v2/alarms", STATE, "/core/transaction/v2"),
    *("/core/transaction/v2/restore/1", "/core/query/v1?query=.namespace.node&namespaces=lab"),
    "/core/query/v1?query=.namespace.apps.cr.net_example_com.v1.link",
    *("/core/db/v2/data?jsPath=.namespace", "/core/db/v2/schema", "/core/query/v1/nql"),
    *("/core/mergerequest/v1", "/core/mergerequest/v1/7/merge", "/core/access/v1/namespaces"),
)
GROUPS = {"/x": ["a", "lab:c"], "/z": ["b", "lab:d"]}


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def random_rule(random):
    level = random.choice(["none", *["read", "readWrite"] * 3])
    return random.choice(
        [
            resource(random.choice(["*", "net.example.com/*"]), random.choice(["*", "links"]), level),
            url(random.choice(["/**", "/apps/**", "/core/alarm/**", "/core/**"]), level),
            table(random.choice([".**", ".namespace.*"]), level.removesuffix("Write")),
        ]
    )


@pytest.mark.parametrize("seed", range(8))
def test_they_agree_with_the_authorizer_on_generated_requests(seed):
    random = Random(seed)
    write_policy(
        *(role(name, *(random_rule(random) for _ in range(3))) for held in GROUPS.values() for name in held),
        *(identity("UserGroup", path[1:], roles=held) for path, held in GROUPS.items()),
        identity("User", "both", groups=["x", "z"]),
    )
    policy = Policy.from_files("policy.yaml")
    subjects = {path: policy.subject(groups=[path]) for path in GROUPS}
    subjects |= {name: policy.subject([name]) for held in GROUPS.values() for name in held}
    subjects["both"] = policy.subject(groups=GROUPS)
    expectations, passes = [], []
    for uri in URIS:
        verb = random.choice(["get", "get", "get", "post", "post", "put", "patch", "delete"])
        request = {"method": verb.upper(), "uri": uri}
        allowed = {name for name, subject in subjects.items() if authorize(subject, request)}
        report = json.loads(command(f"who-can {verb} '{uri}' -f policy.yaml -o json").stdout)
        assert {row["name"] for row in report["allowed"]} & {*subjects} == allowed, request
        assert command(f"can-i {verb} '{uri}' --as both -f policy.yaml --explain").code == (
            "both" not in allowed
        )
        expectations += [{"group": path, "may": f"{verb} {uri}"} for path in GROUPS]
        passes += [path in allowed for path in GROUPS]
    Path("expected.json").write_text(json.dumps(expectations))
    results = json.loads(command("test expected.json -f policy.yaml -o json").stdout)["results"]
    assert [result["passed"] for result in results] == passes


@pytest.fixture
def _policy():
    write_policy(
        role("lab:editor", resource("net.example.com/*", "links", "readWrite"), url(STATE, "readWrite")),
        role("viewer", resource("net.example.com/*", "links")),
        role("urls", url("/**", "readWrite")),
        role("lab:guard", url("/apps/**", "none")),
    )


@pytest.mark.usefixtures("_policy")
@pytest.mark.parametrize(
    ("who", "line", "failure"),
    [
        ("lab:editor", f"write {LINK}", f"{LINK}: links.net.example.com/v1 in lab: needs readWrite, and has"),
        ("lab:editor", f"write {LINK} in prod", "granted by: role lab:editor"),
        ("lab:editor", f"write {STATE}", f"POST {STATE} in lab: needs readWrite, and has readWrite"),
        ("lab:editor", f"write {STATE} in prod", None),
        (
            "lab:editor",
            "write /core/transaction/v2",
            "depends on the body, and role lab:editor has readWrite",
        ),
        ("viewer", "write /core/transaction/v2", None),
        ("viewer", f"write {LINK}/_topology", None),
        ("viewer", f"post {LINK}/_topology", "needs read, and has read"),
        ("urls", f"read {LINK}", None),
    ],
)
def test_may_not(who, line, failure):
    done = command("test - -f policy.yaml", input=json.dumps({"role": who, "mayNot": line}))
    assert done.code == bool(failure)
    assert (failure or "1 passed") in done.stdout


@pytest.mark.usefixtures("_policy")
@pytest.mark.parametrize(
    ("words", "code", "said"),
    [
        (f"read {LINK} --role viewer --role lab:guard", 1, "denied by: role lab:guard"),
        ("read /apps/net.example.com/v1/links --role lab:editor", 1, "in another namespace: role lab:editor"),
        (f"write {STATE} -n lab --role lab:editor", 1, f"not every method is allowed, only POST {STATE}"),
        ("read /core/admin -n lab --role urls", 0, "it sees no namespace lab there"),
        ("post /core/transaction/v2 --role lab:editor", 1, "is judged with its body unseen"),
        ("read /APPS/a/v1/b --role urls", 2, "must start with /apps"),
    ],
)
def test_can_i_explains_the_route(words, code, said):
    done = command(f"can-i {words} -f policy.yaml --explain")
    assert done.code == code
    assert said in done.stdout + done.stderr
