import json
from random import Random

from rolekeeper import Policy
from rolekeeper.review.questions.targets import Vocabulary
from rolekeeper.review.questions.who_can import WhoCan
from rolekeeper.rules.objects import compile_objects
from testbed.objects import identity
from testbed.roles import resource, role, table, url
from testbed.terminal import command, write_policy

TABLE = ".namespace.apps.cr.g_io.v1.fabric"


def test_who_reaches_it_and_whom_a_denial_keeps_out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_policy(
        role("editor", resource("g.io/*", "fabrics", "readWrite")),
        role("viewer", resource("g.io/*", "fabrics")),
        role("lab:guard", resource("g.io/v2", "*", "none")),
        identity("UserGroup", "design", roles=["editor"]),
        identity("UserGroup", "guests", federation="corp", name="a\u202eb", roles=["viewer"]),
        identity("UserGroup", "trainees", roles=["lab:guard"]),
        identity("User", "trainee", groups=["design", "trainees"]),
    )
    report = json.loads(command("who-can write fabrics/v2 -n lab -f policy.yaml -o json").stdout)
    assert [(row["name"], row["group"], row["role"]) for row in report["denied"]] == [
        ("/trainees", None, "lab:guard"),
        ("trainee", "/trainees", "lab:guard"),
        ("lab:guard", None, "lab:guard"),
    ]
    allowed = ["/design", "/system-administrator", "admin", "editor", "system-administrator"]
    assert [row["name"] for row in report["allowed"]] == allowed
    assert "directory groups is unseen" in report["notes"][0]

    shown = command("who-can read fabrics -n lab -f policy.yaml").stdout
    assert "trainee readWrite (not v2) /design -> editor policy.yaml:" in " ".join(shown.split())
    assert "trainee denied (v2) /trainees -> lab:guard policy.yaml:" in " ".join(shown.split())
    assert "/federations/corp/a\\u202eb" in shown
    assert "give -n for the Roles in lab" in command("who-can read fabrics -f policy.yaml").stderr


def test_all_namespaces_shows_where_roles_change_the_answer(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_policy(
        role("viewer", resource("g.io/*", "fabrics")),
        role("lab:editor", resource("g.io/*", "fabrics", "readWrite")),
        identity("UserGroup", "noc", roles=["viewer", "lab:editor", "prod:gone"], onMissingRole="Deny"),
    )
    header, *rows = (
        row.split() for row in command("who-can read fabrics -A -f policy.yaml").stdout.splitlines()
    )
    assert header[:4] == ["NAMESPACE", "KIND", "NAME", "ACCESS"]
    assert [" ".join(row[:4]) for row in rows if "admin" not in row[2]] == [
        "* group /noc read",
        "* role viewer read",
        "lab group /noc readWrite",
        "lab role lab:editor readWrite",
        "prod group /noc denied",
    ]
    (denied,) = json.loads(command("who-can read fabrics -A -f policy.yaml -o json").stdout)["denied"]
    assert denied["namespace"] == "prod"


def _random_rule(random):
    level = random.choice(["none", "read", "read"])
    groups = random.choice(["*", "g.io/*", "g.io/v1", "g.io/v2", "h.io/*"])
    return random.choice(
        [
            resource(groups, random.choice(["*", "fabrics", "links"]), level),
            resource(groups, "fabrics", random.choice([level, "readWrite"])),
            table(random.choice([".namespace.**", TABLE, ".other"]), level),
            url(random.choice(["/**", "/a/*", "/b"]), random.choice([level, "readWrite"])),
        ]
    )


def test_it_agrees_with_asking_the_engine_about_each_holder():
    references, seen = ["a", "b", "c", "lab:d", "lab:e", "prod:f"], set()
    for seed in range(60):
        random = Random(seed)
        roles = [role(name, *(_random_rule(random) for _ in range(2))) for name in references]
        groups = [
            identity(
                "UserGroup", name, roles=random.sample([*references, "lab:gone"], 2), onMissingRole=missing
            )
            for name, missing in (("x", "Ignore"), ("y", "Ignore"), ("z", "Deny"))
        ]
        rules, members = compile_objects([*roles, *groups]), {"u": {"/x", "/y"}, "v": {"/y", "/z"}}
        policy = Policy(rules)
        subjects = {
            **{("role", name): policy.subject([name]) for name in rules.roles},
            **{("group", path): policy.subject([], [path]) for path in rules.groups},
            **{("user", name): policy.subject([], paths) for name, paths in members.items()},
        }
        for words in (
            ("read", TABLE),
            ("write", "/a/b"),
            ("write", "g.io/v1/fabrics"),
            ("read", "Fabric.g.io/v2"),
        ):
            needs, target = Vocabulary(rules).question(*words)
            for namespace in (None, "lab"):
                matches = list(WhoCan(rules, needs, target, namespace).matches(members))
                where = None if target.methods else namespace  # this route takes no namespace
                found = {holder: target.put_to(subject, where) for holder, subject in subjects.items()}
                allowed = {holder for holder, permission in found.items() if permission.allows(needs)}
                denied = {holder for holder, permission in found.items() if permission.denied}
                assert {r.holder for r in matches if r.answer.allowed} == allowed, seed
                assert {r.holder for r in matches if r.answer.permission.denied} == denied, seed
                seen |= {(r.answer.allowed, bool(r.answer.cancelled_by)) for r in matches}
    assert seen == {(True, False), (False, False), (False, True)}
