"""A site whose console reaches both servers by its own ways, so that the operator need not fail with it."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from aiohttp import web

from rolekeeper.api.names import BIND_PASSWORDS_SECRET
from rolekeeper.kube.resources import CLUSTER_ROLES, SECRETS
from testbed.admin_api import ConsoleSite
from testbed.front import Front
from testbed.processes import HOST
from testbed.proxy import Proxy
from testbed.site import KINDS

_NO_WRITES = ("/token", "/testLDAPConnection", "/ldap-server-capabilities")


class FaultySite(ConsoleSite):
    """A context manager. `front` is the console's way to Keycloak, and `proxy` its way to Kubernetes."""

    def __enter__(self):
        self._stack = ExitStack()
        self.proxy = self._stack.enter_context(Proxy(self.cluster.control_plane))
        self.front = self._stack.enter_context(Front(self.keycloak.front.backend))
        self.front.host = f"{HOST}:{self.keycloak.front.port}"
        return self

    def __exit__(self, *_):
        self._stack.close()

    def start_console(self, server=None):
        values = self.values | {"keycloak": self.values["keycloak"] | {"url": self.front.url}}
        self.console = self.cluster.console(values, self.port, self.proxy.url)
        self.console.wait_ready()

    def watch(self, lets_pass):
        """`lets_pass(is_write, path)` sees each request that the console makes for a caller, on its way."""

        def to_keycloak(method, path, _):
            if not lets_pass(method != "GET" and not path.endswith(_NO_WRITES), path):
                raise ConnectionAbortedError

        async def to_kubernetes(request):
            follows_cache = "watch" in request.query or "/configmaps" in request.path
            if follows_cache or lets_pass(request.method != "GET", request.path):
                return None
            return web.Response(status=502)

        self.front.refuse, self.proxy.intercept = to_keycloak, to_kubernetes

    def unwatch(self):
        self.front.refuse, self.proxy.intercept = lambda *_: None, None

    def at_once(self, *requests, promptly=True):
        """The answers to the administrator's (method, path, body), each within 15 s if `promptly`."""

        def timed(request):
            began = time.monotonic()
            answer = self.root.send(*request)
            assert not promptly or time.monotonic() - began < 15, (request, answer.body)
            return answer

        with ThreadPoolExecutor(len(requests)) as pool:
            return list(pool.map(timed, requests))

    def resource(self, kind, name):
        return self.cluster.get(KINDS.get(kind, CLUSTER_ROLES), name)

    def spec(self, kind, name):
        """None if there is no such object."""
        return (self.resource(kind, name) or {}).get("spec")

    def bind_passwords(self):
        return self.cluster.get(SECRETS, BIND_PASSWORDS_SECRET).get("data", {})
