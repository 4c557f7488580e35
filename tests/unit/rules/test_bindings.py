import pytest
import yaml

from rolekeeper import Policy, PolicyError
from testbed.objects import identity
from testbed.roles import policy_of, role, url, verdict

VIEWER = role("viewer", url("/**"))


def from_files(tmp_path, *objects):
    (tmp_path / "all.yaml").write_text(yaml.safe_dump_all(objects))
    return Policy.from_files([tmp_path])


def test_groups_from_files_hold_their_roles(tmp_path):
    theirs = identity("UserGroup", "x", federation="corp", name="Net Ops", roles=["viewer", "gone"])
    policy = from_files(tmp_path, VIEWER, identity("UserGroup", "noc", roles=["viewer"]), theirs)
    answers = {
        "/noc": "read",
        "noc": "read",
        "/noc/sub": "none",
        "/Net Ops": "none",
        "/federations/corp/Net Ops": "read",
        "/federations/corp/system-administrator": "none",
        "/system-administrator": "readWrite",
    }
    assert {group: verdict(policy.subject(groups=[group]).url("/a")) for group in answers} == answers


@pytest.mark.parametrize(
    ("groups", "why"),
    [
        (
            [identity("UserGroup", "noc", role=["guard"])],
            r"all.yaml:\d+: UserGroup noc: spec.role: is not a known",
        ),
        (
            [identity("UserGroup", "a", name="noc"), identity("UserGroup", "noc")],
            "the UserGroup at .* stands for /noc too",
        ),
    ],
)
def test_a_binding_that_could_lose_a_denial_is_an_error(tmp_path, groups, why):
    with pytest.raises(PolicyError, match=why):
        from_files(tmp_path, *groups)


def test_a_group_outside_the_base_namespace_is_ignored_with_a_warning(tmp_path):
    stray = identity("UserGroup", "noc", roles=["viewer"])
    stray["metadata"]["namespace"] = "lab"
    with pytest.warns(UserWarning, match="a UserGroup counts only in eda-system"):
        assert verdict(from_files(tmp_path, VIEWER, stray).subject(groups=["noc"]).url("/a")) == "none"


def test_an_invalid_group_in_a_cluster_denies_everything():
    policy = policy_of(VIEWER, identity("UserGroup", "x", name="noc", roles="guard"))
    assert verdict(policy.subject(["viewer"], ["/noc"]).url("/a")) == "denied"
