"""The deadlines of a connection, made short, before an application that stands in for ours."""

import asyncio
import http.client
import select
import socket
import threading
import time
from contextlib import closing, suppress

import pytest
import uvicorn

from rolekeeper.console import connections
from testbed.processes import HOST
from testbed.wait import eventually

DEADLINE = 2
LONG = DEADLINE + 1


async def app(scope, _receive, send):
    """It never reads a body, as when it refuses a token."""
    if scope["path"] == "/slow":
        await asyncio.sleep(LONG)
    body = bytes(2**24 if scope["path"] == "/large" else 0)
    await send(
        {"type": "http.response.start", "status": 200, "headers": [("Content-Length", str(len(body)))]}
    )
    await send({"type": "http.response.body", "body": body})


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(connections, "_HEADER_SECONDS", DEADLINE)
    options = {"lifespan": "off", "ws": "none", "log_config": None, "timeout_keep_alive": 180}
    server = uvicorn.Server(uvicorn.Config(app, http=connections.Connection, **options))
    with socket.create_server((HOST, 0)) as listening:
        server.port = listening.getsockname()[1]
        thread = threading.Thread(target=server.run, args=([listening],), daemon=True)
        thread.start()
        eventually(lambda: server.started)
        yield server
        server.should_exit = server.force_exit = True
        thread.join()


@pytest.fixture
def client(server):
    with closing(http.client.HTTPConnection(HOST, server.port, timeout=10)) as client:
        client.connect()
        client.auto_open = False
        yield client


def status(client, path="/", **more):
    client.request("GET", path, **more)
    response = client.getresponse()
    response.read()
    return response.status


def is_closed(client, within):
    return bool(select.select([client.sock], [], [], within)[0])


def trickle(client):
    """Until it is dropped."""
    end = time.monotonic() + 10
    with suppress(ConnectionError):
        while not is_closed(client, DEADLINE / 10):
            assert time.monotonic() < end
            client.sock.sendall(b"x")


def test_silence_is_dropped(client):
    assert is_closed(client, 10)


@pytest.mark.parametrize("earlier", [0, 1])
def test_headers_that_trickle_are_dropped(client, earlier):
    for _ in range(earlier):
        assert status(client) == 200
    client.sock.sendall(b"GET / HTTP/1.1\r\nHost: x")
    trickle(client)


def test_the_rest_of_a_refused_body_cannot_trickle(client):
    assert status(client, headers={"Content-Length": "1000000"}) == 200
    trickle(client)


def test_a_slow_answer_and_a_pause_after_it_are_waited_for(client):
    assert status(client, "/slow") == 200
    assert not is_closed(client, LONG)
    assert status(client) == 200


def test_a_connection_is_kept_once_a_refused_body_has_ended(client):
    assert status(client, headers={"Content-Length": "2"}) == 200
    client.sock.sendall(b"{}")
    assert not is_closed(client, LONG)
    assert status(client) == 200


@pytest.mark.parametrize("requests", [1, 2])
def test_a_client_that_does_not_read_is_dropped(server, client, monkeypatch, requests):
    monkeypatch.setattr(connections, "IDLE_SECONDS", DEADLINE)
    client.sock.sendall(b"GET /large HTTP/1.1\r\nHost: x\r\n\r\n" * requests)
    assert client.sock.recv(12) == b"HTTP/1.1 200"
    eventually(lambda: not server.server_state.connections, 10)
