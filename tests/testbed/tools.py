"""kubectl, Helm and rolekeeper, run as a user would run them against one cluster."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

from testbed.binaries import binaries

ROLEKEEPER = Path(sys.executable).with_name("rolekeeper")


def environment(**variables):
    """Ours, less whatever could point a tool at the developer's own cluster or settings."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("KUBE", "HELM_", "ROLEKEEPER_"))}
    return {**inherited, **{name: str(value) for name, value in variables.items()}}


def run(*command, env=None, input=None, check=True, cwd=None):
    words = [str(word) for word in command]
    done = subprocess.run(
        words, env=env, input=input or "", cwd=cwd, capture_output=True, text=True, timeout=300
    )
    if check and done.returncode:
        raise AssertionError(
            f"{shlex.join(words)} exited with {done.returncode}:\n{done.stdout}{done.stderr}"
        )
    return done


class Tools:
    """Each returns a CompletedProcess with text. kubectl and Helm default to `namespace`."""

    def __init__(self, kubeconfig, namespace, scratch):
        self.kubeconfig = kubeconfig
        self.namespace = namespace
        self._env = environment(
            KUBECONFIG=kubeconfig,
            KUBECACHEDIR=scratch / "kubectl",
            KUBERC="off",
            HELM_NAMESPACE=namespace,
            HELM_CACHE_HOME=scratch / "helm",
            HELM_CONFIG_HOME=scratch / "helm",
            HELM_DATA_HOME=scratch / "helm",
        )

    def kubectl(self, *args, input=None, check=True):
        return run(binaries() / "kubectl", *args, env=self._env, input=input, check=check)

    def helm(self, *args, input=None, check=True):
        return run(binaries() / "helm", *args, env=self._env, input=input, check=check)

    def rolekeeper(self, *args, input=None, check=False, env=None):
        """Not checked unless asked: its exit code is an answer."""
        return run(ROLEKEEPER, *args, env=self._env | (env or {}), input=input, check=check)
