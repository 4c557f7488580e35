import json

import pytest

from rolekeeper import Policy
from rolekeeper.rules.compiler import compile_role
from rolekeeper.rules.questions import parse_question
from testbed.objects import identity
from testbed.roles import policy_of, role, url, verdict

ASKED = ["disk/wipe", "disk/list", "disk/part/wipe", "disk/raid/list", "fan/wipe", "fan/part/list"]


def ask(subject, item, namespace=None):
    question = {"type": "coreItem", "coreItem": item, "namespace": namespace}
    return verdict(parse_question(json.dumps(question)).put_to(subject))


@pytest.mark.parametrize(
    ("held", "allowed"),
    [
        ("*", ASKED),
        ("disk/wipe", ["disk/wipe"]),
        ("disk/*", ASKED[:4]),
        ("*/wipe", ["disk/wipe", "fan/wipe"]),
        ("disk/part/*", ["disk/part/wipe"]),
        ("*/part/list", ["fan/part/list"]),
        ("*/part/*", ["disk/part/wipe", "fan/part/list"]),
        ("disk/*/list", ["disk/raid/list"]),
        ("*/*/list", ["disk/raid/list", "fan/part/list"]),
    ],
)
def test_what_an_item_covers(held, allowed):
    subject = policy_of(role("r", coreAccessItems=[held])).subject(["r"])
    assert {i: ask(subject, i) for i in ASKED} == {i: "allowed" if i in allowed else "none" for i in ASKED}
    assert verdict(subject.url("/core/disk")) == "none", "it opens no route, and denies none"


@pytest.mark.parametrize(
    "item", ["", "disk", "*/*", "*/*/*", "a/b/c/d", "Disk/wipe", "a/v2", "a*/b", "a/b\n", 1]
)
def test_an_invalid_item_makes_the_role_grant_nothing(item):
    compiled = compile_role("r", {"coreAccessItems": ["disk/wipe", item]})
    assert (compiled.error.startswith("spec.coreAccessItems[1]: "), compiled.core_items) == (True, ())


def test_items_count_in_their_roles_scope_and_only_a_role_that_denies_everything_stops_them():
    policy = policy_of(
        role("lab:r", url("/**", "none"), coreAccessItems=["disk/wipe"]),
        identity("UserGroup", "g", roles=["system-administrator", "lab:gone"], onMissingRole="Deny"),
    )
    places = (None, "lab", "eda", "Lab")
    for subject, answers in [
        (policy.subject(["lab:r"]), "none allowed none refused"),
        (policy.subject(groups=["g"]), "allowed denied allowed refused"),
    ]:
        assert [ask(subject, "disk/wipe", namespace) for namespace in places] == answers.split()
    assert {ask(policy.subject(["system-administrator"]), item) for item in ("*", "disk/*", "disk")} == {
        "refused"
    }


def test_a_rest_body_with_nothing_but_items_is_a_role(tmp_path):
    (tmp_path / "r.json").write_text(json.dumps({"name": "r", "coreAccessItems": ["disk/wipe"]}))
    assert ask(Policy.from_files(tmp_path).subject(["r"]), "disk/wipe") == "allowed"
