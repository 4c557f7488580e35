"""The least that aiohttp on uvloop can do. Its arguments are a host and a port."""

import asyncio
import sys

import uvloop
from aiohttp import web


async def handle(_):
    return web.Response()


async def main(host, port):
    runner = web.ServerRunner(web.Server(handle, access_log=None))
    await runner.setup()
    await web.TCPSite(runner, host, int(port)).start()
    await asyncio.Event().wait()


if __name__ == "__main__":
    uvloop.run(main(*sys.argv[1:]))
