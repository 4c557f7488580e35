"""What kopf and the informers do when a watch goes wrong."""

import asyncio
import re
from contextlib import suppress
from pathlib import Path

import pytest
from aiohttp import web

from rolekeeper.api.names import CA_SECRET, TRUSTSTORE_SECRET
from rolekeeper.kube.resources import CLUSTER_ROLES, CONFIG_MAPS, LEASES, SECRETS
from testbed.authorizer_process import AuthorizerProcess
from testbed.cache import cache_with, create, read_cache
from testbed.certificates import make_ca
from testbed.issuer import Issuer
from testbed.leadership import leader_among
from testbed.objects import identity, secret
from testbed.proxy import Proxy
from testbed.roles import role, url
from testbed.wait import eventually

ERROR = '{"type": "ERROR", "object": {"kind": "Status", "code": 500}}\n'
STALE = "rolekeeper_watch_stale_seconds"


@pytest.mark.parametrize("status", [401, 403, 404])
def test_one_kind_that_is_refused_holds_up_no_other(cluster, status):
    async def refuse_users(request):
        return web.Response(status=status) if request.path.endswith("/users") else None

    with Proxy(cluster.control_plane) as proxy:
        proxy.intercept = refuse_users
        operator = cluster.start_operator(env=proxy.environment(cluster), wait=False)
        cache_with(cluster)
        eventually(lambda: operator.metric(STALE, watch="users") > 3)
        cluster.apply(identity("UserGroup", "noc"), secret(CA_SECRET, ca=make_ca("a").pem.decode()))
        eventually(
            lambda: "/noc" in read_cache(cluster)["groups"] and cluster.get(SECRETS, TRUSTSTORE_SECRET)
        )
        interruptions = re.findall(r"^.* is interrupted: .*$", operator.log(), re.MULTILINE)
        assert 1 <= len(interruptions) <= 2
        assert all("watch on users" in line for line in interruptions)
        proxy.intercept = None
        operator.wait_ready()


def test_a_watch_that_hangs_or_stops_kopf_is_begun_anew(cluster):
    faults = ["hang", "error"]

    async def disturb(request):
        if not (faults and request.path.endswith("/clusterroles") and "fieldSelector" not in request.query):
            return None
        if "watch" not in request.query:
            return None
        if faults.pop() == "error":
            return web.Response(text=ERROR)
        await asyncio.sleep(120)  # until its client gives up
        return None

    create(cluster, role("revoked", url("/**")))
    with Proxy(cluster.control_plane) as proxy:
        proxy.intercept = disturb
        operator = cluster.start_operator(env=proxy.environment(cluster), wait=False)
        eventually(lambda: not faults)
        cluster.request("DELETE", CLUSTER_ROLES.path(cluster.namespace, "revoked"))
        operator.wait_ready()
        cache_with(cluster)
        assert "kopf has stopped" in operator.log()
        assert "the server went silent" in operator.log()
        assert operator.stop() == 0
    assert "Traceback" not in operator.log()


def event_loops(operator):
    """Each kopf operator has one. Threads are no measure: each loop keeps a pool, which grows on demand."""
    count = 0
    for descriptor in Path(f"/proc/{operator.process.pid}/fd").iterdir():
        with suppress(OSError):  # closed meanwhile
            count += "eventpoll" in str(descriptor.readlink())
    return count


def test_a_watch_that_keeps_stopping_kopf_holds_up_no_revocation_and_leaks_no_thread(cluster):
    broken = []

    async def break_users(request):
        if request.path.endswith("/users") and "watch" in request.query:
            broken.append(request)
            return web.Response(text=ERROR)
        return None

    create(cluster, identity("UserGroup", "noc"))
    with Proxy(cluster.control_plane) as proxy:
        operator = cluster.start_operator(env=proxy.environment(cluster))
        before, proxy.intercept = event_loops(operator), break_users
        proxy.lose_events("users")
        proxy.expire_watches()
        eventually(lambda: len(broken) >= 4, timeout=60)
        cluster.kubectl("delete", "edagroup/noc")
        eventually(lambda: "/noc" not in read_cache(cluster)["groups"])
        assert "watch on usergroups is interrupted: kopf" not in operator.log()
        proxy.intercept = None
        operator.wait_ready()
        eventually(lambda: event_loops(operator) == before)


def test_each_term_ends_its_kopf_operators(cluster):
    operator = leader_among([cluster.start_operator()])
    before = event_loops(operator)
    assert before > 1
    for term in range(2, 5):
        cluster.request("DELETE", LEASES.path(cluster.namespace, "rolekeeper"))
        eventually(lambda term=term: operator.log().count(" leading\n") == term)
        leader_among([operator])
    eventually(lambda: event_loops(operator) == before)


def test_the_authorizer_follows_an_etcd_that_is_restored(fresh_cluster, tmp_path):
    cluster, plane = fresh_cluster, fresh_cluster.control_plane
    cluster.install()
    cluster.apply(role("viewer", url("/a")), identity("UserGroup", "noc", roles=["viewer"]))
    plane.back_up_etcd()
    with (
        Issuer() as issuer,
        AuthorizerProcess(tmp_path, "--issuer", issuer.url, KUBECONFIG=cluster.kubeconfig) as server,
    ):
        token = issuer.token("/noc")
        for number in range(300):  # so that the versions have far to go back
            cluster.request("POST", CONFIG_MAPS.path("default"), {"metadata": {"name": f"c{number}"}})
        operator = cluster.start_operator()
        eventually(lambda: server.forward(token, "/a").status == 200)
        operator.stop()
        plane.restore_etcd()
        cluster.apply(identity("UserGroup", "noc", roles=[]))
        cluster.start_operator()
        eventually(lambda: server.forward(token, "/a").status == 403)


def test_an_api_group_that_goes_during_discovery_holds_up_nothing(cluster):
    async def gone(request):
        return web.Response(status=404) if request.path == "/apis/admissionregistration.k8s.io/v1" else None

    with Proxy(cluster.control_plane) as proxy:
        proxy.intercept = gone
        cluster.start_operator(env=proxy.environment(cluster))
        cache_with(cluster)
