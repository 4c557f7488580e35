"""The admission policies for the identity kinds. No operator runs here: they must hold while it is down."""

import pytest

from rolekeeper.api.names import ADMIN_USER, ADMINISTRATOR
from rolekeeper.kube.resources import FEDERATIONS, PASSWORD_POLICIES, USER_GROUPS, USERS
from testbed.objects import identity
from testbed.wait import eventually

BUILT_INS = {USERS: ADMIN_USER, USER_GROUPS: ADMINISTRATOR}


def create_built_ins(cluster):
    cluster.apply(
        identity("User", ADMIN_USER, groups=[ADMINISTRATOR]),
        identity("UserGroup", ADMINISTRATOR, roles=[ADMINISTRATOR]),
    )
    probe = USERS.path(cluster.namespace, ADMIN_USER) + "?dryRun=All"
    eventually(lambda: cluster.request("DELETE", probe)[0] == 403)


@pytest.fixture
def built_ins(cluster):
    create_built_ins(cluster)


@pytest.mark.usefixtures("built_ins")
def test_the_built_ins_cannot_be_deleted_alone_or_by_collection(cluster):
    for resource, name in BUILT_INS.items():
        for path in (resource.path(cluster.namespace, name), resource.path(cluster.namespace)):
            status, answer = cluster.request("DELETE", path)
            assert status == 403, answer
            assert "cannot be deleted" in answer["message"]
        assert cluster.get(resource, name)


@pytest.mark.usefixtures("built_ins")
def test_the_way_out_that_the_refusal_names_works(cluster):
    refusal = cluster.kubectl("delete", f"users.{USERS.group}", ADMIN_USER, check=False).stderr
    cluster.kubectl(*refusal.rpartition("kubectl ")[2].split())
    eventually(lambda: cluster.request("DELETE", USERS.path(cluster.namespace, ADMIN_USER))[0] == 200)


@pytest.mark.usefixtures("built_ins")
def test_their_namesakes_of_the_other_kind_can_be_deleted(cluster):
    cluster.apply(identity("User", ADMINISTRATOR), identity("UserGroup", ADMIN_USER))
    for resource, name in ((USERS, ADMINISTRATOR), (USER_GROUPS, ADMIN_USER)):
        status, answer = cluster.request("DELETE", resource.path(cluster.namespace, name))
        assert status == 200, answer


@pytest.mark.usefixtures("built_ins")
def test_deleting_the_base_namespace_finishes(cluster):
    cluster.kubectl("delete", "namespace", cluster.namespace, "--timeout=90s")
    assert cluster.list(USERS, None) == cluster.list(USER_GROUPS, None) == []


def test_the_identity_kinds_are_refused_outside_the_base_namespace(cluster):
    for resource, name, spec in [
        (USERS, "alice", {}),
        (USER_GROUPS, "noc", {}),
        (FEDERATIONS, "corp", {"url": "ldap://127.0.0.1", "userDN": "dc=example"}),
        (PASSWORD_POLICIES, "default", {}),
    ]:
        obj = identity(resource.kind, name, **spec) | {"metadata": {"name": name}}
        status, answer = cluster.request("POST", resource.path("default"), obj)
        assert status == 403, answer
        assert f"A {resource.kind} counts only in namespace eda-system" in answer["message"]
        status, answer = cluster.request("POST", resource.path(cluster.namespace), obj)
        assert status == 201, answer


def test_deleting_their_crds_finishes(fresh_cluster):
    fresh_cluster.install()
    create_built_ins(fresh_cluster)
    fresh_cluster.kubectl("delete", "crd", *(f"{r.plural}.{r.group}" for r in BUILT_INS), "--timeout=60s")
    assert fresh_cluster.request("GET", USERS.path())[0] == 404
