import asyncio
import json
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from aiohttp import web

from rolekeeper.kube.resources import CLUSTER_ROLES, CONFIG_MAPS, CRDS, ROLES
from rolekeeper.rules.cache.format import kinds_in
from rolekeeper.rules.cache.packing import pack
from rolekeeper.rules.objects import compile_objects
from testbed.cache import cache_with, condition, create, read_cache
from testbed.proxy import Proxy
from testbed.roles import bulky, crd, resource, role, table, url
from testbed.wait import eventually

BASE = "eda-system"
ROOT = CONFIG_MAPS.path(BASE, "rule-cache")


@pytest.fixture
def proxy(cluster):
    with Proxy(cluster.control_plane) as proxy:
        yield proxy


def ask(cluster, **question):
    return json.loads(cluster.rolekeeper("check", input=json.dumps(question)).stdout)


def wait_for_a_pass(operator, controller):
    def passes():
        return operator.metric("rolekeeper_reconciles_total", controller=controller) or 0

    before = passes()
    eventually(lambda: passes() > before)


def test_roles_reach_the_cache_and_leave_it(cluster):
    operator = cluster.start_operator()
    cache_with(cluster)
    cluster.apply(role("viewer", url("/a/**")), role("default:guard", url("/a/b", "None")))
    cache = cache_with(cluster, "viewer", "default:guard")
    assert cache["roles"]["default:guard"] == {"urlRules": [{"path": "/a/b", "permissions": "none"}]}
    assert cache["kinds"]["apps"]["StatefulSet"] == "statefulsets"
    assert cache["clusterWide"]["rbac.authorization.k8s.io"] == ["ClusterRole", "ClusterRoleBinding"]
    assert "apps" not in cache["clusterWide"]
    assert (
        '{"path": "/a/**", "permissions": "read"}\n'
        in cluster.kubectl("get", "cm/rule-cache", "-oyaml").stdout
    )
    question = {"roles": ["viewer", "default:guard"], "type": "url", "path": "/a/b", "namespace": "default"}
    assert ask(cluster, **question) == {"access": "none", "denied": True}

    assert condition(cluster, ROLES, "guard", "default")["status"] == "True"
    assert "finalizers" not in cluster.get(ROLES, "guard", "default")["metadata"]
    cluster.kubectl("delete", "edarole/guard", "-n", "default")
    cache_with(cluster, "viewer")
    assert ask(cluster, **question) == {"access": "read"}

    status = eventually(lambda: (done := cluster.rolekeeper("status")).returncode == 0 and done)
    assert "2 roles in one ConfigMap" in status.stdout
    assert operator.stop() == 0
    assert "Traceback" not in operator.log()
    down = cluster.rolekeeper("status", "-o", "json")
    assert (down.returncode, json.loads(down.stdout)["parts"][0]["healthy"]) == (1, False)


def test_only_a_change_of_meaning_is_written(cluster):
    cluster.apply(role("viewer", url("/a"), url("/b")), role("doomed", url("/**")))
    operator = cluster.start_operator()
    for name in ("viewer", "doomed", "system-administrator"):
        condition(cluster, CLUSTER_ROLES, name)
    version = cluster.get(CONFIG_MAPS, "rule-cache")["metadata"]["resourceVersion"]
    cluster.apply(role("viewer", url("/b/"), url("/a", "Read"), description="the same"))
    condition(cluster, CLUSTER_ROLES, "viewer")
    operator.stop()

    written = cluster.writes()
    operator = cluster.start_operator()
    wait_for_a_pass(operator, "discovery")
    operator.stop()
    assert cluster.writes() == written
    assert cluster.get(CONFIG_MAPS, "rule-cache")["metadata"]["resourceVersion"] == version

    cluster.kubectl("delete", "ecr/doomed")
    cluster.start_operator()
    assert "doomed" not in read_cache(cluster)["roles"], "ready means published"


def test_a_damaged_cache_is_repaired(cluster):
    cluster.apply(role("viewer", url("/a")))
    cluster.start_operator()
    cache_with(cluster, "viewer")
    sound = cluster.get(CONFIG_MAPS, "rule-cache")["data"]
    forged = sound["policy.json"].replace('"/a"', '"/**"')
    for method, change in [
        ("PATCH", {"data": {"policy.json": forged}}),
        ("PATCH", {"data": {"more": "x"}}),
        ("PATCH", {"data": None, "immutable": True}),
        ("DELETE", None),
    ]:
        assert cluster.request(method, ROOT, change)[0] == 200
        eventually(lambda: (cluster.get(CONFIG_MAPS, "rule-cache") or {}).get("data") == sound)


def test_a_large_policy_is_sharded_repaired_and_collected(cluster):
    roles = [bulky(f"default:r{number}") for number in range(40)]
    references = [f"default:r{number}" for number in range(40)]
    create(cluster, *roles)
    operator = cluster.start_operator()
    first = cache_with(cluster, *references)
    assert len(first["shards"]) > 5
    assert first["digest"] == pack(compile_objects(roles, kinds=kinds_in(first))).digest
    assert ask(
        cluster, roles=["default:r7"], type="url", path=f"/default:r7/{'x' * 40}/3", namespace="default"
    ) == {"access": "read"}

    def config_map_writes():
        return [(write.verb, write.name) for write in cluster.writes() if write.resource == "configmaps"]

    before = len(config_map_writes())
    cluster.apply(bulky("default:r7", rules=59))
    second = eventually(lambda: (cache := read_cache(cluster))["digest"] != first["digest"] and cache)
    (new,), (unused,) = {*second["shards"]} - {*first["shards"]}, {*first["shards"]} - {*second["shards"]}
    eventually(lambda: config_map_writes()[before:] == [("create", new), ("update", "rule-cache")])

    for method, change in [
        ("PATCH", {"data": {"policy.json": "{}"}}),
        ("PATCH", {"data": {"policy.json": "{}"}, "metadata": {"labels": None}}),
        ("DELETE", None),
    ]:
        assert cluster.request(method, CONFIG_MAPS.path(BASE, new), change)[0] == 200
        assert eventually(lambda: read_cache(cluster)) == second
    assert cluster.get(CONFIG_MAPS, unused), "kept for slow readers"

    operator.stop()
    cluster.start_operator(env={"ROLEKEEPER_SHARD_GRACE": "1s"})
    eventually(lambda: cluster.get(CONFIG_MAPS, unused) is None)
    assert read_cache(cluster) == second
    cluster.request("DELETE", ROLES.path("default"))
    assert cache_with(cluster)["shards"] == []
    eventually(lambda: [c["metadata"]["name"] for c in cluster.list(CONFIG_MAPS)] == ["rule-cache"])


def test_nothing_is_published_before_the_first_whole_list(cluster, proxy):
    cluster.apply(role("viewer", url("/**")), role("default:guard", url("/a", "none")))
    allowed = threading.Event()

    async def hold_back_roles(request):
        while request.path.endswith("/roles") and not allowed.is_set():
            await asyncio.sleep(0.02)

    proxy.intercept = hold_back_roles
    operator = cluster.start_operator(env=proxy.environment(cluster), wait=False)
    eventually(
        lambda: cluster.get(CLUSTER_ROLES, "system-administrator") and "waiting for roles" in operator.log()
    )
    assert (operator.probe("/readyz"), cluster.get(CONFIG_MAPS, "rule-cache")) == (503, None)
    allowed.set()
    assert "default:guard" in eventually(lambda: read_cache(cluster))["roles"]


def test_the_last_role_deleted_during_a_gap_in_the_watch_is_revoked(cluster, proxy):
    cluster.apply(role("default:only", url("/**")))
    operator = cluster.start_operator(env=proxy.environment(cluster))
    condition(cluster, ROLES, "only", "default")
    proxy.lose_events("roles")
    cluster.kubectl("delete", "er/only", "-n", "default")
    cluster.apply(role("marker"))
    cache_with(cluster, "default:only", "marker")
    proxy.expire_watches()
    cache_with(cluster, "marker")
    assert "no longer has the events" in operator.log()


def test_kinds_follow_discovery_and_outlast_its_failure(cluster, proxy):
    cluster.apply(role("viewer", resource("*", "mice")))
    operator = cluster.start_operator()
    try:
        cluster.apply(crd("zoo.example.com", "Mouse", "mice", "Cluster"))
        eventually(lambda: read_cache(cluster)["kinds"].get("zoo.example.com") == {"Mouse": "mice"})
        operator.stop()
    finally:
        cluster.request("DELETE", CRDS.path(name="mice.zoo.example.com"))

    async def fail_discovery(request):
        return web.Response(status=503) if "apidiscovery" in request.headers.get("Accept", "") else None

    proxy.intercept = fail_discovery
    cluster.start_operator(env=proxy.environment(cluster))
    cluster.apply(role("later"))
    assert cache_with(cluster, "viewer", "later")["clusterWide"]["zoo.example.com"] == ["Mouse"]
    gvk = {"group": "zoo.example.com", "version": "v1", "kind": "Mouse"}
    assert ask(cluster, roles=["viewer"], type="gvk", gvk=gvk) == {"access": "read"}


def test_a_role_beyond_the_quota_stalls_until_there_is_room(cluster):
    create(cluster, role("default:a", url("/a")), role("default:b", url("/b")))
    operator = cluster.start_operator(env={"ROLEKEEPER_ROLE_QUOTA": "1"})
    assert "more than 1 Roles" in condition(cluster, ROLES, "b", "default", "OverQuota")["message"]
    states = {c["type"]: c["status"] for c in cluster.get(ROLES, "b", "default")["status"]["conditions"]}
    assert states == {"Ready": "False", "Stalled": "True"}
    assert read_cache(cluster)["roles"]["default:b"]["urlRules"] == [{"path": "/**", "permissions": "none"}]
    assert operator.metric("rolekeeper_roles", state="failing") == 1

    cluster.kubectl("delete", "er/a", "-n", "default")
    condition(cluster, ROLES, "b", "default", "Compiled")
    assert len(cluster.get(ROLES, "b", "default")["status"]["conditions"]) == 1
    eventually(lambda: [e["reason"] for e in cluster.events() if e["involvedObject"]["name"] == "b"]
               == ["OverQuota", "Compiled"])  # fmt: skip


def test_under_laxer_crds_an_invalid_role_fails_closed_and_no_status_is_written(fresh_cluster):
    cluster = fresh_cluster
    for kind in ("Role", "ClusterRole"):
        lax = crd("core.eda.nokia.com", kind, f"{kind.lower()}s")
        (version,) = lax["spec"]["versions"]
        version["subresources"] = {"status": {}}
        version["schema"]["openAPIV3Schema"]["properties"] = {
            "spec": {"type": "object", "x-kubernetes-preserve-unknown-fields": True},
            "status": {"type": "object"},
        }
        cluster.apply(lax)
    cluster.kubectl("wait", "--for=condition=Established", "crd", "--all")
    stray = role("stray", url("/**", "none"))
    stray["metadata"]["namespace"] = "default"
    cluster.apply(stray, role("default:bad", url("/ok"), url("/a/*/b", "none")))
    cluster.install({"crds": {"installRoles": False}})
    operator = cluster.start_operator()

    bad = cache_with(cluster, "default:bad")["roles"]["default:bad"]
    assert bad["urlRules"] == [{"path": "/**", "permissions": "none"}]
    assert "spec.urlRules[1].path" in eventually(lambda: cluster.events("InvalidRule"))[0]["message"]
    eventually(lambda: cluster.events("WrongNamespace"))
    status = cluster.rolekeeper("status")
    assert status.returncode == 1
    assert "default:bad grants nothing: spec.urlRules[1].path" in status.stdout
    wait_for_a_pass(operator, "discovery")
    assert len(cluster.events("InvalidRule")) == 1
    assert [w.name for w in cluster.writes() if "roles" in w.resource] == ["system-administrator"]


def test_no_annotation_hides_a_role_from_the_watch(cluster):
    cluster.start_operator()
    odd = role("odd", url("/**"))
    odd["metadata"]["annotations"] = {"kopf.zalando.org/last-handled-configuration": "not json"}
    create(cluster, odd)
    cache_with(cluster, "odd")
    cluster.request("DELETE", CLUSTER_ROLES.path(BASE, "odd"))
    cache_with(cluster)


def test_a_stray_404_lifts_no_denial(cluster, proxy):
    async def lose_roles(request):
        return web.Response(status=404) if request.path.endswith("/roles") else None

    cluster.apply(role("default:guard", url("/a", "none")))
    operator = cluster.start_operator(env=proxy.environment(cluster))
    proxy.intercept = lose_roles
    proxy.lose_events("roles")
    proxy.expire_watches()
    eventually(lambda: "waiting for roles: /apis/core.eda.nokia.com/v1/roles: HTTP 404" in operator.log())
    eventually(lambda: operator.metric("rolekeeper_watch_stale_seconds", watch="roles") > 1)
    assert "default:guard" in read_cache(cluster)["roles"]
    assert operator.probe("/readyz") == 503
    assert "never retrieved" not in operator.log()


def test_a_collected_shard_is_written_again_before_its_deletion_is_seen(cluster, proxy):
    references = [f"default:r{number}" for number in range(30)]
    create(cluster, *map(bulky, references))
    cluster.start_operator(env={**proxy.environment(cluster), "ROLEKEEPER_SHARD_GRACE": "0"})
    first = cache_with(cluster, *references)
    proxy.lose_events("configmaps")
    create(cluster, role("extra"))
    eventually(lambda: not all(cluster.get(CONFIG_MAPS, name) for name in first["shards"]))
    cluster.request("DELETE", CLUSTER_ROLES.path(BASE, "extra"))
    assert cache_with(cluster, *references) == first


def test_a_replica_that_lost_its_lease_leads_again_and_still_stops_cleanly(cluster):
    operator = cluster.start_operator()
    cluster.kubectl("delete", "lease/rolekeeper")
    eventually(lambda: operator.log().count(" leading\n") == 2)
    cluster.apply(role("later"))
    cache_with(cluster, "later")
    assert operator.stop() == 0
    assert operator.log().count("stopping on a signal") == 1, "the first cancellation was enough"


def test_a_tenants_largest_roles_hold_up_no_revocation(cluster):
    def largest(number):
        paths = [f"{'x' * 55}{n}" for n in range(1000)]
        return role(
            f"default:large{number}", *(url(f"/{p}") for p in paths), *(table(f".{p}") for p in paths)
        )

    create(cluster, role("revoked", url("/**")))
    operator = cluster.start_operator()
    with ThreadPoolExecutor(1) as tenant:
        stop = threading.Event()
        flood = tenant.submit(lambda: [create(cluster, largest(n)) for n in range(300) if not stop.is_set()])
        eventually(lambda: "default:large2" in read_cache(cluster)["roles"])
        cluster.request("DELETE", CLUSTER_ROLES.path(BASE, "revoked"))
        eventually(lambda: "revoked" not in read_cache(cluster)["roles"])
        stop.set()
        assert len(flood.result()) < 300, "it was published while the tenant was still at it"
    assert "no longer leading" not in operator.log()
