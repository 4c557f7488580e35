import json

import pytest
import yaml

from testbed.objects import identity
from testbed.repository import Repository
from testbed.roles import role, url

NOC = identity("UserGroup", "noc", roles=["viewer"])


@pytest.fixture
def repository(tmp_path):
    repository = Repository(tmp_path)
    repository.write("access/roles/all.YML", role("viewer", url("/a/**")), NOC)
    repository.write("access/.drafts/ignored.yaml", role("draft", url("/**")))
    repository.write("elsewhere.yaml", role("other", url("/**")))
    repository.commit()
    return repository


def test_git_revisions_files_and_standard_input_are_all_sides(repository):
    for args, cwd in [
        (["HEAD", "access"], ""),
        (["main:access/", "access"], ""),
        (["HEAD", "."], "access/roles"),
        (["HEAD", ".."], "access/roles"),
    ]:
        done = repository.diff(*args, cwd=cwd)
        assert (done.returncode, done.stdout, done.stderr) == (0, "No access changes.\n", ""), args

    narrower = role("viewer", url("/a/b")), NOC
    repository.write("access/roles/all.YML", *narrower)
    expected = repository.diff("HEAD", "access")
    assert (expected.returncode, expected.stdout.splitlines()[-1]) == (1, "2 changes, 0 widening.")
    assert repository.diff("HEAD:access", "-", input=yaml.safe_dump_all(narrower)).stdout == expected.stdout
    repository.commit()
    assert repository.diff("HEAD~", "HEAD").stdout == expected.stdout
    assert repository.diff("HEAD~", "HEAD", "--fail-on", "widening").returncode == 0
    assert repository.diff("HEAD", "HEAD~", "--fail-on", "widening").returncode == 1


def test_a_binding_or_a_membership_alone_widens(repository):
    viewer = role("viewer", url("/a/**"))
    repository.write(
        "new.yaml", viewer, identity("UserGroup", "noc", roles=["viewer", "system-administrator"])
    )
    report = json.loads(repository.diff("access", "new.yaml", "-o", "json").stdout)
    assert report["bindings"] == [
        {"group": "/noc", "added": ["system-administrator"], "removed": [], "widening": True}
    ]
    assert {change["group"] for change in report["changes"]} == {"/noc"}

    repository.write("new.yaml", viewer, NOC, identity("User", "ann", groups=["system-administrator"]))
    done = repository.diff("access", "new.yaml", "--fail-on", "widening")
    assert (done.returncode, done.stdout) == (
        1,
        "user ann\n  + joins /system-administrator\n1 change, 1 widening.\n",
    )


def test_names_stay_text_and_a_long_comment_keeps_what_widens(repository):
    odd = identity("UserGroup", "odd", federation="corp", name="`a` \\| <b>\u202e", roles=["viewer"])
    denials = [role(f"a{n}", url(f"/{n}/{'x' * 200}", "none")) for n in range(400)]
    repository.write("new.yaml", role("viewer", url("/a/**")), NOC, odd, *denials)
    comment = repository.diff("access", "new.yaml", "-o", "markdown").stdout
    assert (
        "| **widens** | group `` /federations/corp/`a` \\ \\| <b>\\u202e `` | none → read | url | `/a/**` |"
        in comment
    )
    assert len(comment) < 65_536
    assert "more rows are left out" in comment
    assert "\u202e" not in repository.diff("access", "new.yaml").stdout


def test_a_side_that_cannot_be_read_whole_is_no_diff(repository):
    (repository.folder / "access" / "linked.yaml").symlink_to(repository.folder / "elsewhere.yaml")
    repository.commit()
    (repository.folder / "broken.yaml").write_text("kind: [")
    (repository.folder / "linking").mkdir()
    (repository.folder / "linking" / "common.d").symlink_to("../untracked")
    repository.commit()
    repository.write("main/all.yaml", NOC)
    repository.write("twins.yaml", identity("User", "ann"), identity("User", "aaa", username="ann"))
    backdated = identity("UserGroup", "zzz", name="noc")
    backdated["metadata"]["creationTimestamp"] = "2020-01-01T00:00:00Z"
    repository.write("backdated.yaml", NOC, backdated)
    repository.write("invalid.yaml", identity("User", "ann", email="x"))
    for args, why in [
        (["HEAD", "linking"], "HEAD:linking/common.d is a link"),
        (["main", "access"], "both a path and a git revision"),
        (["access", "twins.yaml"], "stands for ann too"),
        (["access", "backdated.yaml"], "stands for /noc too"),
        (["access", "invalid.yaml"], "User ann: spec.email"),
        (["nonesuch", "access"], "nonesuch is no file or folder"),
        (["--", "--output=x", "access"], "is no git revision"),
        (["HEAD:acess", "access"], "HEAD has no acess"),
        (["HEAD", "access"], "HEAD:access/linked.yaml is a link"),
        (["access", "broken.yaml"], "broken.yaml:"),
    ]:
        done = repository.diff(*args)
        assert (done.returncode, done.stdout) == (2, "")
        assert why in done.stderr


def test_enabling_a_user_widens_and_disabling_never_does(repository):
    guard = role("viewer", url("/a", "none")), NOC
    repository.write("on.yaml", *guard, identity("User", "ann", groups=["noc"]))
    repository.write("off.yaml", *guard, identity("User", "ann", enabled=False))
    assert (
        "  - is disabled; leaves /noc\n1 change, 0 widening." in repository.diff("on.yaml", "off.yaml").stdout
    )
    assert (
        "  + is enabled; joins /noc\n1 change, 1 widening." in repository.diff("off.yaml", "on.yaml").stdout
    )
