"""A loopback proxy in front of the API server, for the faults that a real one cannot be asked for."""

import asyncio
import json
import ssl
import threading
from contextlib import suppress

import aiohttp
from aiohttp import web

from testbed.processes import HOST, free_port

_GONE = {"type": "ERROR", "object": {"kind": "Status", "code": 410, "reason": "Expired"}}


def throttled(seconds):
    return web.Response(status=429, headers={"Retry-After": str(seconds)})


class Proxy:
    """Set `intercept` to an async function of the request: it returns a response, or None to let it pass."""

    def __init__(self, control_plane):
        self.intercept = None
        self.port = free_port()
        self.url = f"http://{HOST}:{self.port}"
        self._plane = control_plane
        self._muted = None
        self._expired = None
        self._watches = {}
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def __enter__(self):
        self._thread.start()
        self._call(self._start())
        return self

    def __exit__(self, *_):
        self._call(self._stop())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()

    def environment(self, cluster):
        """Variables that send an operator through this proxy, under its own ServiceAccount."""
        token = cluster.token(cluster.namespace, "rolekeeper")
        return {"KUBECONFIG": str(self._plane.write_kubeconfig(f"proxy-{self.port}", token, self.url))}

    def down(self):
        """Refuse connections, and drop those that are open."""
        self._call(self._stop())

    def up(self):
        self._call(self._start())

    def lose_events(self, plural):
        """From now, watches of that kind stay open and deliver nothing."""
        self._muted = plural

    def expire_watches(self):
        """End the muted watches, and tell the next that its version is too old."""

        async def expire():
            self._expired, self._muted = self._muted, None
            await self._end(self._expired)

        self._call(expire())

    def end_watches(self, plural):
        """As the server does when their time is up."""
        self._call(self._end(plural))

    async def _end(self, plural):
        for upstream, watched in list(self._watches.items()):
            if watched == plural:
                upstream.close()

    def _call(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(30)

    async def _start(self):
        tls = ssl.create_default_context(cafile=self._plane.certificate)
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(ssl=tls, limit=0), timeout=aiohttp.ClientTimeout()
        )
        server = web.Server(self._handle, access_log=None, handler_cancellation=True)
        self._runner = web.ServerRunner(server, shutdown_timeout=0.1)
        await self._runner.setup()
        await web.TCPSite(self._runner, HOST, self.port).start()

    async def _stop(self):
        if not self._session.closed:
            await self._runner.cleanup()
            await self._session.close()

    async def _handle(self, request):
        body = await request.read()
        if self.intercept and (response := await self.intercept(request)) is not None:
            return response
        watched = request.path.rpartition("/")[2] if "watch" in request.query else None
        if watched and watched == self._expired:
            self._expired = None
            return web.Response(text=json.dumps(_GONE) + "\n")
        headers = {k: v for k, v in request.headers.items() if k.lower() not in ("host", "content-length")}
        try:
            upstream = await self._session.request(
                request.method, self._plane.url + request.raw_path, data=body or None, headers=headers
            )
        except aiohttp.ClientError:
            return web.Response(status=502)
        async with upstream:
            return await self._relay(request, upstream, watched)

    async def _relay(self, request, upstream, watched):
        response = web.StreamResponse(status=upstream.status, headers={"Content-Type": upstream.content_type})
        self._watches[upstream] = watched
        try:
            with suppress(aiohttp.ClientError, ConnectionError):
                await response.prepare(request)
                async for chunk in upstream.content.iter_any():
                    if not watched or watched != self._muted:
                        await response.write(chunk)
        finally:
            del self._watches[upstream]
        return response
