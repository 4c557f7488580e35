"""Runs the console on uvicorn."""

import asyncio
import errno
import logging
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

import uvicorn

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.authorizer.gate import open_gate
from rolekeeper.authorizer.wire import MAX_HEADER
from rolekeeper.console.app import build_app
from rolekeeper.console.backends import Backends
from rolekeeper.console.connections import IDLE_SECONDS, Connection
from rolekeeper.console.pages.logins import Logins
from rolekeeper.console.settings import Settings
from rolekeeper.kube.client import connect
from rolekeeper.kube.probes import Address

SECONDS_TO_FINISH = 20  # for the writes that are under way at a stop


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # they cancel `serve`, as for our other servers


async def serve(settings: Settings, address: Address, audit: TextIO) -> None:
    sockets = _listening(address)
    logging.getLogger("uvicorn.error").setLevel(logging.ERROR)  # anyone can cause its warnings
    async with connect() as kube, open_gate(settings.trust, None) as gate, asyncio.TaskGroup() as tasks:
        backends = Backends(settings, gate, kube)
        tasks.create_task(backends.follow_credentials())
        logins = Logins(backends)
        tasks.create_task(logins.follow_key(kube))
        config = uvicorn.Config(
            build_app(backends, logins, audit),
            http=Connection,
            ws="none",
            lifespan="off",
            log_config=None,
            access_log=False,
            server_header=False,
            proxy_headers=bool(settings.trusted_proxies),
            forwarded_allow_ips=list(settings.trusted_proxies),
            h11_max_incomplete_event_size=2 * MAX_HEADER,
            timeout_keep_alive=IDLE_SECONDS,
            timeout_graceful_shutdown=SECONDS_TO_FINISH,
        )
        server = _Server(config)
        serving = asyncio.create_task(server.serve(sockets))
        try:
            await asyncio.shield(serving)
        finally:
            server.should_exit = True
            with suppress(asyncio.CancelledError):
                await serving


def _listening(address: Address) -> list[socket.socket]:
    """With no host, on each kind of address that the machine has."""
    sockets = []
    try:
        found = socket.getaddrinfo(
            address.host or None, address.port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE
        )
        for family, where in {(entry[0], entry[4]) for entry in found}:
            try:
                sockets.append(socket.create_server(where, family=family))
            except OSError as error:
                if len(found) == 1 or error.errno not in (errno.EAFNOSUPPORT, errno.EADDRNOTAVAIL):
                    raise
    except (OSError, UnicodeError) as error:  # the latter for a name such as a..b
        raise RolekeeperError(f"cannot listen on {address.host}:{address.port}: {error}") from None
    return sockets
