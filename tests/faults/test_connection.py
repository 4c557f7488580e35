"""The operator, kopf's watches included, under throttling, behind a proxy, and as its credentials change."""

import json

from aiohttp import web

from rolekeeper.kube.resources import CLUSTER_ROLES
from testbed.cache import cache_with, create
from testbed.kubeconfigs import Plugin, single
from testbed.proxy import Proxy, throttled
from testbed.roles import role, url
from testbed.tunnel import Tunnel
from testbed.wait import eventually


def revoke(cluster):
    cluster.request("DELETE", CLUSTER_ROLES.path(cluster.namespace, "revoked"))
    cache_with(cluster)


def test_with_every_request_throttled_once_no_watch_breaks_and_no_command_fails(cluster):
    refused = set()

    async def throttle_once(request):
        if (key := (request.method, request.path_qs)) in refused:
            refused.remove(key)
            return None
        refused.add(key)
        return throttled(0)

    create(cluster, role("revoked", url("/**")))
    with Proxy(cluster.control_plane) as proxy:
        proxy.intercept = throttle_once
        env = proxy.environment(cluster)
        operator = cluster.start_operator(env=env)
        cache_with(cluster, "revoked")
        revoke(cluster)
        assert "interrupted" not in operator.log()
        assert cluster.rolekeeper("check", env=env, check=True).stderr == ""


def test_a_watch_that_is_throttled_for_long_says_so_and_resumes_without_a_list(cluster):
    waits, lists = [], []

    async def throttle_watch(request):
        if not request.path.endswith("/clusterroles") or request.method != "GET":
            return None
        if "watch" not in request.query:
            lists.append(request.path_qs)
        return throttled(waits.pop()) if waits and "watch" in request.query else None

    create(cluster, role("revoked", url("/**")))
    with Proxy(cluster.control_plane) as proxy:
        operator = cluster.start_operator(env=proxy.environment(cluster))
        cache_with(cluster, "revoked")
        waits += [6, 6]  # the kind may be watched in two scopes
        proxy.intercept = throttle_watch
        proxy.end_watches("clusterroles")
        eventually(
            lambda: "the server is throttling it" in operator.log() and operator.probe("/readyz") == 503
        )
        waits.clear()
        revoke(cluster)
        operator.wait_ready()
        assert lists == []


def test_watches_take_the_new_token_of_a_plugin(cluster, tmp_path):
    old, new = (cluster.token(cluster.namespace, "rolekeeper") for _ in range(2))
    plugin = Plugin(tmp_path, token=old)

    async def refuse_old_watches(request):
        if "watch" in request.query and request.headers["Authorization"] == f"Bearer {old}":
            return web.Response(status=401)
        return None

    create(cluster, role("revoked", url("/**")))
    with Proxy(cluster.control_plane) as proxy:
        file = single(tmp_path / "config", {"server": proxy.url}, plugin.user)
        operator = cluster.start_operator(env={"KUBECONFIG": file})
        cache_with(cluster, "revoked")
        plugin.gives(token=new)
        proxy.intercept = refuse_old_watches
        proxy.end_watches("clusterroles")
        revoke(cluster)
        assert len(plugin.runs) == 2
        assert "interrupted" not in operator.log()


def test_watches_go_through_the_proxy_url(cluster, tmp_path):
    plane = cluster.control_plane
    settings = json.loads(plane.kubeconfig.read_text())["clusters"][0]["cluster"]
    create(cluster, role("revoked", url("/**")))
    with Tunnel(plane.port) as tunnel:
        settings |= {"server": tunnel.hidden_url, "proxy-url": tunnel.url, "tls-server-name": "kubernetes"}
        file = single(
            tmp_path / "config", settings, {"token": cluster.token(cluster.namespace, "rolekeeper")}
        )
        operator = cluster.start_operator(env={"KUBECONFIG": file})
        cache_with(cluster, "revoked")
        revoke(cluster)
        assert operator.stop() == 0
