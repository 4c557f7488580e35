"""The endpoints that the kubelet and Prometheus ask."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import NamedTuple, Protocol

from aiohttp import web
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4

from rolekeeper.api.errors import RolekeeperError


class Address(NamedTuple):
    host: str
    port: int


class Probed(Protocol):
    def why_unhealthy(self) -> str | None: ...
    def why_unready(self) -> str | None: ...
    def metrics(self) -> bytes: ...


def probe_routes(probed: Probed) -> list[web.RouteDef]:
    def verdict(problem: str | None) -> web.Response:
        return web.Response(status=503 if problem else 200, text=f"{problem or 'ok'}\n")

    async def health(_: web.Request) -> web.Response:
        return verdict(probed.why_unhealthy())

    async def readiness(_: web.Request) -> web.Response:
        return verdict(probed.why_unready())

    async def metrics(_: web.Request) -> web.Response:
        return web.Response(body=probed.metrics(), headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})

    return [web.get("/healthz", health), web.get("/readyz", readiness), web.get("/metrics", metrics)]


@asynccontextmanager
async def listening(runner: web.BaseRunner, address: Address) -> AsyncIterator[None]:
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, address.host or None, address.port).start()
        except OSError as error:
            raise RolekeeperError(f"cannot listen on {address.host}:{address.port}: {error}") from None
        yield
    finally:
        await runner.cleanup()


@asynccontextmanager
async def serving_probes(probed: Probed, address: Address) -> AsyncIterator[None]:
    app = web.Application()
    app.add_routes(probe_routes(probed))
    async with listening(web.AppRunner(app, access_log=None, shutdown_timeout=1), address):
        yield
