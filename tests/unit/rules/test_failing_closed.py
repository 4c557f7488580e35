import pytest

from rolekeeper.api import roles as limits
from rolekeeper.rules.compiler import compile_role
from testbed.roles import policy_of, resource, role, table, url, verdict

OPEN, CLOSED = "readWrite read readWrite", "denied denied denied"


def beside_an_administrator(broken, namespace=None, **options):
    """What is left of full access to resources, tables and URLs."""
    held = ["system-administrator", "bad", "lab:bad"]
    subject = policy_of(*broken, **options).subject(held)
    answers = subject.resource("a.io", "v1", "boxes", namespace), subject.table(".a", namespace)
    return " ".join(verdict(answer) for answer in (*answers, subject.url("/a", namespace)))


@pytest.mark.parametrize(
    ("broken", "left"),
    [
        (role("bad", url("/x/*/y")), OPEN),
        (role("bad", table(".x", "readWrite")), OPEN),
        (role("bad", url("/x/*/y"), table(".a", "none")), "readWrite denied readWrite"),
        (role("bad", url("/x/*/y", "none")), "readWrite read denied"),
        (role("bad", resource("B.io", "x", "None")), "denied read readWrite"),
        (role("bad", table(".x", "deny")), "readWrite denied readWrite"),
        (role("bad", url("/x", None)), "readWrite read denied"),
        (role("bad", url("/x", ["none"])), "readWrite read denied"),
        (role("bad", urlRules=["/x"]), "readWrite read denied"),
        (role("bad", urlRules={"path": "/x"}), "readWrite read denied"),
        (role("bad", urlRule=[{"path": "/x", "permissions": "none"}]), CLOSED),
        ({**role("bad"), "spec": "text"}, CLOSED),
        (role("bad", coreAccessItems=["backup"]), OPEN),
        (role("bad", url("/x/*/y"), coreAccessItems=["backup/read"]), OPEN),
        (role("bad", coreAccessItems=[{"path": "/x", "permissions": "none"}]), CLOSED),
        (role("bad", coreAccessItems={"urlRules": []}), CLOSED),
        (role("bad", *[url("/x")] * (limits.MAX_PATH_RULES + 1)), CLOSED),
        (role("bad", url("/" + "x" * limits.MAX_PATH_LENGTH)), CLOSED),
        (role("bad", url("no-slash"), *[url("/" + "x" * 500, "none")] * 300), CLOSED),
    ],
)
def test_what_a_broken_role_denies(broken, left):
    assert beside_an_administrator([broken]) == left


def test_a_broken_role_grants_nothing_and_leaves_the_others_alone():
    policy = policy_of(role("bad", url("/a"), url("b")), role("good", url("/a")))
    assert verdict(policy.subject(["bad"]).url("/a")) == "none"
    assert verdict(policy.subject(["bad", "good"]).url("/a")) == "read"


def test_a_broken_role_denies_only_in_its_own_namespace():
    broken = [role("lab:bad", url("x", "none"))]
    assert beside_an_administrator(broken, "lab") == "readWrite read denied"
    assert beside_an_administrator(broken, "eda") == beside_an_administrator(broken) == OPEN


def test_a_cluster_role_outside_the_base_namespace_counts_for_nothing():
    stray = role("bad", url("/**", "none"))
    stray["metadata"]["namespace"] = "lab"
    assert beside_an_administrator([stray], "lab") == OPEN
    assert beside_an_administrator([stray], base_namespace="lab") == "readWrite read denied"


def test_no_object_can_weaken_the_administrator():
    assert beside_an_administrator([role("system-administrator", url("/**", "none"))]) == OPEN


def test_the_newest_roles_beyond_the_quota_deny_their_scope():
    def created(reference, day):
        made = role(reference, url("/a"))
        made["metadata"]["creationTimestamp"] = f"2026-01-0{day}T00:00:00Z"
        return made

    references = ["lab:a", "lab:b", "lab:c", "eda:a", "top"]
    policy = policy_of(*map(created, references, [3, 1, 2, 4, 5]), role_quota=2)
    answers = [verdict(policy.subject([r]).url("/a", r.rpartition(":")[0])) for r in references]
    assert answers == ["denied", "read", "read", "read", "read"]


@pytest.mark.parametrize(
    ("rule", "error"),
    [
        (resource("a.io/", "boxes"), "spec.resourceRules[0].apiGroups[0]: must be *, group, group/* or"),
        (("coreAccessItems", "backup"), "spec.coreAccessItems[0]: must be *, resource/verb or"),
        (("coreAccessItems", "backup/*/*"), "spec.coreAccessItems[0]: ends with two wildcards"),
        (resource("*.io/v1", "boxes"), "spec.resourceRules[0].apiGroups[0]: has a partial wildcard"),
        (resource("*", "boxes Box"), "spec.resourceRules[0].resources[1]: must be * or a lower-case plural"),
        (url("/a\n"), "spec.urlRules[0].path: has a ';', a backslash, a control character"),
        (url("/a", None), "spec.urlRules[0].permissions: has no value; it must be 'none', 'read'"),
        (table('.a{.b=="c"}'), "spec.tableRules[0].path: has a key selector"),
        (("urlRules", {"path": "/a", "permissions": "read", "x\n": 1}), "spec.urlRules[0].'x\\n': is not a"),
    ],
)
def test_the_error_names_the_field_and_the_cure(rule, error):
    assert compile_role("r", role("r", rule)["spec"]).error.startswith(error)
