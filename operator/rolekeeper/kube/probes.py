"""The endpoints that the kubelet and Prometheus ask."""

from collections.abc import AsyncIterator, Callable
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


def probe_answers(probed: Probed) -> dict[str, Callable[[], web.Response]]:
    """By path."""

    def verdict(problem: str | None) -> web.Response:
        return web.Response(status=503 if problem else 200, text=f"{problem or 'ok'}\n")

    return {
        "/healthz": lambda: verdict(probed.why_unhealthy()),
        "/readyz": lambda: verdict(probed.why_unready()),
        "/metrics": lambda: web.Response(
            body=probed.metrics(), headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4}
        ),
    }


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
    answers = probe_answers(probed)

    async def handle(request: web.BaseRequest) -> web.Response:
        return answers[request.path]() if request.path in answers else web.Response(status=404)

    # aiohttp's timeout runs until a request's headers are in, and by default for an hour.
    server = web.Server(handle, access_log=None, keepalive_timeout=10)
    async with listening(web.ServerRunner(server, shutdown_timeout=1), address):
        yield
