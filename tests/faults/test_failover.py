import asyncio
import threading
from datetime import datetime

from aiohttp import web

from rolekeeper.kube.lease import DURATION
from rolekeeper.kube.resources import CLUSTER_ROLES, CONFIG_MAPS, LEASES
from testbed.cache import cache_with, create, read_cache
from testbed.cache_history import CacheHistory
from testbed.leadership import leader_among
from testbed.proxy import Proxy
from testbed.roles import bulky, role, url
from testbed.wait import eventually


def seconds_to_take_over(cluster, end_the_leader):
    """From a renewal, by the Lease's own record. How soon it can be is a benchmark's business."""
    before = cluster.get(LEASES, "rolekeeper")["spec"]
    end_the_leader()

    def taken():
        spec = cluster.get(LEASES, "rolekeeper")["spec"]
        return spec["holderIdentity"] not in ("", before["holderIdentity"]) and spec

    renewed, acquired = map(datetime.fromisoformat, (before["renewTime"], eventually(taken)["acquireTime"]))
    return (acquired - renewed).total_seconds()


def test_a_standby_is_ready_writes_nothing_and_takes_over(cluster):
    first = cluster.start_operator()
    eventually(lambda: {write.resource for write in cluster.writes()} >= {"clusterroles/status", "events"})
    written = cluster.writes()
    second = cluster.start_operator()
    assert (second.probe("/readyz"), second.metric("rolekeeper_leader")) == (200, 0)

    assert seconds_to_take_over(cluster, first.stop) < DURATION, "it was released, and did not expire"
    assert leader_among([second])
    cluster.start_operator()
    assert cluster.writes() == written, "taking over changes nothing"
    assert seconds_to_take_over(cluster, second.kill) >= DURATION
    cluster.apply(role("later"))
    cache_with(cluster, "later")


def test_a_frozen_leader_cannot_put_back_an_older_policy(cluster):
    holding, released = threading.Event(), threading.Event()

    async def hold_the_flip(request):
        if request.method == "PUT" and request.path.endswith("/rule-cache"):
            holding.set()
            while not released.is_set():
                await asyncio.sleep(0.02)
        elif request.method == "PUT" and "leases" in request.path and released.is_set():
            return web.Response(status=503)  # so it cannot learn from a renewal that it has lost
        return None

    with Proxy(cluster.control_plane) as proxy, CacheHistory(cluster) as history:
        old = cluster.start_operator(env=proxy.environment(cluster))
        new = cluster.start_operator()
        proxy.intercept = hold_the_flip
        create(cluster, role("revoked", url("/**")))
        eventually(holding.is_set)
        proxy.lose_events("clusterroles")
        with old.frozen():
            cluster.request("DELETE", CLUSTER_ROLES.path(cluster.namespace, "revoked"))
            create(cluster, role("newer"))
            # The worst case: its own clock tells it that the Lease is still good.
            cluster.request("DELETE", LEASES.path(cluster.namespace, "rolekeeper"))
            cache_with(cluster, "newer")
            released.set()
        eventually(lambda: "no longer leading" in old.log())
        history.catch_up()
        assert leader_among([new])
    assert [policy for policy in history.policies if "revoked" in policy] == []


def test_a_kill_between_any_two_writes_of_a_flip_leaves_a_whole_policy(cluster):
    references = [f"default:r{number}" for number in range(30)]
    create(cluster, *map(bulky, references))
    operator = cluster.start_operator()
    old = cache_with(cluster, *references)
    operator.stop()
    changed = {"default:r1", "default:r2", "default:r3"}
    cluster.apply(*(bulky(reference, rules=59) for reference in changed))
    writes, seen = [], []

    async def let_one_write_through(request):
        if request.method != "GET" and "/configmaps" in request.path:
            writes.append(request.method)
            while len(writes) > 1:
                await asyncio.sleep(60)  # until its client is killed

    def done():
        return [write.verb for write in cluster.writes() if write.resource == "configmaps"][before:]

    before = sum(write.resource == "configmaps" for write in cluster.writes())
    with Proxy(cluster.control_plane) as proxy:
        proxy.intercept = let_one_write_through
        while (
            not seen
            or done().count("delete") < len({*old["shards"]} - {*seen[-1]["shards"]})
            or seen[-1] == old
        ):
            writes.clear()
            env = {**proxy.environment(cluster), "ROLEKEEPER_SHARD_GRACE": "0"}
            operator = cluster.start_operator(env=env, wait=False)
            eventually(lambda: len(done()) > len(seen))
            operator.kill(clear_lease=True)
            seen.append(read_cache(cluster))

    flip = done().index("update")
    assert flip >= 2
    assert ({*done()[:flip]}, {*done()[flip + 1 :]}) == ({"create"}, {"delete"})
    assert seen == [old] * flip + [seen[-1]] * (len(seen) - flip)
    assert {name for name in references if old["roles"][name] != seen[-1]["roles"][name]} == changed


def test_a_dead_watch_fails_the_liveness_probe(cluster):
    async def refuse_the_watch(request):
        return (
            web.Response(status=500) if request.path.endswith("/roles") and "watch" in request.query else None
        )

    with Proxy(cluster.control_plane) as proxy:
        proxy.intercept = refuse_the_watch
        operator = cluster.start_operator(env=proxy.environment(cluster), wait=False)
        eventually(lambda: operator.probe("/healthz") == 200)
        eventually(lambda: operator.probe("/healthz") == 503, timeout=90)
        proxy.intercept = None
        eventually(lambda: operator.probe("/healthz") == operator.probe("/readyz") == 200)


def test_a_write_that_outlives_its_leader_fails_even_if_the_successor_has_nothing_to_change(cluster):
    late = []

    async def keep_the_flip(request):
        if request.method == "PUT" and request.path.endswith("/rule-cache"):
            late.append(await request.json())
            await asyncio.sleep(60)  # until its client is killed

    with Proxy(cluster.control_plane) as proxy:
        old = cluster.start_operator(env=proxy.environment(cluster))
        proxy.intercept = keep_the_flip
        create(cluster, role("revoked", url("/**")))
        eventually(lambda: late)
        old.kill()
    cluster.request("DELETE", CLUSTER_ROLES.path(cluster.namespace, "revoked"))
    cluster.request("PATCH", LEASES.path(cluster.namespace, "rolekeeper"), {"spec": {"holderIdentity": ""}})
    assert leader_among([cluster.start_operator()])
    assert cluster.request("PUT", CONFIG_MAPS.path(cluster.namespace, "rule-cache"), late[0])[0] == 409
    cache_with(cluster)


def test_one_hung_or_conflicting_lease_write_costs_neither_the_lead_nor_the_release(cluster):
    hung, refused = [], []

    async def disturb_once(request):
        if request.method != "PUT" or "leases" not in request.path:
            return None
        lease = await request.json()
        if not hung and lease["metadata"]["annotations"]["rolekeeper.io/replacing"] == version:
            hung.append(lease)
            await asyncio.sleep(60)  # until its client gives up
        if not refused and not lease["spec"]["holderIdentity"]:
            refused.append(lease)
            return web.Response(status=409)
        return None

    with Proxy(cluster.control_plane) as proxy:
        operator = cluster.start_operator(env=proxy.environment(cluster))
        version = cluster.get(CONFIG_MAPS, "rule-cache")["metadata"]["resourceVersion"]
        proxy.intercept = disturb_once
        create(cluster, role("later"))
        cache_with(cluster, "later")
        assert operator.stop() == 0
    assert (len(hung), len(refused)) == (1, 1)
    assert "no longer leading" not in operator.log()
    assert not cluster.get(LEASES, "rolekeeper")["spec"]["holderIdentity"]
