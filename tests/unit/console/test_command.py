"""What `rolekeeper console` refuses before it connects to anything."""

import socket

import pytest

from rolekeeper.cli.options import public_url
from testbed.processes import HOST, free_port
from testbed.terminal import command
from testbed.tools import ROLEKEEPER, environment, run


@pytest.fixture
def flags():
    """Sound, but for a port that is in use: so nothing starts, even if a refusal is missing."""
    with socket.create_server((HOST, 0)) as taken:
        closed = f"http://{HOST}:{free_port()}"
        yield {
            "--listen": f"{HOST}:{taken.getsockname()[1]}",
            "--issuer": f"{closed}/realms/eda",
            "--public-url": "https://console.example",
            "--keycloak-url": closed,
        }


def words(flags):
    return ["console", *(f"{flag}={value}" for flag, value in flags.items() if value is not None)]


@pytest.mark.parametrize(
    ("flag", "value", "cure"),
    [
        ("--public-url", "http://console.example", "use https://"),
        ("--public-url", "http://10.0.0.1:8080", "use https://"),
        ("--public-url", "http://127.0.0.1.example", "use https://"),
        ("--public-url", "http://localhost.example", "use https://"),
        ("--public-url", "http://localhost@console.example", "https://HOST[:PORT]"),
        ("--public-url", "https://console.example/admin", "with no path"),
        ("--public-url", "https://console.example:port", "https://HOST[:PORT]"),
        ("--public-url", "https://console.example:65536", "https://HOST[:PORT]"),
        ("--public-url", "https://:443", "https://HOST[:PORT]"),
        ("--trusted-proxy", "10.0.0.0/33", "is no address or CIDR"),
        ("--trusted-proxy", "*", "is no address or CIDR"),
        ("--keycloak-url", None, "--keycloak-url or ROLEKEEPER_KEYCLOAK_URL"),
        ("--listen", "8080", "is not HOST:PORT"),
    ],
)
def test_a_bad_flag_is_refused_with_the_cure(flags, flag, value, cure):
    done = command(" ".join(words(flags | {flag: value})))
    assert done.code == 2
    assert cure in " ".join(done.stderr.replace("│", "").split())


@pytest.mark.parametrize(
    "url", ["https://console.example:8443", "http://localhost", "http://127.0.0.2:80", "http://[::1]:8080"]
)
def test_a_public_url_is_https_or_loopback(url):
    assert public_url(url) == public_url(f"{url}/") == url


@pytest.mark.parametrize(("listen", "cause"), [({}, "already in use"), ({"--listen": "a..b:80"}, "a..b:80")])
def test_an_address_that_cannot_be_had_is_one_line(flags, tmp_path, listen, cause):
    done = run(ROLEKEEPER, *words(flags | listen), env=environment(KUBECONFIG=tmp_path / "none"), check=False)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 2
    assert "cannot listen on" in line
    assert cause in line
