"""The git side of `diff`."""

import os
import shutil
from random import Random

import pytest

from testbed.objects import identity
from testbed.repository import Repository
from testbed.roles import role, url
from testbed.terminal import command

SAME = (0, "No access changes.\n")
NOC = identity("UserGroup", "noc", roles=["viewer"])


@pytest.fixture
def repository(tmp_path, monkeypatch):
    repository = Repository(tmp_path / "repository")
    repository.write("access/roles.yaml", role("viewer", url("/a/**")))
    (repository.folder / "README.md").write_text("# Access: [\n")
    repository.commit()
    monkeypatch.chdir(repository.folder)
    return repository


@pytest.mark.parametrize("seed", range(6))
def test_a_revision_reads_as_its_checkout_from_any_folder(repository, tmp_path, monkeypatch, seed):
    random, top = Random(seed), repository.folder
    folders = {top}
    for number in range(14):
        steps = random.choices(["a", "b c", ".hidden", "é*", "skip"], k=random.randrange(3))
        name = random.choice(["{}.yaml", "{}.YML", ".{}.yaml", "._{}.yaml", "{}.txt"]).format(number)
        repository.write(top.joinpath(*steps, name), role(f"r{number}", url(f"/{number}")))
        folders.add(top.joinpath(*steps))
    folders = sorted(folders)
    if seed % 2:
        source, target = random.sample(folders, 2)
        (source / "link").symlink_to(os.path.relpath(target, source))
    repository.commit()
    (tmp_path / "alias").symlink_to(top)
    for _ in range(6):
        here, there = random.choice(folders), random.choice(folders)
        monkeypatch.chdir(here)
        more = random.choice(["", "--exclude skip", "--exclude 'a/*.yaml'"])
        for path in (os.path.relpath(there), there, tmp_path / "alias" / there.relative_to(top)):
            assert command(f"diff main '{path}' --allow-empty {more}")[:2] == SAME, (here, path)


def test_a_binding_that_leaves_a_hidden_folder_is_seen_from_below(repository, monkeypatch):
    repository.write(".drafts/noc.yaml", NOC)
    repository.commit()
    repository.git("mv", ".drafts/noc.yaml", "noc.yaml")
    monkeypatch.chdir("access")
    done = command("diff main .. --fail-on widening")
    assert (done.code, done.stdout.splitlines()[0]) == (1, "group /noc (gains viewer)")


def test_a_folder_that_became_a_link_is_compared_with_what_it_was(repository, monkeypatch):
    repository.write("wide/roles.yaml", role("viewer", url("/**")))
    repository.commit()
    shutil.rmtree("access")
    (repository.folder / "access").symlink_to("wide")
    assert command("diff main access --fail-on widening").code == 1
    monkeypatch.chdir("access")
    monkeypatch.setenv("PWD", str(repository.folder / "access"))
    assert command("diff main . --fail-on widening").code == 1


def test_what_git_does_not_hold_is_refused(repository, tmp_path):
    commit = repository.git("rev-parse", "HEAD")
    repository.git("update-index", "--add", "--cacheinfo", f"160000,{commit},access/vendor")
    repository.git("commit", "--message=submodule")
    for path in ("access", "access/vendor/roles"):
        assert "main:access/vendor is in a submodule" in command(f"diff main:{path} access").stderr
    assert command("diff main access --exclude vendor")[:2] == SAME
    shutil.copytree("access", tmp_path / "outside")
    assert "is outside this repository: write main:PATH" in command("diff main ../outside").stderr


def test_the_repository_is_left_as_it_was_even_if_sparse_or_bare(repository, tmp_path, monkeypatch):
    repository.write("access/noc.yaml", NOC)
    repository.commit()
    repository.git("sparse-checkout", "set", "nothing")
    index = (repository.folder / ".git/index").read_bytes()
    expected = command("diff main~:access main:access")
    assert (expected.code, expected.stdout.splitlines()[0]) == (1, "group /noc (gains viewer)")
    assert (repository.folder / ".git/index").read_bytes() == index
    repository.git("clone", "--bare", ".", tmp_path / "bare")
    monkeypatch.chdir(tmp_path / "bare")
    assert command("diff main~ main:access") == expected


def test_a_branch_that_is_behind_widens_nothing_since_the_merge_base(repository):
    repository.git("branch", "topic")
    repository.write("access/roles.yaml", role("viewer", url("/a/b")))
    repository.commit()
    repository.git("switch", "topic")
    assert command("diff main access --fail-on widening").code == 1
    for old in ("main...", "main...topic", "...main", "main...:access"):
        assert command(f"diff {old} access")[:2] == SAME
    for name in ("access", "main..."):
        repository.write(f"{name}/roles.yaml", role("viewer", url("/**")))
    assert command("diff main... access --fail-on widening").code == 1


def test_each_trouble_with_git_has_its_cure(repository, tmp_path, monkeypatch):
    def refusal(old):
        done = command(f"diff {old} access")
        assert (done.code, done.stdout) == (2, "")
        return done.stderr

    assert "mian is no git revision here: check the name" in refusal("mian...")
    repository.git("switch", "--orphan", "apart")
    repository.write("access/noc.yaml", NOC)
    repository.commit()
    assert "the histories are unrelated" in refusal("main...")
    with monkeypatch.context() as patch:
        patch.setenv("PATH", str(tmp_path))
        assert "git cannot be run (No such file or directory): install it" in refusal("main")
    with monkeypatch.context() as patch:
        patch.setenv("GIT_TEST_ASSUME_DIFFERENT_OWNER", "1")
        patch.setenv("GIT_CONFIG_GLOBAL", os.devnull)
        patch.setenv("GIT_CONFIG_NOSYSTEM", "1")
        assert f"--add safe.directory {repository.folder}`" in refusal("main")

    for branch in ("topic", "other"):
        repository.git("switch", "--create", branch, "main")
        repository.write(f"access/{branch}.yaml", NOC)
        repository.commit()
    repository.git("clone", "--depth=1", "--no-single-branch", repository.folder.as_uri(), tmp_path / "clone")
    monkeypatch.chdir(tmp_path / "clone")
    assert "no merge base, as this clone is shallow: run `git fetch --unshallow`" in refusal(
        "origin/topic..."
    )
    assert "this clone is shallow" in refusal("HEAD~")
    shutil.rmtree(".git")
    monkeypatch.setenv("GIT_CEILING_DIRECTORIES", str(tmp_path))
    assert "this folder is in no git repository" in refusal("main")


def test_only_an_old_revision_may_be_empty_unasked(repository):
    repository.write("new/notes.json", {"about": "nothing yet"})
    repository.commit()
    repository.write("new/noc.yaml", NOC, role("viewer", url("/a")))
    for old in ("main", "main~"):
        done = command(f"diff {old} new")
        assert (done.code, done.stderr) == (1, f"warning: {old} has no policy, so that side is empty\n")
        done = command(f"diff new {old} --fail-on widening")
        assert (done.code, "--allow-empty" in done.stderr) == (2, True)
        assert command(f"diff new {old} --fail-on widening --allow-empty").code == 0
