"""Which proxy leads to a server, by Go's rules. Python's own know no CIDRs, and bring in ~/.netrc."""

import os
from contextlib import suppress
from ipaddress import ip_address, ip_network

import aiohttp
from yarl import URL


def proxy_for(server: URL, proxy_url: str = "") -> URL | None:
    """`proxy_url` is the kubeconfig's, which goes before the environment. Raises ValueError."""
    variable = f"{server.scheme.upper()}_PROXY"
    text = proxy_url or ("" if _is_exempt(server) else _variable(variable))
    if not text:
        return None
    with suppress(ValueError):  # its text could quote a password
        proxy = URL(text if "://" in text else f"http://{text}")
        if proxy.scheme in ("http", "https") and proxy.host:
            return proxy
    raise ValueError(f"{'proxy-url' if proxy_url else variable} must be an http:// or https:// proxy")


def without_password(error: aiohttp.ClientResponseError) -> aiohttp.ClientConnectionError:
    """aiohttp's own text quotes the proxy's whole URL."""
    if isinstance(error, aiohttp.ClientHttpProxyError):
        return aiohttp.ClientConnectionError(f"the proxy answers HTTP {error.status}")
    return aiohttp.ClientConnectionError("the server, or its proxy, does not answer in HTTP")


def is_loopback(server: URL) -> bool:
    return server.host == "localhost" or _is_within(server, "127.0.0.0/8") or _is_within(server, "::1")


def _variable(name: str) -> str:
    return os.environ.get(name) or os.environ.get(name.lower(), "")


def _is_exempt(server: URL) -> bool:
    entries = (entry.strip().lower() for entry in _variable("NO_PROXY").split(","))
    return is_loopback(server) or any(_matches(server, entry) for entry in entries if entry)


def _matches(server: URL, entry: str) -> bool:
    if entry == "*" or _is_within(server, entry):
        return True
    name = entry.removesuffix(f":{server.port}")
    if name.startswith((".", "*.")):
        return f"{server.host}".endswith(name.removeprefix("*"))
    return _is_within(server, name.strip("[]")) or f".{server.host}".endswith(f".{name}")


def _is_within(server: URL, network: str) -> bool:
    try:
        return ip_address(server.host or "") in ip_network(network, strict=False)
    except ValueError:
        return False
