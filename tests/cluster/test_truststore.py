"""The truststore on a real control plane, as a few long stories: each operator start costs seconds."""

import json
from base64 import b64encode
from itertools import count

from aiohttp import web

from rolekeeper.api.names import BASE_NAMESPACE as BASE
from rolekeeper.api.names import CA_SECRET, TRUSTSTORE_DIGEST, TRUSTSTORE_SECRET
from rolekeeper.kube.resources import DEPLOYMENTS, SECRETS, STATEFUL_SETS
from rolekeeper.trust.record import ANNOTATION
from rolekeeper.trust.source import data_of
from testbed.certificates import make_ca
from testbed.cluster import PODS, REPLICA_SETS
from testbed.proxy import Proxy
from testbed.wait import eventually

A, B, INTRUDER = make_ca("a"), make_ca("b"), make_ca("intruder")
NAME = "eda-keycloak"
LABELS = {"app": NAME}
_nudges = count()


class Story:
    def __init__(self, cluster, kind=DEPLOYMENTS):
        self.cluster, self.kind = cluster, kind

    def start(self, values=None):
        self.operator = self.cluster.start_operator(values)

    def send(self, method, resource, name=None, body=None):
        status, answer = self.cluster.request(method, resource.path(BASE, name), body)
        assert status < 300, answer

    def create_workload(self, **spec):
        containers = [{"name": "proxy", "image": "proxy"}, {"name": "keycloak", "image": "keycloak"}]
        template = {"metadata": {"labels": LABELS}, "spec": {"containers": containers}}
        spec = {"selector": {"matchLabels": LABELS}, "template": template, **spec}
        self.send("POST", self.kind, body={"metadata": {"name": NAME}, "spec": spec})
        eventually(self.pods)

    def set_ca(self, content, key="ca"):
        secret = {"metadata": {"name": CA_SECRET, "labels": {"team": "x"}}}
        secret["data"] = {key: b64encode(content).decode()}
        exists = self.cluster.get(SECRETS, CA_SECRET)
        self.send("PUT" if exists else "POST", SECRETS, CA_SECRET if exists else None, secret)

    def truststore(self):
        return self.cluster.get(SECRETS, TRUSTSTORE_SECRET)

    def files(self):
        return data_of(self.truststore() or {})

    def record(self):
        return json.loads(self.truststore()["metadata"]["annotations"][ANNOTATION])

    def workload(self):
        return self.cluster.get(self.kind, NAME)

    def rollouts(self):
        """As Kubernetes counts them."""
        ours = (r for r in self.cluster.list(REPLICA_SETS) if r["metadata"]["name"].startswith(NAME))
        return max(int(r["metadata"]["annotations"]["deployment.kubernetes.io/revision"]) for r in ours) - 1

    def pods(self):
        return [pod for pod in self.cluster.list(PODS) if pod["metadata"]["labels"].get("app") == NAME]

    def run_pods(self):
        """What a kubelet would report."""
        ready = {"type": "Ready", "status": "True", "lastTransitionTime": "2020-01-01T00:00:00Z"}
        for pod in self.pods():
            path = PODS.path(BASE, pod["metadata"]["name"]) + "/status"
            self.cluster.request("PATCH", path, {"status": {"phase": "Running", "conditions": [ready]}})
        return True

    def told(self, reason):
        return [event["message"] for event in self.cluster.events(reason)]

    def hear(self, reason, times=1):
        eventually(lambda: len(self.told(reason)) >= times)
        assert len(self.told(reason)) == times
        return self.told(reason)[-1]

    def finish_rollout(self, number):
        eventually(lambda: self.run_pods() and len(self.told("RolloutComplete")) == number)

    def passes(self):
        return self.operator.metric("rolekeeper_reconciles_total", controller="truststore") or 0

    def look(self):
        """Return once a whole pass has run since now. The first may have begun before."""
        for _ in range(2):
            before = self.passes()
            self.send("PATCH", self.kind, NAME, {"metadata": {"labels": {"nudge": str(next(_nudges))}}})
            eventually(lambda before=before: self.passes() > before)

    def writes(self):
        return [w for w in self.cluster.writes() if w.resource in ("secrets", self.kind.plural)]

    def metric(self, name, **labels):
        return self.operator.metric(f"rolekeeper_truststore_{name}", **labels)


def test_one_rollout_for_each_change_of_the_trusted_set(cluster):
    story = Story(cluster)
    story.create_workload()
    story.start()
    story.look()
    assert story.writes() == []

    # The first CA: the Secret, then the volume, mount and digest at once.
    story.set_ca(A.pem + B.pem)
    story.hear("RolloutStarted")
    assert story.writes()[0][:2] == ("create", "secrets")
    assert story.workload()["metadata"]["generation"] == 2
    template = story.workload()["spec"]["template"]
    (volume,), (proxy, keycloak) = template["spec"]["volumes"], template["spec"]["containers"]
    assert volume["secret"].items() >= {"secretName": TRUSTSTORE_SECRET, "optional": True}.items()
    assert "volumeMounts" not in proxy
    assert keycloak["volumeMounts"] == [
        {"name": volume["name"], "mountPath": "/opt/keycloak/conf/truststores/rolekeeper", "readOnly": True}
    ]
    assert template["metadata"]["annotations"][TRUSTSTORE_DIGEST] == story.record()["digest"]
    assert "team" not in story.truststore()["metadata"]["labels"]
    assert "ownerReferences" not in story.truststore()["metadata"]
    eventually(lambda: story.metric("rollout_in_progress") == 1)
    story.finish_rollout(1)
    eventually(lambda: story.metric("rollout_in_progress") == 0)
    assert story.metric("rollouts_started_total") == story.metric("rollouts_completed_total") == 1
    expiry = story.metric("ca_expiry_timestamp_seconds", subject="CN=a")
    assert expiry == A.certificate.not_valid_after_utc.timestamp()
    files, writes = story.files(), story.writes()

    # The same set, spelled otherwise and with a key pasted in.
    story.set_ca(b64encode((B.pem + A.key_pem + A.pem + B.pem).replace(b"\n", b"\r\n")), key="ca.crt")
    story.hear("PrivateKey")
    story.look()
    assert story.writes() == writes
    story.hear("PrivateKey")
    assert A.key_pem.decode().splitlines()[1] not in story.operator.log() + json.dumps(cluster.events())

    # Unreadable input keeps the last good set, even through an edit and a deletion.
    story.set_ca(INTRUDER.pem + A.pem[:200])
    assert "cut off" in story.hear("InvalidCA")
    story.send("PATCH", SECRETS, TRUSTSTORE_SECRET, {"data": {"ca.pem": b64encode(INTRUDER.pem).decode()}})
    story.hear("TruststoreRepaired")
    story.send("DELETE", SECRETS, TRUSTSTORE_SECRET)
    story.hear("TruststoreRepaired", 2)
    assert (story.files(), story.metric("input_invalid")) == (files, 1)
    story.set_ca(A.pem + B.pem)
    story.hear("Recovered")
    story.hear("InvalidCA")

    # Delete and recreate.
    story.send("DELETE", SECRETS, CA_SECRET)
    story.hear("CASecretMissing")
    story.set_ca(B.pem + A.pem)
    story.hear("Recovered", 2)
    assert story.files() == files

    # A restart.
    writes = story.writes()
    story.operator.kill(clear_lease=True)
    story.start()
    story.look()
    assert (story.writes(), story.rollouts()) == (writes, 1)

    # A rotation.
    story.set_ca(B.pem)
    assert story.hear("TrustChanged", 2).startswith("removed CN=a")
    story.finish_rollout(2)
    assert (story.files()["ca.pem"], story.rollouts()) == (B.pem, 2)
    assert story.metric("ca_expiry_timestamp_seconds", subject="CN=a") is None
    assert "TrustChanged" in cluster.kubectl("get", "events", "--field-selector", "source=rolekeeper").stdout
    eventually(lambda: "CN=b" in cluster.rolekeeper("status").stdout)
    assert cluster.forbidden() == []


def test_a_late_workload_downtime_and_stalls(cluster):
    story = Story(cluster)
    story.set_ca(A.pem)
    story.start()
    story.hear("TrustChanged")
    with story.operator.frozen():  # or Kubernetes may never see the first template, and count one less
        story.create_workload()
    eventually(lambda: story.workload()["status"].items() >= {"replicas": 2, "updatedReplicas": 1}.items())
    story.send("PATCH", DEPLOYMENTS, NAME, {"spec": {"progressDeadlineSeconds": 1}})
    assert "progress deadline" in story.hear("RolloutStalled")
    eventually(lambda: story.metric("rollout_stalled") == 1)
    with cluster.control_plane.controllers_frozen():  # an edit alone does not end the stall
        story.send("PATCH", DEPLOYMENTS, NAME, {"spec": {"progressDeadlineSeconds": 600}})
        story.look()
        assert story.metric("rollout_stalled") == 1
    story.look()
    story.hear("RolloutStalled")
    story.finish_rollout(1)
    eventually(lambda: story.metric("rollout_stalled") == 0)

    # A change during downtime, of the CA and the mount path, to a paused Deployment.
    story.operator.kill(clear_lease=True)
    story.send("PATCH", DEPLOYMENTS, NAME, {"spec": {"paused": True}})
    story.set_ca(B.pem)
    moved = {"truststore": {"mountPath": "/moved"}}
    story.start(moved)
    assert "paused" in story.hear("RolloutStalled", 2)
    assert story.files()["ca.pem"] == B.pem
    story.send("DELETE", SECRETS, CA_SECRET)
    story.hear("CASecretMissing")

    # The next operator takes over the rollout, and the grace period too.
    story.operator.kill(clear_lease=True)
    record = story.record()
    story.send("PATCH", DEPLOYMENTS, NAME, {"spec": {"paused": False}})
    story.start(moved)
    story.finish_rollout(2)
    keycloak = story.workload()["spec"]["template"]["spec"]["containers"][1]
    assert [mount["mountPath"] for mount in keycloak["volumeMounts"]] == ["/moved"]
    assert story.record()["missingSince"] == record["missingSince"]
    assert story.files()["ca.pem"] == B.pem
    assert story.rollouts() == 2


def test_withdrawal_rolls_once_and_uninstalling_leaves_the_mount(cluster):
    values = {"truststore": {"caRemovalGrace": "1s"}}
    story = Story(cluster)
    story.create_workload()
    story.set_ca(A.pem)
    story.start(values)
    story.finish_rollout(1)
    story.send("DELETE", SECRETS, CA_SECRET)
    story.hear("TrustWithdrawn")
    story.finish_rollout(2)
    story.look()
    assert (story.files(), story.rollouts(), story.metric("certificates")) == ({"ca.pem": b""}, 2, 0)

    story.set_ca(B.pem)
    story.finish_rollout(3)
    files, spec = story.files(), story.workload()["spec"]
    story.operator.stop()
    cluster.helm("uninstall", "rolekeeper")
    assert (story.files(), story.workload()["spec"]) == (files, spec)


def test_a_stateful_set_and_its_stalls(cluster):
    story = Story(cluster, STATEFUL_SETS)
    story.create_workload(updateStrategy={"type": "OnDelete"})
    story.run_pods()
    story.set_ca(A.pem)
    story.start({"keycloak": {"workload": f"statefulset/{NAME}", "rolloutTimeout": "2s"}})
    eventually(lambda: "OnDelete" in str(story.told("RolloutStalled")))

    def set_partition(partition):
        strategy = {"type": "RollingUpdate", "rollingUpdate": {"partition": partition}}
        story.send("PATCH", STATEFUL_SETS, NAME, {"spec": {"updateStrategy": strategy}})

    set_partition(1)
    eventually(lambda: "partition of 1" in str(story.told("RolloutStalled")))
    set_partition(0)
    story.finish_rollout(1)
    (pod,) = story.pods()
    assert pod["metadata"]["annotations"][TRUSTSTORE_DIGEST] == story.record()["digest"]

    # The new Pod stays Pending, and only the clock says so.
    stalls = len(story.told("RolloutStalled"))
    story.set_ca(B.pem)
    assert "within 2 s" in story.hear("RolloutStalled", stalls + 1)
    story.finish_rollout(2)
    story.hear("RolloutStarted", 2)


def test_the_workload_can_be_left_to_others_and_so_is_their_secret(cluster):
    story = Story(cluster)
    story.create_workload()
    theirs = {"metadata": {"name": TRUSTSTORE_SECRET}, "stringData": {"theirs.pem": "x"}}
    story.send("POST", SECRETS, body=theirs)
    story.set_ca(A.pem)
    story.start({"keycloak": {"manageWorkload": False}})
    assert "was not made by rolekeeper" in story.hear("TruststoreConflict")
    assert story.files() == {"theirs.pem": b"x"}

    story.send("DELETE", SECRETS, TRUSTSTORE_SECRET)
    story.hear("Recovered")
    assert story.files()["ca.pem"] == A.pem
    assert story.workload()["metadata"]["generation"] == 1
    assert cluster.forbidden() == []


def test_a_refused_patch_is_a_stall_and_hides_no_warning(cluster):
    async def refuse(request):
        if request.method == "PATCH" and "deployments" in request.path:
            return web.json_response({"message": "a webhook says no"}, status=403)
        return None

    story = Story(cluster)
    story.create_workload()
    with Proxy(cluster.control_plane) as proxy:
        proxy.intercept = refuse
        operator = cluster.start_operator(env=proxy.environment(cluster))
        story.set_ca(A.pem + A.key_pem)
        assert "a webhook says no" in eventually(lambda: story.told("RolloutStalled"))[0]
        eventually(lambda: story.told("PrivateKey"))
        eventually(lambda: operator.metric("rolekeeper_truststore_rollout_stalled") == 1)
        proxy.intercept = None
        story.set_ca(A.pem)
        eventually(lambda: story.rollouts() == 1)
