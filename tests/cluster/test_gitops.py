"""What docs/guides/gitops.md promises, with real kubectl, Helm and Lua in place of Argo CD."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest
import yaml

from rolekeeper.api.crds import definitions
from rolekeeper.api.names import ADMINISTRATOR, CA_SECRET, RULE_CACHE, TRUSTSTORE_SECRET
from rolekeeper.controllers.truststore.workload import digest_of, is_mounted
from rolekeeper.kube.resources import (
    CLUSTER_ROLES,
    CONFIG_MAPS,
    DEPLOYMENTS,
    ROLES,
    SECRETS,
    USER_GROUPS,
    USERS,
)
from testbed import ROOT, chart
from testbed.cache import cache_with, condition, read_cache
from testbed.certificates import make_ca
from testbed.cluster import REPLICA_SETS
from testbed.kubelet import NAME, deployment
from testbed.objects import identity, secret
from testbed.packages import program
from testbed.roles import role, url
from testbed.tools import run
from testbed.wait import eventually

EXAMPLES = ROOT / "manifests" / "gitops"
BUILT_IN = yaml.safe_load((EXAMPLES / "system-administrator.yaml").read_text())
HEALTH = yaml.safe_load((EXAMPLES / "argocd" / "health.yaml").read_text())["data"]
OPERATOR, ACCESS, KEYCLOAK = yaml.safe_load_all((EXAMPLES / "argocd" / "applications.yaml").read_text())
RELEASE, _ = yaml.safe_load_all((EXAMPLES / "flux" / "rolekeeper.yaml").read_text())


def lua(value):
    if isinstance(value, list):
        value = dict(enumerate(value, 1))
    if isinstance(value, dict):
        return "{" + ",".join(f"[{lua(k)}]={lua(v)}" for k, v in value.items()) + "}"
    return "nil" if value is None else json.dumps(value, ensure_ascii=False)


def health(obj):
    """Without Lua's libraries, which Argo CD withholds."""
    script = HEALTH[f"resource.customizations.health.{obj['apiVersion'].split('/')[0]}_{obj['kind']}"]
    source = f"""local check = assert(loadstring({lua(script)}))
        local result = setfenv(check, {{obj = {lua(obj)}, ipairs = ipairs}})()
        io.write(result.status, ": ", result.message)"""
    return run(program("lua5.1"), "-", input=source).stdout


def stream(*objects):
    return "\n".join(map(json.dumps, objects))


def test_the_examples_fit_the_chart_and_the_crds():
    for values in (yaml.safe_load(OPERATOR["spec"]["source"]["helm"]["values"]), RELEASE["spec"]["values"]):
        assert "REGISTRY/rolekeeper:" in chart.render_text(values)
    kinds = {f"{crd['spec']['group']}_{crd['spec']['names']['kind']}" for crd in definitions()}
    assert {key.removeprefix("resource.customizations.health.") for key in HEALTH} == kinds


def test_the_examples_deliver_all_that_is_in_git():
    assert ACCESS["spec"]["source"]["directory"] == {"recurse": True}
    assert RELEASE["spec"]["chart"]["spec"]["reconcileStrategy"] == "Revision"


def test_another_field_manager_applies_in_any_order_and_nobody_fights(cluster):
    def sync(*objects):
        """Not forced, so that a conflict fails."""
        cluster.kubectl("apply", "--server-side", "--field-manager=git", "-f", "-", input=stream(*objects))

    def shown(resource, name, namespace=cluster.namespace):
        return health(cluster.get(resource, name, namespace))

    def replica_sets():
        return sum(NAME in r["metadata"]["name"] for r in cluster.list(REPLICA_SETS))

    group, viewer = identity("UserGroup", "noc", roles=["viewer"]), role("viewer", url("/a"))
    ca, keycloak = secret(CA_SECRET, ca=make_ca("a").pem.decode()), deployment("none")
    sync(group, ca, identity("User", "ann"))
    assert shown(USER_GROUPS, "noc") == "Progressing: Waiting for rolekeeper"

    # Each arrives before what it needs.
    operator = cluster.start_operator()
    waiting = condition(cluster, USER_GROUPS, "noc", reason="RoleMissing")
    assert shown(USER_GROUPS, "noc") == f"Progressing: {waiting['message']}"
    stalled = condition(cluster, USERS, "ann", reason="NoKeycloak")
    assert shown(USERS, "ann") == f"Degraded: {stalled['message']}"
    eventually(lambda: cluster.get(SECRETS, TRUSTSTORE_SECRET) and cluster.get(CLUSTER_ROLES, ADMINISTRATOR))
    with operator.frozen():  # or Kubernetes may never see the first template, and count one less
        sync(viewer, keycloak, BUILT_IN)
        eventually(lambda: replica_sets() == 1)
    bound = condition(cluster, USER_GROUPS, "noc", reason="Bound")
    assert shown(USER_GROUPS, "noc") == f"Healthy: {bound['message']}"
    assert condition(cluster, CLUSTER_ROLES, ADMINISTRATOR)["status"] == "True"
    eventually(lambda: cluster.events("RolloutStarted") and replica_sets() == 2)
    mounted = cluster.get(DEPLOYMENTS, NAME)
    assert is_mounted(mounted)
    (ignored,) = KEYCLOAK["spec"]["ignoreDifferences"]
    owners = [m["manager"] for m in mounted["metadata"]["managedFields"] if "truststore" in str(m)]
    assert owners == ignored["managedFieldsManagers"]

    # A second sync changes nothing. The new CA after it shows that the operator has seen it.
    sync(group, ca, viewer, keycloak, BUILT_IN)
    assert cluster.get(DEPLOYMENTS, NAME)["metadata"]["generation"] == mounted["metadata"]["generation"]
    sync(secret(CA_SECRET, ca=make_ca("b").pem.decode()), keycloak)
    eventually(lambda: digest_of(cluster.get(DEPLOYMENTS, NAME)) != digest_of(mounted))
    sync(keycloak)
    operator.stop()
    assert cluster.get(DEPLOYMENTS, NAME)["metadata"]["generation"] == 3  # created, and patched for each CA
    eventually(lambda: replica_sets() == 3)
    assert cluster.events("Restored") == []

    # Ready for an earlier generation is not healthy, and a role under EDA's CRD has no status to wait for.
    assert shown(CLUSTER_ROLES, "viewer").startswith("Healthy")
    sync(role("viewer", url("/b")))
    assert shown(CLUSTER_ROLES, "viewer").startswith("Progressing")
    assert health(viewer).startswith("Healthy")


def test_pruning_spares_what_is_generated_and_what_is_protected(cluster):
    def prune(*objects, check=True):
        labelled = [o | {"metadata": o["metadata"] | {"labels": {"from": "git"}}} for o in objects]
        kinds = ["core/v1/ConfigMap", "core/v1/Secret", "core.eda.nokia.com/v1/ClusterRole"]
        options = ["--prune", "-l", "from=git", *(f"--prune-allowlist={kind}" for kind in kinds)]
        return cluster.kubectl("apply", *options, "-f", "-", input=stream(*labelled), check=check)

    def generated():
        found = [cluster.get(CONFIG_MAPS, RULE_CACHE), cluster.get(SECRETS, TRUSTSTORE_SECRET)]
        assert all(found)
        assert not any("from" in obj["metadata"]["labels"] for obj in found)
        return [obj["metadata"]["uid"] for obj in found]

    ca, kept = secret(CA_SECRET, ca=make_ca("a").pem.decode()), role("kept", url("/a"))
    prune(BUILT_IN, ca, kept, role("dropped", url("/b")))
    cluster.start_operator()
    cache_with(cluster, "kept", "dropped")
    before = eventually(generated)
    prune(BUILT_IN, ca, kept)
    cache_with(cluster, "kept")

    assert "cannot be deleted" in prune(ca, kept, check=False).stderr
    cluster.kubectl("label", "clusterroles.core.eda.nokia.com", ADMINISTRATOR, "from-")
    prune(ca)
    cache_with(cluster)
    assert generated() == before


def test_helm_waits_for_a_chart_of_roles(cluster, tmp_path):
    (tmp_path / "templates").mkdir()
    (tmp_path / "Chart.yaml").write_text("{apiVersion: v2, name: access, version: 1.0.0}")

    def release(*objects, timeout="60s"):
        (tmp_path / "templates" / "roles.yaml").write_text(yaml.safe_dump_all(objects))
        cluster.helm("upgrade", "--install", "access", tmp_path, "--wait", "--timeout", timeout)
        return read_cache(cluster)["roles"].keys() - {ADMINISTRATOR}

    first = role("default:a", url("/a"))
    with ThreadPoolExecutor() as background:
        # Had Helm not waited, it would have ended long before there was a cache.
        installed = background.submit(release, BUILT_IN, first)
        eventually(lambda: cluster.get(ROLES, "a", "default"))
        cluster.start_operator({"roles": {"quota": 1}})
        assert installed.result() == {"default:a"}

    # The built-in role leaves the chart, and nothing is wedged.
    assert release(first, role("viewer", url("/b"))) == {"default:a", "viewer"}

    def fails_for_the_role():
        """Helm waits out its timeout, and then gives the status that the role has by then."""
        with pytest.raises(AssertionError, match=r"Role/default/b.*Failed"):
            release(first, role("default:b", url("/b")), timeout="5s")
        return True

    eventually(fails_for_the_role, 60)
    cluster.helm("uninstall", "access")
    cache_with(cluster)
