"""Rotations on a real control plane. What depends on the clock is in unit/test_trust_rotation.py."""

import asyncio
import json
import threading
from base64 import b64encode
from datetime import UTC, datetime, timedelta

from rolekeeper.api.names import BASE_NAMESPACE as BASE
from rolekeeper.api.names import CA_SECRET, TRUSTSTORE_DIGEST, TRUSTSTORE_SECRET
from rolekeeper.kube.resources import DEPLOYMENTS, SECRETS
from rolekeeper.trust.reader import read_certificates
from rolekeeper.trust.record import ANNOTATION
from rolekeeper.trust.source import DROP, data_of
from testbed.certificates import make_ca
from testbed.cluster import PODS, REPLICA_SETS
from testbed.proxy import Proxy
from testbed.readiness import report_ready
from testbed.wait import eventually

A, B, C = make_ca("a"), make_ca("b"), make_ca("c")
NAME = "eda-keycloak"


def digest(*cas):
    return read_certificates(b"".join(ca.pem for ca in cas)).bundle.digest


class Site:
    def __init__(self, cluster):
        self.cluster, self._ready = cluster, set()
        labels = {"app": NAME}
        template = {"metadata": {"labels": labels}, "spec": {"containers": [{"name": "k", "image": "k"}]}}
        spec = {"selector": {"matchLabels": labels}, "template": template}
        self.send("POST", DEPLOYMENTS.path(BASE), {"metadata": {"name": NAME}, "spec": spec})
        self.send("POST", SECRETS.path(BASE), {"metadata": {"name": CA_SECRET}})
        self.set_ca(A)
        eventually(lambda: self._ours(PODS))

    def send(self, method, path, body):
        status, answer = self.cluster.request(method, path, body)
        assert status < 300, answer

    def set_ca(self, ca):
        self.send("PATCH", SECRETS.path(BASE, CA_SECRET), {"data": {"ca": b64encode(ca.pem).decode()}})

    def drop(self):
        self.send("PATCH", SECRETS.path(BASE, CA_SECRET), {"metadata": {"annotations": {DROP: "true"}}})

    def run_pods(self):
        for name in {pod["metadata"]["name"] for pod in self._ours(PODS)} - self._ready:
            report_ready(self.cluster, name)
            self._ready.add(name)

    def rests_with(self, *cas):
        self.run_pods()
        secret = self.cluster.get(SECRETS, TRUSTSTORE_SECRET)
        if not secret or "rollout" in json.loads(secret["metadata"]["annotations"][ANNOTATION]):
            return False
        return data_of(secret)["ca.pem"] == b"".join(ca.pem for ca in cas)

    def rollouts(self):
        """The digest of each revision after the first, as Kubernetes has them."""
        revisions = {
            int(r["metadata"]["annotations"]["deployment.kubernetes.io/revision"]): r["spec"]["template"]
            for r in self._ours(REPLICA_SETS)
        }
        return [
            revisions[n]["metadata"]["annotations"][TRUSTSTORE_DIGEST] for n in range(2, max(revisions) + 1)
        ]

    def told(self, reason):
        return " ".join(event["message"] for event in self.cluster.events(reason))

    def _ours(self, resource):
        return [o for o in self.cluster.list(resource) if o["metadata"]["name"].startswith(NAME)]


class Gate:
    """Lets some writes to the truststore and the workload through, and holds the next for ever."""

    def __init__(self, allowed):
        self.allowed, self.passed, self.holding = allowed, [], threading.Event()

    async def __call__(self, request):
        name = request.path.rpartition("/")[2]
        if request.method != "GET" and name in (TRUSTSTORE_SECRET, NAME):
            if len(self.passed) == self.allowed:
                self.holding.set()
                await asyncio.Future()
            self.passed.append(name)


def test_a_kill_between_each_pair_of_writes(cluster):
    """One rotation, in which each operator makes one write and is killed at the next."""
    site, writes = Site(cluster), []
    with Proxy(cluster.control_plane) as proxy:
        env = {**proxy.environment(cluster), "ROLEKEEPER_CA_OVERLAP": "1s"}
        operator = cluster.start_operator(env=env)
        eventually(lambda: site.rests_with(A))
        gate = proxy.intercept = Gate(0)
        site.set_ca(B)
        while True:
            eventually(lambda gate=gate: site.rests_with(B) or gate.holding.is_set())
            writes += gate.passed
            if not gate.holding.is_set():
                break
            assert len(writes) < 10, writes
            operator.kill(clear_lease=True)
            gate = proxy.intercept = Gate(1)
            operator = cluster.start_operator(env=env, wait=False)
    assert site.rollouts() == [digest(A), digest(A, B), digest(B)]
    assert (writes[:2], writes.count(NAME)) == ([TRUSTSTORE_SECRET, NAME], 2)
    assert len(cluster.operators) > len(writes) >= 6


def test_an_overlap_a_closed_window_and_a_drop(cluster):
    def metric(name, **labels):
        return operator.metric(f"rolekeeper_truststore_{name}", **labels)

    site, env = Site(cluster), {"ROLEKEEPER_CA_OVERLAP": "1d"}
    operator = cluster.start_operator(env=env)
    eventually(lambda: site.rests_with(A))
    site.set_ca(B)
    eventually(lambda: site.rests_with(A, B))
    end = eventually(lambda: metric("ca_retirement_timestamp_seconds", subject="CN=a"))
    eventually(lambda: f"{datetime.fromtimestamp(end, UTC):%FT%T}" in site.told("CARetiring"))
    assert metric("ca_expiry_timestamp_seconds") == B.certificate.not_valid_after_utc.timestamp()

    operator.kill(clear_lease=True)
    opens = (datetime.now(UTC) + timedelta(hours=6)).replace(minute=0, second=0, microsecond=0)
    operator = cluster.start_operator(env={**env, "ROLEKEEPER_RESTART_WINDOW": f"{opens:%H:00-%H:30}"})
    assert eventually(lambda: metric("ca_retirement_timestamp_seconds")) == end
    site.drop()
    eventually(lambda: site.rests_with(B) and site.told("DropAnnotationLeft"))

    # The annotation is still there.
    site.set_ca(C)
    assert "added CN=c" in eventually(lambda: site.told("WaitingForWindow"))
    eventually(lambda: metric("restart_waiting_until_timestamp_seconds") == opens.timestamp())
    eventually(lambda: f"{opens:%FT%T}" in cluster.rolekeeper("status", check=False).stdout)
    assert site.rests_with(B)
    assert site.rollouts() == [digest(A), digest(A, B), digest(B)]

    # Logins fail without the mount, so its repair does not wait.
    unmounted = {"spec": {"template": {"spec": {"containers": [{"name": "k", "image": "k2"}]}}}}
    site.send("PATCH", DEPLOYMENTS.path(BASE, NAME), unmounted)
    eventually(lambda: site.rests_with(C))


def test_a_truststore_forged_during_downtime_is_not_rolled_out(cluster):
    site, env = Site(cluster), {"ROLEKEEPER_CA_OVERLAP": "1d"}
    operator = cluster.start_operator(env=env)
    eventually(lambda: site.rests_with(A))
    operator.kill(clear_lease=True)
    forged = {
        "metadata": {"annotations": {ANNOTATION: json.dumps({"format": 1, "digest": digest(A, C)})}},
        "stringData": {"ca.pem": (A.pem + C.pem).decode()},
    }
    site.send("PATCH", SECRETS.path(BASE, TRUSTSTORE_SECRET), forged)
    site.send("PATCH", SECRETS.path(BASE, CA_SECRET), {"stringData": {"ca": "nonsense"}})
    cluster.start_operator(env=env)
    eventually(lambda: site.told("InvalidCA"))
    site.set_ca(A)
    eventually(lambda: site.rests_with(A))
    assert site.rollouts() == [digest(A)]


def test_there_is_no_overlap_when_the_workload_is_left_to_others(cluster):
    site = Site(cluster)
    cluster.start_operator(env={"ROLEKEEPER_CA_OVERLAP": "1d", "ROLEKEEPER_MANAGE_WORKLOAD": "false"})
    eventually(lambda: site.rests_with(A) and site.told("SettingIgnored"))
    site.set_ca(B)
    eventually(lambda: site.rests_with(B))
