"""The main job, shown with real commands on any cluster that has rolekeeper. Each outcome is checked."""

import json
import os
import shlex
import signal
import tempfile
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from subprocess import CompletedProcess

from rolekeeper.api.names import Json
from testbed import ROOT
from testbed.certificates import Identity, make_ca
from testbed.tools import Tools
from testbed.wait import eventually

ROLES = "scripts/demo-roles.yaml"
FABRICS = {
    "type": "gvr",
    "gvr": {"group": "fabrics.eda.nokia.com", "version": "v1", "resource": "fabrics"},
    "roles": ["observer", "eda:fabric-editor"],
}
DECISIONS = [
    ({"type": "url", "path": "/core/alarm/v2", "roles": ["observer"]}, "read"),
    ({"type": "url", "path": "/core/admin/users", "roles": ["observer"]}, "none"),
    ({**FABRICS, "namespace": "eda"}, "readWrite"),
    ({**FABRICS, "namespace": "lab"}, "read"),
]


def heading(text: str) -> None:
    print(f"\n== {text}", flush=True)


def echo(text: str) -> None:
    print(textwrap.indent(text.rstrip(), "  "), flush=True)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Sets a demo up: commands run in the checkout, and files go in this folder."""
    os.chdir(ROOT)
    for stop in (signal.SIGTERM, signal.SIGHUP):  # unwind as for Ctrl-C, so that no server is left behind
        signal.signal(stop, signal.default_int_handler)
    with tempfile.TemporaryDirectory(prefix="rolekeeper-") as scratch:
        yield Path(scratch)


class Narrator:
    """Runs commands, and shows them with their output."""

    def __init__(self, tools: Tools, scratch: Path) -> None:
        self._tools = tools
        self._scratch = scratch

    def show(self, command: str, *, stdin: str = "", check: bool = True) -> CompletedProcess[str]:
        print(f"$ {command}", flush=True)
        program, *args = shlex.split(command)
        done: CompletedProcess[str] = getattr(self._tools, program)(*args, input=stdin, check=check)
        echo(done.stdout + done.stderr)
        return done

    def decide(self, decisions: list[tuple[Json, str]]) -> None:
        print("$ rolekeeper check", flush=True)
        questions = [json.dumps(question) for question, _ in decisions]
        answers = self._tools.rolekeeper("check", input="\n".join(questions)).stdout.splitlines()
        for question, answer in zip(questions, answers, strict=True):
            echo(f"{question}\n  -> {answer}")
        assert [json.loads(answer)["access"] for answer in answers] == [access for _, access in decisions]

    def apply_ca(self, ca: Identity, file_name: str) -> None:
        file = self._scratch / file_name
        file.write_bytes(ca.pem)
        create = "create secret generic ldap-ca-secret --dry-run=client -o yaml"
        secret = self._tools.kubectl(*create.split(), f"--from-file=ca={file}").stdout
        print(f"$ kubectl {create} --from-file=ca={file.name} | kubectl apply -f -", flush=True)
        echo(self._tools.kubectl("apply", "-f", "-", input=secret).stdout)


class Story(Narrator):
    def __init__(self, tools: Tools, scratch: Path, image: str) -> None:
        super().__init__(tools, scratch)
        self._image = image

    def tell(self) -> None:
        self._roles()
        self._decisions()
        self._protection()
        self._rotation()
        heading("All of it at a glance")
        eventually(lambda: self._tools.rolekeeper("status").returncode == 0)
        self.show("rolekeeper status")

    def _roles(self) -> None:
        heading("Apply roles")
        self._tools.kubectl("create", "namespace", "eda")
        self.show(f"kubectl apply -f {ROLES}")
        self._tools.kubectl("wait", "--for=condition=Ready", "-f", ROLES)
        eventually(lambda: "system-administrator" in self._tools.kubectl("get", "edaclusterroles").stdout)
        self._tools.kubectl("wait", "--for=condition=Ready", "edaclusterrole/system-administrator")
        self.show("kubectl get edaclusterroles,edaroles --all-namespaces")
        heading("The operator compiles them into one cache")
        command = r"get configmap rule-cache -o 'jsonpath={.data.policy\.json}'"
        roles, _, _ = self._tools.kubectl(*shlex.split(command)).stdout.partition('"kinds"')
        print(f"$ kubectl {command}", flush=True)
        echo(f"{roles}... and the plural of every kind in the cluster")
        assert "eda:fabric-editor" in roles

    def _decisions(self) -> None:
        heading("Ask the cache for decisions")
        self.decide(DECISIONS)

    def _protection(self) -> None:
        heading("system-administrator cannot be deleted")
        refusal = self.show("kubectl delete edaclusterrole system-administrator", check=False)
        assert "cannot be deleted" in refusal.stderr

    def _rotation(self) -> None:
        heading("A Deployment stands in for Keycloak")
        self.show(f"kubectl create deployment eda-keycloak --image={self._image} -- sleep infinity")
        self._tools.kubectl("rollout", "status", "deployment/eda-keycloak")
        heading("The directory's CA arrives: one rollout")
        self._trust("Example Directory CA 1", rollouts=1)
        heading("The CA is rotated: one more")
        self._trust("Example Directory CA 2", rollouts=2)
        columns = "REASON:.reason,MESSAGE:.message"
        self.show(
            "kubectl get events --field-selector source=rolekeeper"
            f" --sort-by .metadata.resourceVersion -o custom-columns={columns}"
        )
        listing = self.show("kubectl get replicasets -l app=eda-keycloak").stdout
        assert listing.count("eda-keycloak") == 3

    def _trust(self, name: str, rollouts: int) -> None:
        self.apply_ca(make_ca(name), f"ca-{rollouts}.pem")
        completed = ("get", "events", "--field-selector", "reason=RolloutComplete", "-o", "name")
        eventually(lambda: len(self._tools.kubectl(*completed).stdout.split()) == rollouts, timeout=120)
        self.show("kubectl rollout status deployment/eda-keycloak")
