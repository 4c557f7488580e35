"""Connections that say nothing, too many of them, and the two ways of reading one."""

import asyncio
import http.client
import resource
import select
import socket
import sys
from contextlib import ExitStack, closing, contextmanager, suppress
from unittest.mock import Mock

import pytest
import yaml
from hypothesis import example, given, settings
from hypothesis import strategies as st

from rolekeeper.authorizer.shortcut import Shortcut
from rolekeeper.authorizer.wire import MAX_HEADER
from rolekeeper.kube.probes import Address, serving_probes
from testbed import http_process
from testbed.authorizer_process import AuthorizerProcess
from testbed.issuer import Issuer
from testbed.objects import identity
from testbed.processes import HOST, free_port
from testbed.roles import role, url
from testbed.wait import eventually

OBJECTS = [
    role("viewer", url("/a/**"), url("/a/secret", "none")),
    identity("UserGroup", "noc", roles=["viewer"]),
]
START = "GET /v1/forward-auth HTTP/1.1"
PUBLIC = "Host: x", "X-Forwarded-Method: GET", "X-Forwarded-Uri: /health"


def request(*lines):
    """The first may be a request line of its own."""
    start = [] if lines and lines[0].endswith("HTTP/1.1") else [START]
    return "\r\n".join([*start, *lines, "", ""]).encode("latin-1")


@pytest.fixture(scope="module")
def issuer():
    with Issuer() as issuer:
        yield issuer


@contextmanager
def serving(folder, issuer, first=None):
    """`first` is Python that runs in the server's process, before the command."""
    (folder / "policy.yaml").write_text(yaml.safe_dump_all(OBJECTS))
    flags = "--issuer", issuer.url, "-f", folder / "policy.yaml", "--public-path=/health", "--allow-preflight"
    with pytest.MonkeyPatch.context() as patch:
        if first:
            command = folder / "rolekeeper-script"
            command.write_text(f"#!{sys.executable}\n{first}\nfrom rolekeeper.cli import main\nmain()\n")
            command.chmod(0o700)
            patch.setattr(http_process, "ROLEKEEPER", command)
        server = AuthorizerProcess(folder, *flags)
    with server:
        server.wait_ready()
        yield server
        assert server.stop() == 0
        assert "Traceback" not in server.log()


@pytest.fixture(scope="module")
def server(issuer, tmp_path_factory):
    with serving(tmp_path_factory.mktemp("tested"), issuer) as server:
        yield server
        assert "untested" not in server.log(), "run these tests, then name this aiohttp in connections.py"


@pytest.fixture(scope="module")
def fallback(issuer, tmp_path_factory):
    """On a later aiohttp, with which the shortcut cannot even be imported."""
    later = "import aiohttp, sys; aiohttp.__version__ = '3.99.0'; sys.modules[{!r}] = None"
    with serving(tmp_path_factory.mktemp("later"), issuer, later.format(Shortcut.__module__)) as server:
        assert "aiohttp 3.99.0 is untested" in server.log()
        yield server


def connect(server):
    return socket.create_connection((HOST, server.port), 30)


def ask(connection, data):
    connection.sendall(data)
    with closing(http.client.HTTPResponse(connection, method=data.split()[0].decode())) as response:
        response.begin()
        ours = {name: value for name, value in response.getheaders() if name not in ("Date", "Server")}
        return response.status, ours, response.read(), response.will_close


def is_closed(connection):
    with suppress(ConnectionError):
        return bool(select.select([connection], [], [], 0)[0]) and not connection.recv(1)
    return True


def header(name, *values):
    """Mostly once, as a proxy sends it."""
    names = st.sampled_from([name, name.lower()])
    line = st.builds("{}: {}".format, names, st.sampled_from(values))
    return st.sampled_from([1] * 12 + [0, 2]).flatmap(lambda n: st.lists(line, min_size=n, max_size=n))


ODD_LINES = [
    *("Connection: close", "Connection: keep-alive", "Connection: upgrade\r\nUpgrade: websocket"),
    *("Content-Length: 0", "Content-Length: x", "Content-Encoding: gzip", "Expect: 100-continue"),
    *("Origin: x\r\nAccess-Control-Request-Method: PUT", "X-HTTP-Method: PUT", "X-Original-URL: /a"),
    *(" folded", "A : b", "no colon", ": b", "A: \x00", "A: b\nC: d", "A: \xff", "A:"),
]
HEADERS = st.tuples(
    header("Host", "x"),
    header("Authorization", *["Bearer TOKEN"] * 4, "bearer  TOKEN ", "Bearer x", "Basic TOKEN", ""),
    header("X-Forwarded-Method", "GET", "GET", "DELETE", "OPTIONS", "get", ""),
    header("X-Forwarded-Uri", "/a", "/a/b?c", "/a/secret", "/health", "/a/../b", "/\xe9", "/a\t", ""),
    st.lists(st.sampled_from(ODD_LINES), max_size=1),
).flatmap(lambda parts: st.permutations([line for part in parts for line in part]))
STARTS = st.builds(
    "{} /v1/forward-auth{} HTTP/1.1".format,
    st.sampled_from(["GET"] * 4 + ["HEAD", "POST", "DELETE", "OPTIONS", "TRACE"]),
    st.sampled_from(
        [""] * 4 + ["/a"] * 4 + ["?", "?/a", "/a/b?c", "/a/secret", "/health", "/a#b", "/%61", "x"]
    ),
)
REQUESTS = st.builds(lambda start, lines: [start, *lines], STARTS, HEADERS)


@settings(max_examples=300, derandomize=True, database=None, deadline=None)
@given(requests=st.lists(REQUESTS, min_size=1, max_size=4))
@example(requests=[PUBLIC] * 100)
@example(requests=[[*PUBLIC, *["A: b"] * count] for count in range(120, 130)])
@example(requests=[[*PUBLIC, "A: " + "b" * (MAX_HEADER + more)] for more in (-10, 10)])
def test_the_shortcut_and_aiohttp_answer_alike(server, fallback, issuer, requests):
    token = issuer.token("/noc")
    with connect(server) as fast, connect(fallback) as slow:
        for lines in requests:
            data = request(*(line.replace("TOKEN", token) for line in lines))
            status, headers, body, closes = ask(fast, data)
            expected = ask(slow, data)
            if status == 400 and closes and "json" not in headers["Content-Type"]:
                assert expected[0] == 400  # the parser's words quote one read, whose length may differ
            else:
                assert (status, headers, body, closes) == expected
            if closes:
                break


def test_a_plain_request_does_take_the_shortcut(server, fallback):
    """Or the test above would compare aiohttp with itself. Only aiohttp names the server."""
    for each, is_named in (server, False), (fallback, True):
        assert ("Server" in each.forward(None, "/health").headers) is is_named
        as_envoy = each.send("PUT", "/v1/forward-auth/health", None, b"", dict(h.split(": ") for h in PUBLIC))
        assert (as_envoy.status, "Server" in as_envoy.headers) == (200, is_named)


def test_headers_have_a_deadline_and_a_proxy_may_idle(server, fallback):
    """All at once, since it is ten seconds away."""
    with ExitStack() as stack:
        idle, silent, dripping = [], [], []
        for each in (server, fallback):
            late, kept, quiet, new, used = (stack.enter_context(connect(each)) for _ in range(5))
            assert ask(late, request(*PUBLIC, "Content-Length: 2"))[0] == 200
            late.sendall(b"{}")
            assert [ask(connection, request(*PUBLIC))[0] for connection in (kept, used)] == [200, 200]
            for connection in (new, used):
                connection.sendall(f"{START}\r\nA: ".encode())
            idle, silent, dripping = [*idle, late, kept], [*silent, quiet], [*dripping, new, used]

        def all_closed():
            for connection in dripping:
                with suppress(ConnectionError):
                    connection.sendall(b"b")
            return all(map(is_closed, silent + dripping))

        async def with_the_operators_probes():
            address = Address(HOST, free_port())
            async with serving_probes(Mock(), address):
                silent.append(stack.enter_context(connect(address)))
                await asyncio.to_thread(eventually, all_closed, 60)

        asyncio.run(with_the_operators_probes())
        assert [ask(connection, request(*PUBLIC))[0] for connection in idle] == [200] * 4


def test_silent_connections_cannot_use_up_the_files(issuer, tmp_path):
    limit = f"import resource; resource.setrlimit({resource.RLIMIT_NOFILE}, (128, 128))"
    with serving(tmp_path, issuer, limit) as server, ExitStack() as stack:
        silent = [stack.enter_context(connect(server)) for _ in range(300)]
        eventually(lambda: "running out of open files" in server.log())
        eventually(lambda: sum(not is_closed(connection) for connection in silent) <= 64)
        assert not all(map(is_closed, silent)), "it made room, and did not wait for their deadline"
        assert [server.forward(issuer.token("/noc"), "/a").status for _ in range(20)] == [200] * 20
        assert server.log().count("a limit of 128") == 1
