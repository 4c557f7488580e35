"""The pages show what the commands print."""

import os
import re
import shutil

from testbed import ROOT
from testbed.packages import program
from testbed.tools import ROLEKEEPER, environment, run

DOCS = ROOT / "docs"


def blocks(page):
    return re.findall(r"^```(console|diff)\n(.*?)^```$", page.read_text(), re.MULTILINE | re.DOTALL)


class Repository:
    def __init__(self, folder, files=DOCS / "guides/pull-request"):
        self.folder = shutil.copytree(files, folder / "example")
        ours = environment(
            PATH=f"{ROLEKEEPER.parent}{os.pathsep}{os.environ['PATH']}", KUBECONFIG=os.devnull, PYTHONUTF8=1
        )
        self.env = {name: value for name, value in ours.items() if not name.startswith("GIT_")}
        self.env |= {"GIT_CONFIG_GLOBAL": os.devnull, "GIT_CONFIG_NOSYSTEM": "1"}
        self.git("init", "--initial-branch=main")
        self.git("add", ".")
        self.git("-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "-m", "Start")

    def run(self, *command, **more):
        return run(*command, env=self.env, cwd=self.folder, **more).stdout

    def git(self, *args, **more):
        return self.run(program("git"), *args, **more)

    def replay(self, block):
        """The block as it would be now. One shell runs it all, for the sake of `echo $?`."""
        commands = re.findall(r"^\$ (.*)$", block, re.MULTILINE)
        script = "exec 2>&1\n" + "".join(
            f"{command}\ns=$?; printf '\\0'; (exit $s)\n" for command in commands
        )
        printed = self.run("sh", "-c", script, check=False).split("\0")[:-1]
        return "".join(f"$ {command}\n{text}" for command, text in zip(commands, printed, strict=True))


def test_the_guide_and_the_diff_in_the_readme(tmp_path):
    repository, shown = Repository(tmp_path), []
    for language, block in blocks(DOCS / "guides/pull-request.md"):
        if language == "diff":
            repository.git("apply", input=block)
        else:
            assert repository.replay(block) == block
            shown += re.split(r"^(?=\$ )", block, flags=re.MULTILINE)
    assert any(step.startswith("$ rolekeeper test") and "FAIL" in step for step in shown)
    _, *later = blocks(ROOT / "README.md")
    assert later
    assert all(block in shown for _, block in later)


def test_the_first_minute_in_the_readme(tmp_path):
    shutil.copytree(ROOT / "manifests", tmp_path / "clone/manifests")
    _, block = blocks(ROOT / "README.md")[0]
    assert re.findall(r"rolekeeper (\S+)", block) == ["can-i", "diff"]
    assert Repository(tmp_path, tmp_path / "clone").replay(block) == block


def test_the_page_of_can_i(tmp_path):
    repository, examples = Repository(tmp_path), [block for _, block in blocks(DOCS / "reference/can-i.md")]
    assert examples
    assert [*map(repository.replay, examples)] == examples
