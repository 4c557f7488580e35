"""The example Kustomization, on Flux's own controller."""

from base64 import b64encode

import yaml

from rolekeeper.api.names import ADMINISTRATOR, BASE_NAMESPACE, CA_SECRET
from rolekeeper.controllers.truststore.workload import digest_of, is_mounted
from rolekeeper.kube.resources import CLUSTER_ROLES, DEPLOYMENTS
from testbed import ROOT
from testbed.cache import cache_with, read_cache
from testbed.certificates import make_ca
from testbed.flux_controller import KUSTOMIZATIONS, NAMESPACE, running_flux
from testbed.kubelet import NAME, deployment
from testbed.objects import secret
from testbed.readiness import pods_become_ready
from testbed.roles import role, url
from testbed.wait import eventually

EXAMPLES = ROOT / "manifests" / "gitops"
BUILT_IN = yaml.safe_load((EXAMPLES / "system-administrator.yaml").read_text())
_, KUSTOMIZATION = yaml.safe_load_all((EXAMPLES / "flux" / "rolekeeper.yaml").read_text())
KUSTOMIZATION["spec"] |= {"timeout": "30s", "retryInterval": "5s"}  # Flux takes no shorter timeout


def ca_secret(name):
    return secret(CA_SECRET) | {"data": {"ca": b64encode(make_ca(name).pem).decode()}}


def test_flux_waits_prunes_spares_the_built_in_role_and_leaves_keycloak_alone(fresh_cluster, tmp_path):
    cluster = fresh_cluster
    cluster.install()

    def status():
        return cluster.get(KUSTOMIZATIONS, "access", NAMESPACE).get("status", {})

    def failed_checks():
        conditions = status().get("conditions", [])
        return " ".join(c["message"] for c in conditions if c["reason"] == "HealthCheckFailed")

    def applied(revision):
        eventually(lambda: status().get("lastAppliedRevision") == revision, 90)

    def keycloak():
        return cluster.get(DEPLOYMENTS, NAME)

    workload = deployment("none")
    workload["metadata"]["namespace"] = BASE_NAMESPACE
    kept, denial, ca = role("kept", url("/a")), role("denial", url("/a/b", "none")), ca_secret("a")
    with running_flux(cluster, tmp_path) as push, pods_become_ready(cluster):
        first = push({"access/all.yaml": [BUILT_IN, kept, ca, workload], "access/team/denial.yaml": [denial]})
        assert cluster.request("POST", KUSTOMIZATIONS.path(NAMESPACE), KUSTOMIZATION)[0] == 201

        # With no operator the roles are applied, and Flux waits for them in vain.
        assert f"ClusterRole/{BASE_NAMESPACE}/denial status: 'InProgress'" in eventually(failed_checks, 90)
        assert cluster.get(CLUSTER_ROLES, "denial")
        assert "lastAppliedRevision" not in status()
        cluster.start_operator()
        applied(first)
        assert read_cache(cluster)["roles"].keys() == {ADMINISTRATOR, "kept", "denial"}
        eventually(lambda: is_mounted(keycloak()))
        mounted = keycloak()

        applied(push({"access/all.yaml": [kept, ca, workload]}))
        cache_with(cluster, "kept")
        assert cluster.get(CLUSTER_ROLES, ADMINISTRATOR)
        assert keycloak()["metadata"]["generation"] == mounted["metadata"]["generation"]

        rotated = ca_secret("b")
        applied(push({"access/all.yaml": [kept, rotated, workload]}))
        eventually(lambda: digest_of(keycloak()) != digest_of(mounted))
        applied(push({"access/all.yaml": [rotated, workload]}))
        cache_with(cluster)
        assert is_mounted(keycloak())
        assert keycloak()["metadata"]["generation"] == mounted["metadata"]["generation"] + 1
