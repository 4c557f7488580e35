"""An HTTP server of one handler, on the event loop of the test."""

from contextlib import asynccontextmanager

from aiohttp import web

from testbed.processes import HOST, free_port


@asynccontextmanager
async def serving(handler, tls=None):
    """Gives its URL."""
    port, runner = free_port(), web.ServerRunner(web.Server(handler), shutdown_timeout=0.1)
    await runner.setup()
    try:
        await web.TCPSite(runner, HOST, port, ssl_context=tls).start()
        yield f"{'https' if tls else 'http'}://{HOST}:{port}"
    finally:
        await runner.cleanup()
