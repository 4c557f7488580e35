"""From a CA in a Secret to what a directory's user may do. Each outcome is checked.

It does only what an administrator and a user would: apply resources, and log in.
"""

import json
from pathlib import Path

from demo_story import FABRICS, ROLES, Narrator, echo, heading

from rolekeeper.kube.resources import DEPLOYMENTS, FEDERATIONS, USER_GROUPS
from testbed.cache import condition
from testbed.certificates import Identity, make_ca
from testbed.cluster import Cluster
from testbed.directory import Directory
from testbed.kubelet import NAME, Kubelet
from testbed.processes import HOST
from testbed.realm import Realm
from testbed.wait import eventually

BINDING = "scripts/demo-ldap.yaml"
# Each Federation sees one user, so that a login tells which of them works.
USERS = {"ldaps": "alice", "starttls": "bob"}
PASSWORD = "from-the-directory"
PATIENCE = 180  # Keycloak starts slowly on a busy machine
_FABRICS = {"type": "gvr", "gvr": FABRICS["gvr"]}
DECISIONS = [
    ({**_FABRICS, "namespace": "eda"}, "readWrite"),
    ({**_FABRICS, "namespace": "lab"}, "read"),
    ({"type": "url", "path": "/core/admin/users"}, "none"),
]


class LdapStory(Narrator):
    def __init__(
        self, cluster: Cluster, scratch: Path, directory: Directory, kubelet: Kubelet, realm: Realm
    ) -> None:
        super().__init__(cluster, scratch)
        self._cluster = cluster
        self._directory = directory
        self._kubelet = kubelet
        self._realm = realm

    def tell(self) -> None:
        heading("Connect the directory twice: over LDAPS for alice, and with StartTLS for bob")
        self._federate()
        self._refused(self._directory.ca)
        heading("Its CA arrives: Keycloak rolls once, and they log in")
        self._trust(self._directory.ca, rollouts=1)

        heading("The directory moves to a new CA")
        successor = make_ca("Successor CA")
        self._directory.use_certificate(successor.issue(HOST))
        self._refused(successor)
        heading("The new CA arrives: one more rollout")
        self._trust(successor, rollouts=2)

        heading("What alice may do")
        self._decisions()
        self._rolled(2)
        assert self._cluster.forbidden() == []

    def _federate(self) -> None:
        directory = self._directory
        directory.add_users(USERS.values(), PASSWORD)
        directory.add_group("Net Ops", "alice")
        transports = {"ldaps": {"url": directory.ldaps_url}, "starttls": {"url": directory.url, "tls": True}}
        federations = [
            directory.federation(name, userSearchFilter=f"(uid={user})", **transports[name])
            for name, user in USERS.items()
        ]
        echo(self._cluster.apply(directory.bind_secret(), *federations).stdout)

    def _refused(self, ca: Identity) -> None:
        issuer = ca.certificate.subject.rfc4514_string()
        for name, user in USERS.items():
            message = self._condition(name, "TLSFailed", f"unknown issuer, {issuer}")
            status, answer = self._realm.login(user, PASSWORD)
            echo(f"{user} cannot log in: {status} {answer.get('error')}\n  federation/{name}: {message}")
            assert status != 200

    def _trust(self, ca: Identity, rollouts: int) -> None:
        self._rolled(rollouts - 1)
        self.apply_ca(ca, f"ca-{rollouts}.pem")
        for name in USERS:
            self._condition(name, "Connected")
        self.show(f"kubectl rollout status deployment/{NAME}")
        self.show("kubectl get federations")
        for user in USERS.values():
            echo(f"{user} logs in, with the groups {json.dumps(self._groups(user))}")
        self._rolled(rollouts)

    def _decisions(self) -> None:
        self._cluster.ensure_namespace("eda")
        self.show(f"kubectl apply -f {ROLES} -f {BINDING}")
        self._cluster.kubectl("wait", "--for=condition=Ready", "-f", ROLES, "-f", BINDING)
        self.show(f"kubectl get {USER_GROUPS.plural}")
        groups = self._groups("alice")
        assert groups == ["/federations/ldaps/Net Ops"], groups
        self.decide([({"groups": groups, **question}, access) for question, access in DECISIONS])

    def _groups(self, user: str) -> list[str]:
        status, answer = self._realm.login(user, PASSWORD)
        assert status == 200, answer
        groups: list[str] = self._realm.claims(answer).get("groups", [])
        return groups

    def _condition(self, federation: str, reason: str, saying: str = "") -> str:
        def reported() -> str:
            self._kubelet.check()
            ready = condition(self._cluster, FEDERATIONS, federation, reason=reason, timeout=0)
            assert ready["status"] == str(reason == "Connected"), ready
            assert saying in ready["message"], ready
            return str(ready["message"])

        return str(eventually(reported, PATIENCE))

    def _rolled(self, times: int) -> None:
        assert self._cluster.get(DEPLOYMENTS, NAME)["metadata"]["generation"] == 1 + times
        assert len(self._kubelet.started) == 1 + times, list(self._kubelet.started)
