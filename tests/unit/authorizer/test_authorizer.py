"""The real server, with a policy from files and a stand-in issuer."""

import base64
import http.client
import json
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import jsonschema
import pytest
import yaml
from joserfc import jwk

from rolekeeper.authorizer.openapi import document
from testbed import ROOT
from testbed.authorizer_process import PREFLIGHT, AuthorizerProcess
from testbed.issuer import Issuer, new_key
from testbed.objects import identity
from testbed.processes import HOST
from testbed.roles import resource, role, url
from testbed.tools import ROLEKEEPER, run
from testbed.wait import eventually

OBJECTS = [
    role("viewer", url("/a/**"), url("/a/secret", "none")),
    role("lab:editor", resource("*", "*", "readWrite"), url("/**", "readWrite"), coreAccessItems=["disk/*"]),
    role("eda-system:editor", resource("*", "*", "readWrite")),
    identity("UserGroup", "noc", roles=["viewer", "lab:editor"]),
    identity("UserGroup", "base", roles=["eda-system:editor"]),
]
BOX = {"group": "a.io", "version": "v1", "kind": "Box"}


class Documented(AuthorizerProcess):
    """Holds every answer, and every request that is accepted, against the OpenAPI document."""

    def send(self, method, path, token=None, body=None, headers=None):
        answer = super().send(method, path, token, body, headers)
        operations = document()["paths"].get(path, {})
        if operation := operations.get("get" if "forward-auth" in path else method.lower()):
            described = operation["responses"][str(answer.status)]
            assert described.get("headers", {}).keys() <= set(answer.headers)
            self._fits(answer.body, described)
        return answer

    @staticmethod
    def _fits(value, described):
        if schema := described.get("content", {}).get("application/json", {}).get("schema"):
            jsonschema.validate(value, {**schema, "components": document()["components"]})

    def ask(self, path, token, body):
        self._fits(body, document()["paths"][path]["post"]["requestBody"])
        return self.send("POST", path, token, body).body


def serve(folder, issuer, *args, **variables):
    (folder / "policy.yaml").write_text(yaml.safe_dump_all(OBJECTS))
    return Documented(folder, "--issuer", issuer.url, "-f", folder / "policy.yaml", *args, **variables)


@pytest.fixture(scope="module")
def issuer():
    with Issuer() as issuer:
        issuer.keys[:0] = [new_key("EC", "P-256"), new_key("oct", 256)]
        yield issuer


@pytest.fixture(scope="module")
def server(issuer, tmp_path_factory):
    with serve(tmp_path_factory.mktemp("authorizer"), issuer) as server:
        server.wait_ready()
        yield server
        assert server.stop() == 0
        assert [text for text in ("eyJ", "Traceback") if text in server.log()] == []


def last_audited(server, request):
    return eventually(lambda: [line for line in server.audit() if line["request"] == request])[-1]


def test_forward_auth_answers_and_audits(server, issuer):
    token = issuer.token("/noc", "/other")
    allowed = server.forward(token, f"/a/b?access_token={token}")
    assert allowed.status == 200
    assert [allowed.headers[f"X-Auth-Request-{name}"] for name in ("User", "Groups")] == [
        "ann",
        "/noc,/other",
    ]
    line = last_audited(server, "GET /a/b")
    assert line == {
        **{"time": line["time"], "user": "ann", "groups": ["/noc", "/other"], "request": "GET /a/b"},
        **{
            "answer": "allow",
            "rule": {"role": "viewer", "path": "/a/**", "permissions": "read"},
            "reason": None,
        },
        "policy": server.ask("/v1/authorize", token, {"requests": []})["policy"],
    }
    assert server.forward(token, "/a/secret").body == {
        "error": "/a/secret needs read, and the role viewer denies it"
    }
    assert last_audited(server, "GET /a/secret")["rule"]["permissions"] == "none"
    assert [server.forward(token, *r).status for r in (["/a/b", "PUT"], ["/a/../b"], ["/a/\xff"])] == [
        403
    ] * 3

    assert server.forward(token, f"/a#access_token={token}").status == 403
    anonymous = server.forward(None, "/a/anonymous")
    assert (anonymous.status, anonymous.headers["WWW-Authenticate"]) == (401, 'Bearer realm="rolekeeper"')
    assert last_audited(server, "GET /a/anonymous")["answer"] == "unauthenticated"
    assert server.metric("rolekeeper_authorizer_decisions_total", answer="deny") >= 4

    body = {"crs": [{"type": {"delete": {"gvk": BOX, "name": "b", "namespace": "lab"}}}]}
    assert [server.forward(token, "/core/transaction/v2", "POST", b).status for b in (body, None)] == [
        200,
        403,
    ]
    forwarded = {"X-Forwarded-Method": "GET", "X-Forwarded-Uri": "/a/b"}
    assert server.send("GET", "/v1/forward-auth/a/b", token, headers=forwarded).status == 200
    assert server.send("GET", "/v1/forward-auth/a/secret", token, headers=forwarded).status == 400


def test_only_a_sound_access_token_is_believed(server, issuer):
    def encoded(part):
        return base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=")

    header, payload, signature = issuer.token("/noc").split(".")
    rsa = issuer.keys[-1]
    public_as_secret = jwk.OctKey.import_key(rsa.as_der(private=False)[8:], {"kid": rsa.kid})
    refused = {
        "another issuer": [issuer.token("/noc", iss=issuer.url + "2")],
        "another client": [issuer.token("/noc", azp=azp, aud="eda") for azp in ("other", None, ["eda"])],
        "not an access token": [issuer.token("/noc", typ=typ) for typ in ("ID", "Refresh", None)],
        "expired": [issuer.token("/noc", exp=time.time() - 1)],
        "not valid yet": [issuer.token("/noc", nbf=time.time() + 600)],
        "no readable expiry": [issuer.token("/noc", exp=exp) for exp in (None, "never", float("nan"))],
        "signature is wrong": [f"{header}.{issuer.token('/system-administrator').split('.')[1]}.{signature}"],
        "asymmetric": [
            f"{encoded({'alg': 'none', 'kid': rsa.kid})}.{payload}.",
            issuer.token("/noc", key=public_as_secret, algorithm="HS256"),
            issuer.token("/noc", key=issuer.keys[1], algorithm="HS256"),
        ],
        "not a valid signed JWT": [
            *("x", "a.b.c", "\xe9.\xe9.\xe9", f"{encoded([])}.{payload}.{signature}"),
            f"{encoded({'alg': 'RS256', 'kid': []})}.{payload}.{signature}",
            f"{encoded({'alg': 'ES256', 'kid': rsa.kid})}.{payload}.{signature}",
        ],
    }
    for why, tokens in refused.items():
        for token in tokens:
            answer = server.forward(token, "/a")
            assert (answer.status, why in answer.headers["WWW-Authenticate"]) == (401, True), (
                why,
                answer.body,
            )
    assert server.forward(issuer.token("/noc", key=issuer.keys[0], algorithm="ES256"), "/a").status == 200
    assert server.forward(issuer.token("noc", "system-administrator"), "/a").status == 403, "bare names"
    assert server.forward(issuer.token(realm_access={"roles": ["edarole_viewer"]}), "/a").status == 403


def test_a_remembered_token_expires_on_time(server, issuer):
    def accepted():
        token = issuer.token("/noc", exp=(expires := time.time() + 2))
        return server.forward(token, "/a").status == 200 and (token, expires)

    token, expires = eventually(accepted)

    def refused():
        asked_at, status = time.time(), server.forward(token, "/a").status
        if status == 200 and asked_at >= expires:
            raise RuntimeError("allowed after its expiry")
        return status == 401

    eventually(refused)


def test_a_name_cannot_break_out_of_a_header_or_a_line(server, issuer):
    name, group = 'x\r\nX-Evil: 1"\u2028\ud800', "/a,/system-administrator"
    answer = server.forward(issuer.token("/noc", group, preferred_username=name), "/a/odd")
    assert (answer.status, answer.headers["X-Evil"]) == (200, None)
    assert answer.headers["X-Auth-Request-User"].startswith("x%0D%0AX-Evil%3A%201%22")
    assert answer.headers["X-Auth-Request-Groups"] == "/a%2C/system-administrator,/noc"
    assert last_audited(server, "GET /a/odd")["user"] == name


def test_a_batch_gets_a_result_for_each_request(server, issuer):
    inputs = [{**BOX, "namespace": name} for name in ("lab", "eda")]
    requests = [
        {"action": "commit", "inputs": inputs[:1]},
        {"action": "viewResult", "inputs": inputs},
        {"method": "GET", "uri": "/a/b"},
        {"action": "restore"},
    ]
    results = server.ask("/v1/authorize", issuer.token("/noc"), {"requests": requests})["results"]
    assert [result["allowed"] for result in results] == [True, False, True, False]
    assert (results[1]["visible"], results[1]["reason"]) == ([0], "Box.a.io/v1 eda needs read, and has none")
    assert last_audited(server, "commit Box.a.io/v1 lab")["rule"]["role"] == "lab:editor"


def test_edas_own_questions(server, issuer):
    token = issuer.token("/noc", "/base")
    own = {"group": "core.eda.nokia.com", "version": "v1", "resource": "clusterroles"}
    queries = {
        "box": {"type": "gvk", "gvk": BOX, "namespace": "lab"},
        "url": {"type": "url", "path": "/a"},
        "own": {"type": "gvr", "gvr": own, "namespace": "eda-system"},
        "bad": {"type": "table"},
        "refused": {"type": "url", "path": "/core/admin/users", "namespace": "lab"},
        "item": {"type": "coreItem", "coreItem": "disk/wipe", "namespace": "lab"},
    }
    assert server.ask("/core/access/v1/checkaccess", token, queries) == {
        **{"box": {"access": "readWrite"}, "url": {"access": "read"}, "own": {"access": "none"}},
        "bad": {"access": "none", "error": "path: is required where type is table"},
        **{"refused": {"access": "none"}, "item": {"access": "allowed"}},
    }
    assert last_audited(server, "checkaccess coreItem disk/wipe in lab")["rule"] == {
        "role": "lab:editor",
        "coreItem": "disk/*",
    }
    older = {key: {**query, "permissions": "readWrite"} for key, query in queries.items()}
    answers = server.ask("/core/access/v1/checkAccess", token, {**older, "unsaid": queries["url"]})
    assert [answer["access"] for answer in answers.values()] == [
        True,
        False,
        False,
        False,
        False,
        True,
        False,
    ]
    assert server.send("GET", "/core/access/v1/namespaces", issuer.token("/base")).body == {
        "allNamespaces": False,
        "allNamesapces": False,
        "namespaces": [{"name": "eda-system", "description": ""}],
    }
    everywhere = server.send("GET", "/core/access/v1/namespaces", issuer.token("/system-administrator")).body
    assert everywhere["allNamespaces"] is everywhere["allNamesapces"] is True
    assert [namespace["name"] for namespace in everywhere["namespaces"]] == ["eda-system", "lab"]
    refusal = server.send("GET", "/core/access/v1/namespaces").body
    assert refusal == {"error": refusal["error"], "message": refusal["error"], "type": "Unauthorized"}
    assert server.send("GET", "/openapi.json").body == document()
    assert {server.send("GET", path).status for path in ("/healthz", "/readyz", "/metrics")} == {200}


def test_malformed_requests_are_refused_and_never_a_500(server, issuer):
    token = issuer.token("/noc")
    bodies = {b"": 400, b"\xff": 400, b"[" * 100_000: 400, b'{"requests": 1}': 400, b"1" * 5000: 400}
    bodies[json.dumps({"requests": [{}] * 1001}).encode()] = 413
    assert {body: server.send("POST", "/v1/authorize", token, body).status for body in bodies} == bodies
    odd = [
        1,
        None,
        {"action": []},
        {"method": "GET", "uri": "/\ud800"},
        {"action": "commit", "transaction": {"crs": 1}},
    ]
    results = server.send("POST", "/v1/authorize", token, {"requests": odd}).body["results"]
    assert [result["allowed"] for result in results] == [False] * len(odd)
    assert server.send("POST", "/core/access/v1/checkaccess", token, []).status == 400
    assert [server.send("GET", p, token).status for p in ("/v1/authorize", "/v1/forward-auth", "/x")] == [
        405,
        400,
        404,
    ]

    def raw(*lines, body=b""):
        with socket.create_connection((HOST, server.port), 30) as connection:
            connection.sendall(
                "\r\n".join([*lines, "Host: x", f"Authorization: Bearer {token}", "", ""]).encode() + body
            )
            return int(connection.recv(100).split()[1])

    forward = "GET /v1/forward-auth HTTP/1.1", "X-Forwarded-Method: GET", "X-Forwarded-Uri: /a"
    assert raw(*forward) == 200
    assert raw(*forward, "X-Forwarded-Uri: /a/secret") == 400
    assert raw(*forward, f"Authorization: Bearer {token}") in (400, 401)
    assert raw(*forward, f"Authorization : Bearer {token}") == 400
    assert raw("POST /v1/authorize HTTP/1.1", "Content-Length: 999999999") == 413
    assert raw("POST /v1/authorize HTTP/1.1", "Content-Length: 2", "Expect: 100-continue") == 100
    assert raw("POST /v1/authorize HTTP/1.1", "Content-Encoding: gzip", "Content-Length: 1", body=b"x") == 400


def test_keys_are_awaited_rotated_and_kept(tmp_path):
    with Issuer() as issuer:
        issuer.down = True
        with serve(tmp_path, issuer, "--trust-realm-roles") as server:
            old = issuer.token(
                groups=None, realm_access={"roles": ["edarole_viewer", "system-administrator"]}
            )
            eventually(lambda: "cannot fetch the keys" in server.log())
            assert (server.probe("/readyz"), server.forward(old, "/a").status) == (503, 503)
            issuer.down = False
            server.wait_ready()
            assert [server.forward(old, path).status for path in ("/a", "/b")] == [200, 403]

            issuer.keys = [new_key()]
            new = issuer.token("/noc")
            assert server.forward(new, "/a").status == 200
            assert server.forward(old, "/a").status == 401, "remembered, but its key was withdrawn"

            issuer.down, fetches, started = True, issuer.fetches, time.monotonic()
            forged = issuer.token("/noc", key=new_key())
            with ThreadPoolExecutor(8) as pool:
                assert set(pool.map(lambda _: server.forward(forged, "/a").status, range(300))) == {401}
            assert issuer.fetches - fetches <= 1 + (time.monotonic() - started) / 5
            eventually(
                lambda: (
                    server.forward(forged, "/a") and server.metric("rolekeeper_authorizer_keys_current") == 0
                )
            )
            assert server.forward(issuer.token("/noc", sub="never seen"), "/a").status == 200


@pytest.mark.parametrize(
    ("claims", "why"),
    [
        ({"groups": None}, "has no groups claim"),
        ({"groups": []}, "is empty"),
        ({"groups": "/noc"}, "is not a list"),
        ({"groups": ["noc"]}, "Full group path"),
        ({"groups": None, "realm_access": {"roles": ["edarole_viewer"]}}, "only with --trust-realm-roles"),
    ],
)
def test_the_audit_line_says_why_a_token_has_no_groups(server, issuer, claims, why):
    path = "/a/" + why.replace(" ", "-")
    assert server.forward(issuer.token(**claims), path).status == 403
    assert why in last_audited(server, f"GET {path}")["whyNoGroups"]


def test_several_clients_and_an_audience(issuer, tmp_path):
    with serve(tmp_path, issuer, "--client", "web", "--client", "cli", "--audience", "api") as server:
        server.wait_ready()
        for client, audience, status in [
            *[("web", "api", 200), ("cli", ["account", "api"], 200), ("eda", "api", 401)],
            *(("web", other, 401) for other in (None, "apis", ["account"], {"api": 1})),
        ]:
            assert server.forward(issuer.token("/noc", azp=client, aud=audience), "/a").status == status


def test_the_variable_names_one_client_even_with_a_space(issuer, tmp_path):
    with serve(tmp_path, issuer, ROLEKEEPER_CLIENT="web app") as server:
        server.wait_ready()
        tokens = [issuer.token("/noc", azp=client) for client in ("web app", "web")]
        assert [server.forward(token, "/a").status for token in tokens] == [200, 401]


def test_public_paths_and_preflights_pass_only_where_asked_for(server, issuer, tmp_path):
    assert server.forward(None, "/a", "OPTIONS", headers=PREFLIGHT).status == 401
    flags = "--public-path", "/health", "--public-path", "/static/**", "--allow-preflight"
    with serve(tmp_path, issuer, *flags) as lenient:
        lenient.wait_ready()
        for token, body in ((None, None), ("expired", None), (issuer.token("/noc"), b"with a body")):
            answer = lenient.forward(token, "/static/a.css?key=private", "POST", body)
            assert (answer.status, answer.headers["X-Auth-Request-User"]) == (200, "")
        line = last_audited(lenient, "POST /static/a.css")
        assert (line["user"], line["answer"], line["reason"]) == (None, "allow", "/static/** is public")
        closed = ["/health/a", "/healthy", "/static/../a", "/static/%2e%2e/a", "/static/..;/a", "/a?/health"]
        assert [lenient.forward(None, path).status for path in ("/health", *closed)] == [200, *[401] * 6]
        forwarded = {"X-Forwarded-Method": "GET", "X-Forwarded-Uri": "/health"}
        assert lenient.send("GET", "/v1/forward-auth/a", headers=forwarded).status == 400
        assert lenient.send("POST", "/v1/authorize", body={"requests": []}, headers=forwarded).status == 401

        assert lenient.forward(None, "/a", "OPTIONS", headers=PREFLIGHT).status == 200
        for token, path, method, headers in [
            (None, "/a", "GET", PREFLIGHT),
            (None, "/a", "OPTIONS", {"Origin": PREFLIGHT["Origin"]}),
            (None, "/a/../b", "OPTIONS", PREFLIGHT),
            ("x", "/a", "OPTIONS", PREFLIGHT),
        ]:
            assert lenient.forward(token, path, method, headers=headers).status == 401


def test_a_method_override_is_refused(server, issuer):
    token = issuer.token("/noc")
    for name in ("X-HTTP-Method-Override", "x-http-method", "X-Method-Override"):
        answer = server.forward(token, "/a/overridden", headers={name: "DELETE"})
        assert (answer.status, name.lower() in answer.body["error"].lower()) == (403, True)
    assert last_audited(server, "GET /a/overridden")["answer"] == "deny"
    for query in ("_method=PUT", "a=1&_METHOD=PUT", "a;%5fmeth%6Fd=PUT", "_%4DETHOD=PUT", ".method=PUT"):
        assert server.forward(token, f"/a?{query}").status == 403
    for query in ("pay_method=card", "q=_method", "q=%26_method%3D", "_methods=1"):
        assert server.forward(token, f"/a?{query}").status == 200


def test_only_the_named_pair_of_headers_is_trusted(server, issuer, tmp_path):
    token = issuer.token("/noc")
    forwarded = {"X-Forwarded-Method": "GET", "X-Forwarded-Uri": "/a?b"}
    original = {"X-Original-Method": "GET", "X-Original-URL": "https://[::1]:8443/a?b"}

    def ask(server, headers):
        return server.send("GET", "/v1/forward-auth", token, headers=headers)

    with serve(tmp_path, issuer, "--request-headers", "x-original") as other:
        other.wait_ready()
        assert [ask(each, forwarded).status for each in (server, other)] == [200, 400]
        assert [ask(each, original).status for each in (server, other)] == [400, 200]
        assert "use --request-headers x-original" in ask(server, original).body["error"]
        eventually(lambda: ("ann", "GET /a") in [(line["user"], line["request"]) for line in other.audit()])
        for each in (server, other):
            assert ask(each, forwarded | original).status == 200
            for name, value in (forwarded | original).items():
                differing = "HEAD" if value == "GET" else f"{value}c"
                assert ask(each, forwarded | original | {name: differing}).status == 403
        urls = {"/a": 200, "http:///a": 200, "http://x/a/secret": 403, "http://x": 403, "x/a": 403}
        urls |= {"http://x?/a": 403, "http://x#/a": 403, "http://x\\/a": 403}
        assert {url: ask(other, original | {"X-Original-URL": url}).status for url in urls} == urls


@pytest.mark.parametrize(("path", "why"), [("health", "must start with /"), ("/**/", "every request")])
def test_a_bad_public_path_is_one_line(issuer, path, why):
    words = "serve", "--issuer", issuer.url, "--listen", f"{HOST}:0", "--public-path", path
    done = run(ROLEKEEPER, *words, "-f", ROOT / "manifests/examples/roles.yaml", check=False)
    assert (done.returncode, done.stderr.count("\n"), why in done.stderr) == (2, 1, True)


def test_a_port_in_use_is_one_line(server, issuer, tmp_path):
    (tmp_path / "policy.yaml").write_text(yaml.safe_dump_all(OBJECTS))
    done = run(
        ROLEKEEPER,
        "serve",
        "--issuer",
        issuer.url,
        "-f",
        tmp_path,
        "--listen",
        f"{HOST}:{server.port}",
        check=False,
    )
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "cannot listen on" in done.stderr


def test_one_connection_gets_the_same_answers_however_its_bytes_arrive(server, issuer):
    """Whole plain requests take a shortcut, and the first other one hands the connection to aiohttp."""
    token = issuer.token("/noc")

    def request(uri, *more, bearer=token, body=""):
        lines = ["GET /v1/forward-auth HTTP/1.1", "Host: x", f"Authorization: Bearer {bearer}"]
        return "\r\n".join(
            [*lines, "X-Forwarded-Method: GET", f"X-Forwarded-Uri: {uri}", *more, "", body]
        ).encode()

    def answers(*sends):
        """Each send is its bytes, and how many answers to read before the next."""
        with (
            socket.create_connection((HOST, server.port), 30) as connection,
            connection.makefile("rb") as stream,
        ):
            for data, count in sends:
                connection.sendall(data)
                for _ in range(count):
                    status, headers = int(stream.readline().split()[1]), http.client.parse_headers(stream)
                    ours = {name: value for name, value in headers.items() if name.startswith(("X-", "WWW-"))}
                    yield status, ours, stream.read(int(headers["Content-Length"]))

    plain = [request("/a"), request("/a/secret"), request("/a", bearer="x"), request(""), request("/\xe9")]
    one_by_one = [(data, 1) for data in plain]
    expected = list(answers(*one_by_one))
    assert [status for status, _, _ in expected] == [200, 403, 401, 400, 403]
    assert list(answers((b"".join(plain), 5))) == expected
    assert list(answers((plain[0] + plain[1][:40], 1), (plain[1][40:], 1), *one_by_one[2:])) == expected

    # A body that looks like a request is still a body.
    smuggled = request("/a/secret")
    head = request("/a", f"Content-Length: {len(smuggled)}")
    assert list(answers(*one_by_one, (head, 0), (smuggled, 1), *one_by_one)) == [
        *expected,
        expected[0],
        *expected,
    ]
