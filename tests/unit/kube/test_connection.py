"""Throttling, credentials and TLS, against servers that can be made to refuse and to rotate."""

import asyncio
import base64
import json
import os
import ssl
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager

import pytest
import uvloop
import yaml
from aiohttp import web
from yarl import URL

from rolekeeper.kube import kubeconfig
from rolekeeper.kube.client import KubeError, connect
from rolekeeper.kube.connection import Connection
from rolekeeper.kube.http_proxy import proxy_for
from rolekeeper.kube.lease import LeaseLost
from rolekeeper.kube.tls import tls_context
from testbed.certificates import make_ca
from testbed.kubeconfigs import EXEC_VERSION, Plugin, single
from testbed.mock_server import serving
from testbed.processes import HOST

SECRET = "hunter2"
PAST = "2001-01-01T00:00:00Z"


@pytest.fixture(autouse=True)
def config(tmp_path, monkeypatch):
    for name in list(os.environ):
        if name.startswith("KUBE") or name.upper().endswith("_PROXY"):
            monkeypatch.delenv(name)
    monkeypatch.setenv("HOME", str(tmp_path))
    return tmp_path / ".kube" / "config"


class Api:
    """Refuses with each of `refusals` in turn, and then tells a request what it sent as Authorization."""

    def __init__(self, *refusals, retry_after="0"):
        self.refusals, self.retry_after, self.requests = list(refusals), retry_after, 0

    async def __call__(self, request):
        self.requests += 1
        if self.refusals:
            return web.Response(status=self.refusals.pop(0), headers={"Retry-After": self.retry_after})
        response = web.json_response(
            {"as": request.headers.get("Authorization"), "body": await request.text()}
        )
        response.force_close()
        return response


@asynccontextmanager
async def connected(config, api, user=None, tls=None, **cluster):
    async with serving(api, tls) as url:
        single(config, {"server": url, **cluster}, user or {})
        async with connect() as kube:
            yield kube


async def who(kube):
    return (await kube.request("GET", "/"))["as"]


def asked(config, api, user=None, times=1):
    async def ask():
        async with connected(config, api, user) as kube:
            return [await who(kube) for _ in range(times)]

    return asyncio.run(ask())


@pytest.mark.parametrize(
    ("header", "seconds"),
    [("7", 7), ("", 1), ("-3", 1), ("Fri, 31 Dec 1999 23:59:59 GMT", 1), ("9" * 400, 60)],
)
def test_a_throttled_request_waits_as_long_as_it_is_told(config, monkeypatch, header, seconds):
    waits, sleep = [], asyncio.sleep
    monkeypatch.setattr(asyncio, "sleep", lambda wait: waits.append(wait) or sleep(0))
    assert asked(config, Api(429, retry_after=header), {"token": "t"}) == ["Bearer t"]
    assert [wait for wait in waits if wait] == [seconds]


@pytest.mark.parametrize(("status", "requests"), [(429, 11), (500, 1), (401, 1), (302, 1)])
def test_retries_end_and_are_only_for_throttling(config, status, requests):
    api = Api(*[status] * 20)
    with pytest.raises(KubeError) as raised:
        asked(config, api)
    assert (raised.value.status, api.requests) == (status, requests)


def test_each_attempt_at_a_write_can_be_vetoed(config):
    api = Api(429)

    def leads_for_three_requests():
        if api.requests >= 3:
            raise LeaseLost

    async def write():
        async with connected(config, api) as kube:
            guarded = kube.guarded(leads_for_three_requests)
            assert (await guarded.request("PUT", "/", {"a": 1}))["body"] == '{"a": 1}'
            api.refusals = [429]
            with pytest.raises(LeaseLost):
                await guarded.request("PUT", "/", {"a": 1})

    asyncio.run(write())
    assert api.requests == 3


def test_a_plugin_is_run_again_only_when_its_token_has_expired_or_is_refused(config):
    plugin, api = Plugin(config.parent, token="a", expirationTimestamp=PAST), Api()

    async def use():
        async with connected(config, api, plugin.user) as kube:
            plugin.gives(token="b")
            assert await asyncio.gather(*(who(kube) for _ in range(5))) == ["Bearer b"] * 5
            plugin.gives(token="c")
            assert (await who(kube), len(plugin.runs)) == ("Bearer b", 2)
            api.refusals = [401]
            assert (await who(kube), len(plugin.runs)) == ("Bearer c", 3)

    asyncio.run(use())


def test_a_plugin_runs_on_the_authorizers_event_loop_in_any_thread(config):
    plugin = Plugin(config.parent, token="a")

    async def use():
        async with connected(config, Api(), plugin.user) as kube:
            return await who(kube)

    with ThreadPoolExecutor(1) as pool:
        assert [pool.submit(run, use()).result() for run in (uvloop.run, asyncio.run)] == ["Bearer a"] * 2


def test_a_slow_plugin_outlasts_the_deadline_of_a_request(config):
    plugin = Plugin(config.parent, token="a", expirationTimestamp=PAST)

    async def use():
        async with connected(config, Api(), plugin.user) as kube:
            plugin.gives(token="b")
            (plugin.folder / "hold").touch()
            while len(plugin.runs) < 2:
                with pytest.raises(TimeoutError):
                    await asyncio.wait_for(who(kube), 0.01)
            (plugin.folder / "hold").unlink()
            assert (await who(kube), len(plugin.runs)) == ("Bearer b", 2)

    asyncio.run(asyncio.wait_for(use(), 30))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"command": "false"}, "the plugin false failed with exit code 1"),
        ({"command": "./absent", "installHint": "Get it from us."}, r"absent cannot be run .*Get it from us"),
        ({"command": "echo", "args": [SECRET]}, "printed no ExecCredential"),
        ({"apiVersion": f"{EXEC_VERSION}beta1"}, "does not answer in"),
        ({}, "neither a token nor a certificate"),
    ],
)
def test_a_plugin_that_fails_is_never_taken_for_anonymous(config, settings, message):
    api, plugin = Api(), Plugin(config.parent)
    with pytest.raises(KubeError, match=message) as raised:
        asked(config, api, {"exec": plugin.user["exec"] | settings})
    assert api.requests == 0
    assert SECRET not in str(raised.value)


def test_netrc_is_not_read(config, tmp_path):
    (tmp_path / ".netrc").write_text(f"default login me password {SECRET}\n")
    assert asked(config, Api(), {"token": "t"}) == ["Bearer t"]
    assert asked(config, Api()) == [None]


def test_credentials_do_not_cross_a_network_in_the_clear(config):
    single(config, {"server": "http://cluster.invalid"}, {"token": SECRET, "as": "me"})

    async def headers():
        return (await Connection().access()).headers

    assert asyncio.run(headers()) == [("Impersonate-User", "me")]


def jwt(lasts):
    claims = json.dumps({"exp": time.time() + lasts}).encode()
    return f"e30.{base64.urlsafe_b64encode(claims).decode().rstrip('=')}.x"


@pytest.mark.parametrize("client_in_form", [False, True])
def test_an_oidc_refresh_leaves_kubectl_logged_in(config, client_in_form):
    fresh, valid = jwt(3600), ["first"]

    async def issue(request):
        if request.method == "GET":
            return web.json_response({"token_endpoint": str(request.url.with_path("/token"))})
        form = await request.post()
        if ("client_id" in form) != client_in_form or form["refresh_token"] != valid[0]:
            return web.Response(status=400)
        valid[0] = "second"
        return web.json_response({"id_token": fresh, "refresh_token": "second"})

    async def use():
        async with serving(issue) as issuer:
            settings = {
                "idp-issuer-url": issuer,
                "client-id": "k",
                "id-token": jwt(-1),
                "refresh-token": "first",
            }
            user = {"auth-provider": {"name": "oidc", "config": settings}}
            config.parent.mkdir()
            config.touch(mode=0o600)
            async with connected(config, Api(), user) as kube, connect() as another:
                assert [await who(kube), await who(another)] == [f"Bearer {fresh}"] * 2
            stored = yaml.safe_load(config.read_text())["users"][0]["user"]["auth-provider"]["config"]
            assert stored == settings | {"id-token": fresh, "refresh-token": "second"}
            assert (config.stat().st_mode & 0o777, list(config.parent.iterdir())) == (0o600, [config])
            with pytest.raises(KubeError, match=r"HTTP 400\): log in again"):
                async with connected(config, Api(), user):
                    pass

    asyncio.run(use())


def present(tls, ca, folder):
    identity = ca.issue(HOST)
    (folder / "server.pem").write_bytes(identity.pem + identity.key_pem)
    tls.load_cert_chain(folder / "server.pem")
    return tls


def test_a_pod_follows_its_rotated_token_and_ca_until_it_has_a_kubeconfig(config, tmp_path, monkeypatch):
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    monkeypatch.setattr(kubeconfig, "SERVICE_ACCOUNT", tmp_path)

    def rotate(name):
        ca = make_ca(name)
        present(tls, ca, tmp_path)
        (tmp_path / "ca.crt").write_bytes(ca.pem)
        (tmp_path / "token").write_text(f"{name}\n")

    async def use():
        rotate("old")
        async with serving(Api(), tls) as url:
            monkeypatch.setenv("KUBERNETES_SERVICE_HOST", HOST)
            monkeypatch.setenv("KUBERNETES_SERVICE_PORT", str(URL(url).port))
            async with connect() as kube:
                assert await who(kube) == "Bearer old"
                rotate("new")
                assert await who(kube) == "Bearer new"
        async with connected(config, Api(), {"token": "mine"}) as kube:
            assert await who(kube) == "Bearer mine"

    asyncio.run(use())


def test_a_ca_in_the_kubeconfig_is_read_again_but_another_server_is_not_followed(config, tmp_path):
    old, new = make_ca("old"), make_ca("new")
    tls = present(ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), old, tmp_path)

    def trusting(ca):
        return {"certificate-authority-data": base64.b64encode(ca.pem).decode()}

    async def use():
        async with connected(config, Api(), {"token": "t"}, tls, **trusting(old)) as kube:
            assert await who(kube) == "Bearer t"
            present(tls, new, tmp_path)
            server = kube.connection.server
            single(config, {"server": f"{server}/other", **trusting(new)}, {"token": "t"})
            with pytest.raises(KubeError, match="certificate verify failed"):
                await who(kube)
            single(config, {"server": server, **trusting(new)}, {"token": "t"})
            assert await who(kube) == "Bearer t"

    asyncio.run(use())


def test_a_plugins_client_certificate_is_presented(config, tmp_path):
    ca = make_ca("self-signed, so its own client certificate")
    tls = present(ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), ca, tmp_path)
    tls.verify_mode = ssl.CERT_REQUIRED
    tls.load_verify_locations(cadata=ca.pem.decode())
    plugin = Plugin(config.parent, clientCertificateData=ca.pem.decode(), clientKeyData=ca.key_pem.decode())

    async def use():
        unverified = {"insecure-skip-tls-verify": True}
        async with connected(config, Api(), plugin.user, tls, **unverified) as kube:
            assert await who(kube) is None
        async with connected(config, Api(), {}, tls, **unverified) as kube:
            with pytest.raises(KubeError, match="cannot reach"):
                await who(kube)

    asyncio.run(use())


def test_a_ca_is_verified_but_not_held_to_python_3_13s_strictness():
    context = tls_context(make_ca("a").pem)
    assert not context.verify_flags & ssl.VERIFY_X509_STRICT
    assert (context.verify_mode, context.check_hostname) == (ssl.CERT_REQUIRED, True)
    assert len(context.get_ca_certs()) == 1


@pytest.mark.parametrize(
    ("server", "no_proxy", "direct"),
    [
        ("10.96.0.1", "a, 10.96.0.0/12", True),
        ("10.112.0.1", "10.96.0.0/12", False),
        ("[fd00::1]", "fd00::/8", True),
        ("[fd00::1]:6443", "[fd00::1]:6443", True),
        ("10.0.0.1:6443", "10.0.0.1:443", False),
        ("api.example.com", "EXAMPLE.com:443", True),
        ("example.com", "example.com", True),
        ("example.com", ".example.com", False),
        ("api.example.com", "*.example.com", True),
        ("badexample.com", "example.com,,", False),
        ("example.com", "*", True),
        ("localhost", "", True),
    ],
)
def test_no_proxy_is_read_as_go_reads_it(monkeypatch, server, no_proxy, direct):
    monkeypatch.setenv("https_proxy", "proxy.invalid:3128")
    monkeypatch.setenv("NO_PROXY", no_proxy)
    url = URL(f"https://{server}")
    assert proxy_for(url) == (None if direct else URL("http://proxy.invalid:3128"))
    assert proxy_for(url, "http://own.invalid") == URL("http://own.invalid")


def refusal():
    async def attempt():
        async with connect():
            pass

    with pytest.raises(KubeError, match="no usable Kubernetes credentials in ") as raised:
        asyncio.run(attempt())
    assert SECRET not in str(raised.value)
    return str(raised.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no current-context is set"),
        (f"a: b\ntoken: {SECRET}: x", "not valid YAML at line 2"),
        (SECRET, "not a kubeconfig"),
        ("kind: Pod", "not a kubeconfig"),
        ("current-context: 2024-01-01", "there is no context '2024-01-01'"),
        ("{current-context: c, contexts: {c: 1}}", "contexts must be a list"),
        ("{current-context: c, contexts: [{name: c}, {name: c}]}", "is there twice"),
        ("{current-context: c, contexts: [{name: c, context: {cluster: k}}]}", "there is no cluster 'k'"),
    ],
)
def test_a_broken_file_is_explained(config, text, message):
    config.parent.mkdir()
    config.write_text(text)
    assert message in refusal()


@pytest.mark.parametrize(
    ("cluster", "user", "message"),
    [
        ({"server": f"https://me:{SECRET}@{HOST}"}, {}, "the cluster 'k', server: write it as"),
        ({"certificate-authority": "absent"}, {}, ".kube/absent: cannot read it"),
        ({"certificate-authority": os.devnull}, {}, "is empty"),
        ({"certificate-authority-data": "AAAA"}, {}, "no certificate in PEM"),
        ({"certificate-authority": "a", "insecure-skip-tls-verify": True}, {}, "remove one"),
        ({"proxy-url": f"socks5://me:{SECRET}@{HOST}"}, {}, "proxy-url must be an http://"),
        ({}, {"token": [SECRET]}, "the user 'u', token: "),
        ({}, {"token": f"{SECRET}\nx"}, "control character"),
        ({}, {"tokenFile": os.devnull}, "is empty"),
        ({}, {"client-key-data": f"{SECRET}!"}, "not base64"),
        ({}, {"client-certificate-data": "AAAA"}, "no pair"),
        ({}, {"as-groups": ["a"]}, "add `as`"),
        ({}, {"auth-provider": {"name": "gcp"}}, "exec plugin"),
    ],
)
def test_a_broken_setting_is_explained(config, cluster, user, message):
    single(config, {"server": f"https://{HOST}", **cluster}, user)
    assert message in refusal()
