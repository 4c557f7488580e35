"""A real git repository of policy files."""

import subprocess
import sys

import yaml

from testbed.packages import program


class Repository:
    def __init__(self, folder):
        self.folder = folder
        folder.mkdir(exist_ok=True)
        self.git("init", "--initial-branch=main")

    def git(self, *args):
        who = ["-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"]
        done = subprocess.run([program("git"), *who, *args], cwd=self.folder, check=True, capture_output=True)
        return done.stdout.decode().strip()

    def write(self, name, *objects):
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / name).write_text(yaml.safe_dump_all(objects))

    def commit(self):
        self.git("add", ".")
        self.git("commit", "--message=change")

    def diff(self, *args, cwd="", input=""):
        command = [sys.executable, "-m", "rolekeeper", "diff", *args]
        return subprocess.run(command, cwd=self.folder / cwd, input=input, capture_output=True, text=True)
