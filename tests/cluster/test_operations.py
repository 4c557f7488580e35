"""The manual's own commands for backup, restore, upgrade and removal, run as they are written."""

import os
import re
import shutil

from rolekeeper.api.names import ADMINISTRATOR, CA_SECRET, TRUSTSTORE_SECRET
from rolekeeper.kube.resources import (
    CLUSTER_ROLES,
    CONFIG_MAPS,
    CRDS,
    DEPLOYMENTS,
    LEASES,
    ROLES,
    SECRETS,
    USERS,
)
from testbed import ROOT
from testbed.binaries import binaries
from testbed.cache import cache_with, condition
from testbed.certificates import make_ca
from testbed.kubelet import NAME, deployment
from testbed.objects import identity, secret
from testbed.roles import role, url
from testbed.tools import environment, run
from testbed.wait import eventually

LEDGER = {"apiVersion": "v1", "kind": "ConfigMap", "data": {"ledger.json": "{}"}}
LEDGER["metadata"] = {"name": "rolekeeper-ledger", "labels": {"app.kubernetes.io/managed-by": "rolekeeper"}}


def commands(page, heading):
    section = (ROOT / "docs/guides" / page).read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return re.findall(r"```sh\n(.*?)```", section, re.DOTALL)


def test_a_backup_is_restored_elsewhere_then_upgraded_rolled_back_and_removed(
    cluster, fresh_cluster, tmp_path
):
    for folder in ("charts", "crds"):
        shutil.copytree(ROOT / folder, tmp_path / folder)

    def shell(target, script):
        path = f"{binaries()}{os.pathsep}{os.environ['PATH']}"
        env = environment(KUBECONFIG=target.kubeconfig, PATH=path, HOME=tmp_path)
        run("sh", "-ec", script, env=env, cwd=tmp_path)

    def saved(target):
        stored = [*target.list(SECRETS), target.get(CONFIG_MAPS, "rolekeeper-ledger")]
        return {o["metadata"]["name"]: o["data"] for o in stored if "helm" not in o.get("type", "")}

    cluster.apply(
        role("viewer", url("/**")),
        role("default:guard", url("/a", "none")),
        identity("UserGroup", "noc", roles=["viewer", "default:guard"]),
        identity("User", "ann"),
        secret("ann", "user-password", password="first"),
        secret("keycloak-admin-secret", username="a", password="b"),
        secret(CA_SECRET, ca=make_ca("a").pem.decode()),
        LEDGER,
    )
    operator = cluster.start_operator()
    cache = cache_with(cluster, "viewer", "default:guard")
    eventually(lambda: cluster.get(SECRETS, TRUSTSTORE_SECRET) and cluster.get(CLUSTER_ROLES, ADMINISTRATOR))
    operator.stop()
    shell(cluster, *commands("operations.md", "Backup"))

    new = fresh_cluster
    new.install({"replicas": 0})
    shell(new, *commands("operations.md", "Restore"))
    assert new.get(DEPLOYMENTS, "rolekeeper")["spec"]["replicas"] == 2
    assert saved(new) == saved(cluster)
    new.apply(deployment("none"))
    operator = new.start_operator()
    assert cache_with(new, "viewer", "default:guard") == cache
    assert condition(new, ROLES, "guard", "default")["status"] == "True"
    assert new.get(USERS, "ann")
    eventually(lambda: new.events("RolloutStarted"))

    def untouched():
        objects = [*new.list(ROLES, None), *new.list(CLUSTER_ROLES), new.get(DEPLOYMENTS, NAME)]
        return {(o["metadata"]["uid"], o["metadata"]["generation"]) for o in objects}

    before = untouched()
    crd = tmp_path / "charts/rolekeeper/files/crds/roles.core.eda.nokia.com.yaml"
    crd.write_text(crd.read_text().replace("    shortNames:\n", "    shortNames:\n    - newer\n"))
    upgrade, rollback = commands("operations.md", "Upgrade and uninstall")[0].splitlines()
    for step, newer in ((upgrade, True), (rollback, False)):
        shell(new, step)
        assert ("newer" in new.get(CRDS, crd.stem, None)["spec"]["names"]["shortNames"]) is newer
    operator.stop()
    operator = new.start_operator()
    eventually(lambda: operator.metric("rolekeeper_truststore_certificates") == 1)
    operator.stop()
    assert untouched() == before
    assert cache_with(new, "viewer", "default:guard") == cache

    uninstall, remove_the_rest = commands("installation.md", "Uninstalling")
    shell(new, uninstall)
    protected = CRDS.path(name=f"{CLUSTER_ROLES.plural}.{CLUSTER_ROLES.group}")
    eventually(lambda: new.request("DELETE", f"{protected}?dryRun=All")[0] == 200)
    shell(new, remove_the_rest)
    assert new.list(CRDS, None) == []
    left = [o["metadata"]["name"] for kind in (CONFIG_MAPS, SECRETS, LEASES) for o in new.list(kind)]
    assert sorted(left) == ["ann", CA_SECRET]
    everything = "clusterroles,clusterrolebindings,validatingadmissionpolicies,services,pdb,serviceaccounts"
    assert "rolekeeper" not in new.kubectl("get", everything, "-o", "name").stdout
