"""The admission policies. No operator runs here: they must hold while it is down."""

import pytest

from rolekeeper.api.names import ADMINISTRATOR, PROTECTION_POLICY, ROLE_API_VERSION
from rolekeeper.kube.resources import CLUSTER_ROLES, CRDS, ROLES
from testbed.wait import eventually

CRD = "clusterroles.core.eda.nokia.com"
WAY_OUT = f"kubectl delete validatingadmissionpolicybinding {PROTECTION_POLICY}"


def resource_rule(group="*", resource="*", level="readWrite"):
    return {"apiGroups": [group], "resources": [resource], "permissions": level}


def path_rule(path, level):
    return {"path": path, "permissions": level}


FULL_ACCESS = {
    "resourceRules": [resource_rule()],
    "urlRules": [path_rule("/**", "readWrite")],
    "tableRules": [path_rule(".**", "read")],
}


def role(name=ADMINISTRATOR, kind="ClusterRole", **spec):
    spec = {**FULL_ACCESS, **spec}
    return {"apiVersion": ROLE_API_VERSION, "kind": kind, "metadata": {"name": name}, "spec": spec}


def assert_refused(response, why):
    status, answer = response
    assert status == 403, answer
    assert why in answer["message"]
    assert WAY_OUT in answer["message"]


@pytest.fixture
def path(cluster):
    """Creates the role, and gives its path."""
    status, answer = cluster.request("POST", CLUSTER_ROLES.path(cluster.namespace), role())
    assert status == 201, answer
    return CLUSTER_ROLES.path(cluster.namespace, ADMINISTRATOR)


def test_it_cannot_be_deleted_alone_by_collection_or_with_its_crd(cluster, path):
    assert_refused(cluster.request("DELETE", path), "cannot be deleted")
    assert_refused(cluster.request("DELETE", CLUSTER_ROLES.path(cluster.namespace)), "cannot be deleted")
    assert_refused(cluster.request("DELETE", CRDS.path(name=CRD)), "every ClusterRole")
    assert cluster.get(CLUSTER_ROLES, ADMINISTRATOR)["spec"]["urlRules"] == FULL_ACCESS["urlRules"]


def test_the_way_out_that_the_refusal_names_works(cluster, path):
    refusal = cluster.kubectl("delete", CRD, ADMINISTRATOR, check=False).stderr
    cluster.kubectl(*refusal.rpartition("kubectl ")[2].split())
    eventually(lambda: cluster.request("DELETE", path)[0] == 200)


WEAKENINGS = [
    ("resourceRules", None),
    ("resourceRules", [resource_rule(level="readPropose")]),
    ("resourceRules", [resource_rule(group="core.eda.nokia.com/*"), resource_rule(resource="fabrics")]),
    ("urlRules", []),
    ("urlRules", [path_rule("/**", "read"), path_rule("/*", "readWrite")]),
    ("tableRules", None),
    ("tableRules", [path_rule(".namespace.**", "read")]),
]
DENIALS = [
    ("resourceRules", resource_rule(resource="fabrics", level="none")),
    ("urlRules", path_rule("/core/admin/**", "None")),
    ("tableRules", path_rule(".namespace.**", "none")),
]


def test_its_rules_cannot_be_weakened(cluster, path):
    for field, rules in WEAKENINGS:
        assert_refused(cluster.request("PATCH", path, {"spec": {field: rules}}), f"spec.{field}")
    for field, denial in DENIALS:
        patch = {"spec": {field: [*FULL_ACCESS[field], denial]}}
        assert_refused(cluster.request("PATCH", path, patch), "'none' rule")


def test_it_cannot_be_created_weak(cluster):
    response = cluster.request("POST", CLUSTER_ROLES.path(cluster.namespace), role(urlRules=[]))
    assert_refused(response, "spec.urlRules")


def test_edits_that_keep_full_access_are_accepted(cluster, path):
    for target, patch in [
        (path, {"metadata": {"labels": {"team": "platform"}}, "spec": {"description": "Ours"}}),
        (path, {"spec": {"resourceRules": [resource_rule(group="*/*", level="ReadWrite")]}}),
        (path, {"spec": {"urlRules": [path_rule("/core/**", "read"), path_rule("/**", "readwrite")]}}),
        (path, {"spec": {"tableRules": [path_rule(".**", "Read")]}}),
        (f"{path}/status", {"status": {"observedGeneration": 1}}),
    ]:
        status, answer = cluster.request("PATCH", target, patch)
        assert status == 200, answer


def test_other_roles_and_crds_are_not_held_back(cluster):
    cluster.apply(role("other", urlRules=[]), role(kind="Role", urlRules=[]))
    for target in (
        CLUSTER_ROLES.path(cluster.namespace),
        ROLES.path(cluster.namespace, ADMINISTRATOR),
        CRDS.path(name="roles.core.eda.nokia.com") + "?dryRun=All",
    ):
        status, answer = cluster.request("DELETE", target)
        assert status == 200, answer
    assert cluster.list(CLUSTER_ROLES) == []


def test_a_cluster_role_outside_the_base_namespace_is_refused(cluster):
    status, answer = cluster.request("POST", CLUSTER_ROLES.path("default"), role("tenant"))
    assert status == 403
    assert "only in namespace eda-system" in answer["message"]
    assert cluster.request("POST", ROLES.path("default"), role("tenant", kind="Role"))[0] == 201


def test_deleting_the_base_namespace_finishes(cluster, path):
    cluster.kubectl("delete", "namespace", cluster.namespace, "--timeout=90s")
    assert cluster.list(CLUSTER_ROLES, None) == []
