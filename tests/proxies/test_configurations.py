"""Each configuration of docs/guides/proxies.md, on the real proxy."""

import json
import re
from contextlib import contextmanager

import pytest
import yaml

from testbed.authorizer_process import PREFLIGHT, AuthorizerProcess
from testbed.gateways import Caddy, Envoy, EnvoyWithBodies, IngressNginx, Nginx, Traefik
from testbed.issuer import Issuer
from testbed.objects import identity
from testbed.roles import resource, role, url

OBJECTS = [
    role("viewer", url("/open/**"), url("/notes", "readWrite")),
    role("lab:editor", resource("*", "*", "readWrite")),
    identity("UserGroup", "noc", roles=["viewer", "lab:editor"]),
]
USER, GROUPS = "X-Auth-Request-User", "X-Auth-Request-Groups"
OVERRIDES = "X-HTTP-Method-Override", "X-HTTP-Method", "X-Method-Override"
ANN = {USER: ["ann"], GROUPS: ["/noc"]}


def spellings(name):
    return [name, name.replace("-", "_"), name.replace("-", "."), name.replace("-", "_", 1).lower()]


FORGED = {spelling: "forged" for name in (USER, GROUPS) for spelling in spellings(name)}


@pytest.fixture(scope="module")
def issuer():
    with Issuer() as issuer:
        yield issuer


@pytest.fixture(scope="module")
def token(issuer):
    return issuer.token("/noc")


@contextmanager
def running(kind, folder, issuer):
    (folder / "policy.yaml").write_text(yaml.safe_dump_all(OBJECTS))
    flags = "--public-path", "/health", "--allow-preflight", "--trust-realm-roles", *kind.flags
    with AuthorizerProcess(
        folder, "--issuer", issuer.url, "-f", folder / "policy.yaml", *flags
    ) as authorizer:
        authorizer.wait_ready()
        with kind(folder, authorizer) as proxy:
            yield proxy, authorizer


KINDS = [Nginx, IngressNginx, Traefik, Caddy, Envoy]


@pytest.fixture(
    scope="module",
    # Or each worker would start each proxy.
    params=[pytest.param(kind, marks=pytest.mark.xdist_group(kind.__name__)) for kind in KINDS],
)
def proxy(request, issuer, tmp_path_factory):
    with running(request.param, tmp_path_factory.mktemp("proxy"), issuer) as (proxy, _):
        yield proxy


def told(proxy, *request, **more):
    """Our headers, as an API gets them that reads all punctuation in a name alike."""
    assert proxy.send(*request, **more).status == 200
    found = {}
    for sent, value in proxy.reached[-1][2].items():
        for name in (USER, GROUPS, *OVERRIDES, "X-Forwarded-Method", "X-Forwarded-Uri"):
            if value and re.sub("[^a-z]", "-", sent.lower()) == name.lower():
                found.setdefault(name, []).append(value)
    return found


def refused(proxy, *request, **more):
    before = len(proxy.reached)
    response = proxy.send(*request, **more)
    assert proxy.reached[before:] == []
    return response.status


def test_the_api_gets_what_is_allowed_and_nothing_else(proxy, token):
    for method, uri, body in ("GET", "/open/a%20b?next=..%2F", b""), ("POST", "/notes", b"a note"):
        assert told(proxy, token, uri, method, body=body or None) == ANN
        assert (*proxy.reached[-1][:2], proxy.reached[-1][3]) == (method, uri, body)
    assert [refused(proxy, token, "/closed"), refused(proxy, token, "/open/a", "DELETE")] == [403, 403]
    assert [refused(proxy, bad, "/open/a") for bad in (None, "x")] == [401, 401]
    assert proxy.send(None, "/open/a").headers["WWW-Authenticate"].startswith("Bearer")


def test_a_client_cannot_say_who_it_is(proxy, issuer, token):
    assert told(proxy, token, "/open/a", headers=FORGED) == ANN
    no_groups = issuer.token(realm_access={"roles": ["edarole_viewer"]})
    assert told(proxy, no_groups, "/open/a", headers=FORGED) == {USER: ["ann"]}


def test_public_paths_and_preflights_reach_the_api_with_no_identity(proxy, token):
    assert [told(proxy, each, "/health", headers=FORGED) for each in (None, token)] == [{}, {}]
    assert told(proxy, None, "/closed", "OPTIONS", FORGED | PREFLIGHT) == {}
    assert refused(proxy, None, "/closed", "OPTIONS", FORGED) == 401
    assert refused(proxy, None, "/closed", "GET", FORGED | PREFLIGHT) == 401


@pytest.mark.parametrize(
    "named", [f"{USER}, {GROUPS}", f"close,{GROUPS.lower()}", f"Upgrade, {USER.upper()}"]
)
def test_connection_cannot_remove_the_identity(proxy, token, named):
    assert told(proxy, token, "/open/a", headers={"Connection": named}) == ANN


def test_a_method_override_never_reaches_the_api(proxy, token):
    for bearer, uri, who in (token, "/open/a", ANN), (None, "/health", {}):
        for name in (spelling for override in OVERRIDES for spelling in spellings(override)):
            if isinstance(proxy, IngressNginx) and name in OVERRIDES:  # it removes none, but shows them to us
                assert refused(proxy, bearer, uri, headers={name: "DELETE"}) == 403
            else:
                assert told(proxy, bearer, uri, headers={name: "DELETE"}) == who
        assert refused(proxy, bearer, f"{uri}?_method=DELETE") == 403


def test_a_client_cannot_say_what_is_judged(proxy, token):
    for path in ("/open/a", "/health"):
        forwarded = {"X-Forwarded-Method": "GET", "X-Forwarded-Uri": path}
        original = {"X-Original-Method": "GET", "X-Original-URL": f"http://api{path}"}
        for headers in (forwarded, original, forwarded | original):
            assert refused(proxy, token, "/open/a", "DELETE", headers) == 403
            assert refused(proxy, token, "/closed", "GET", headers) == 403
            assert refused(proxy, None, "/closed", "GET", headers) in (401, 403)
    for host in ("api/health?", "api?", "api#"):
        assert refused(proxy, None, "/closed", headers={"Host": host}) in (400, 401, 403)


def test_an_odd_path_does_not_lead_elsewhere(proxy, token):
    for start, bearer in ("/open", token), ("/health", None):
        for up in ("/../", "/%2e%2e/", "/..;/", "/..%2F", "/..%5C", "//../../"):
            assert refused(proxy, bearer, f"{start}{up}closed") in (400, 401, 403)


def test_a_token_with_1300_groups(proxy, issuer):
    groups = ["/noc", *(f"/federations/corporate/team-{n:04}" for n in range(1299))]
    token = issuer.token(*groups)
    assert len(token) > 60 * 1024
    assert told(proxy, token, "/open/a")[GROUPS] == [",".join(sorted(groups))]


@pytest.mark.parametrize("kind", KINDS)
def test_nothing_passes_while_the_authorizer_is_down(kind, issuer, token, tmp_path):
    with running(kind, tmp_path, issuer) as (proxy, authorizer):
        assert told(proxy, token, "/open/a") == ANN
        authorizer.kill()
        assert {refused(proxy, token, uri) for uri in ("/open/a", "/health")} <= {403, 500, 502}


def test_envoy_can_have_bodies_judged(issuer, token, tmp_path):
    def deletion(namespace):
        box = {"gvk": {"group": "a.io", "version": "v1", "kind": "Box"}, "name": "b", "namespace": namespace}
        return json.dumps({"crs": [{"type": {"delete": box}}]})

    with running(EnvoyWithBodies, tmp_path, issuer) as (proxy, _):
        assert told(proxy, token, "/core/transaction/v2", "POST", body=deletion("lab")) == ANN
        assert refused(proxy, token, "/core/transaction/v2", "POST", body=deletion("other")) == 403
