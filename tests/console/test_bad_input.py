"""Bodies, paths, text and connections that are wrong or only odd."""

import http.client
import json
import re
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from urllib.parse import quote, urlencode

import pytest

from testbed.admin_api import LOGIN, provider_body, role_body, user_body
from testbed.directory import BIND_PASSWORD, PEOPLE, Directory, entry
from testbed.fuzzing import Fuzzer
from testbed.processes import HOST
from testbed.roles import url
from testbed.shared_site import shared_site
from testbed.site import PASSWORD
from testbed.wait import eventually

MIB = 2**20
SECRET = "hush-hush"  # in every password that is sent wrongly
FORM = {"Content-Type": "application/x-www-form-urlencoded"}


@pytest.fixture(scope="module")
def site(control_plane, _installed, keycloak_server):
    with shared_site(control_plane, _installed, keycloak_server) as site:
        yield site
        site.assert_untold(SECRET, PASSWORD, BIND_PASSWORD, site.admin_password())
        assert SECRET not in keycloak_server.log()


@pytest.fixture(scope="module")
def directory(tmp_path_factory):
    with Directory(tmp_path_factory.mktemp("directory")) as directory:
        yield directory


@pytest.fixture(scope="module")
def ann(site):
    """Her path."""
    return f"users/{site.root.add_user('ann')}"


@pytest.fixture(scope="module", autouse=True)
def stalled(site):
    """Opened first, so that their deadlines pass while other tests run."""
    beginnings = {
        "nothing": "",
        "headers": "GET /healthz HTTP/1.1\r\nHost: x",
        "body": f"POST {openid_path(site)} HTTP/1.1\r\nHost: x\r\nContent-Length: 9\r\n\r\nhalf",
    }
    with ExitStack() as stack:
        clients = {name: socket.create_connection((HOST, site.port), 30) for name in beginnings}
        for name, client in clients.items():
            stack.enter_context(client).sendall(beginnings[name].encode())
        yield clients


def openid_path(site, endpoint="token"):
    return f"{LOGIN}/realms/{site.keycloak.realm}/protocol/openid-connect/{endpoint}"


def unfinished(site, path, headers, sent=b""):
    """The answer to a request whose body never ends."""
    with closing(http.client.HTTPConnection(HOST, site.port, timeout=30)) as connection:
        connection.request("POST", path, None, {"Authorization": f"Bearer {site.root.token}", **headers})
        connection.send(sent)
        response = connection.getresponse()
        return response.status, json.load(response)["type"]


def test_a_body_over_a_mebibyte_is_refused_before_its_end(site, ann):
    chunks = (b"10000\r\n" + b" " * 2**16 + b"\r\n") * 16 + b"1\r\n \r\n"
    for path in (openid_path(site), "/core/admin/users"):
        assert unfinished(site, path, {"Content-Length": str(MIB + 1)}) == (413, "TooLarge")
        assert unfinished(site, path, {"Transfer-Encoding": "chunked"}, chunks) == (413, "TooLarge")
    assert [(line["user"], line["status"]) for line in site.console.audit()[-2:]] == [("admin", 413)] * 2
    site.root.refused(
        413, "TooLarge", "PUT", ann, b"{}".ljust(8 * MIB)
    )  # a client that reads only at the end
    assert site.root("PUT", ann, b'{"lastName": "Whole"}'.ljust(MIB))["lastName"] == "Whole"
    assert site.root("PUT", ann, iter([b'{"lastName": ', b'"Chunked"}']))["lastName"] == "Chunked"


@pytest.mark.parametrize(
    ("request_line", "body", "message"),
    [
        ("PUT ANN", None, "body: has no value"),
        ("PUT ANN", [], "body: must be a mapping"),
        ("PUT ANN", f"password={SECRET}".encode(), "body: is not valid JSON"),
        ("PUT ANN", b"[" * 100_000, "body: is nested over"),
        ("PUT ANN", b'{"groups": ' + b"[" * 50 + b"]" * 50 + b"}", "groups: is nested over"),
        ("PUT ANN", {"groups": [0] * 300_000}, "body: has more than 50000 values"),
        ("PUT ANN", b'{"enabled": true, "enabled": false}', "enabled: is repeated"),
        ("PUT ANN", f'{{"password": "{SECRET}é"}}'.encode("latin-1"), "password: is not valid text"),
        ("PUT ANN", {"password": f"{SECRET}\0"}, "password: has a NUL"),
        ("PUT ANN", {"password": [SECRET]}, "password: must be text"),
        ("PUT ANN", {"password": SECRET * 200}, "password: is longer than 1024"),
        ("PUT ANN", {"Password": SECRET}, "Password: is not a known field"),
        ("PUT ANN", {"first_name": "x"}, "first_name: is not a known field"),
        ("PUT ANN", {"enabled": "false"}, "enabled: must be true or false"),
        ("PUT ANN", {"enabled": 0}, "enabled: must be true or false"),
        ("PUT ANN", {"uuid": "other"}, "uuid: differs"),
        ("PUT ANN/groups", b"null", "body: has no value"),
        ("PUT ANN/groups", ["x", 1], "[1]: must be text"),
        ("PUT ANN/resetpassword", {"value": SECRET, "temporary": "no"}, "temporary: must be true or false"),
        ("PUT ANN/actionemails", ["VERIFY_EMAIL"], "[0]: must be 'UPDATE_PASSWORD'"),
        ("POST users", user_body("new", email=None, password=SECRET), "email: is required"),
        ("POST roles", role_body("new", url("/x", "write")), "urlRules[0].permissions: must be"),
        ("PUT passwordpolicy", {"length": 1.5}, "length: must be a whole number"),
        ("PUT passwordpolicy", b'{"length": NaN}', "length: must be a whole number"),
        ("PUT passwordpolicy", {"length": 2**31}, "length: must be at most"),
        ("DELETE ANN?dryRun", None, "dryRun: must be true or false"),
        ("DELETE ANN?dry-run=true", None, "dry-run: is no parameter"),
        ("DELETE ANN?dryRun=true&dryRun=false", None, "dryRun: must be given once"),
        (f"PUT ANN/resetpassword?value={SECRET}", {"value": SECRET}, "value: is no parameter"),
        ("GET users?max=all", None, "max: must be a whole number"),
        ("GET users?search=%00", None, "search: must be given once, and have no NUL"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_request_is_refused_by_its_field_before_keycloak_is_asked(
    site, ann, request_line, body, message
):
    method, path = request_line.replace("ANN", ann).split()
    before = len(site.keycloak.requests())
    said = site.root.refused(400, "Invalid", method, path, body)
    assert said.startswith(message)
    assert SECRET not in said
    assert [path for _, path in site.keycloak.requests()[before:] if ann in path] == []


def test_a_password_that_is_refused_further_on_is_not_repeated(site, ann, directory):
    auth = {"bindDN": "cn=nobody", "bindCredential": SECRET}
    in_url = directory.url.replace("//", f"//me:{SECRET}@")
    site.root("PUT", "passwordpolicy", {"length": 12})
    for method, path, body in (
        ("PUT", f"{ann}/resetpassword", {"value": SECRET}),
        ("PUT", ann, {"password": SECRET}),
        ("POST", "users", user_body("new", password=SECRET)),
        ("POST", "federationprovidertest", {"action": "authentication", "url": directory.url, "auth": auth}),
        ("POST", "federationprovidertest", {"action": "connection", "url": in_url}),
        ("POST", "federationproviders", provider_body(directory, url=in_url)),
        (
            "POST",
            "federationproviders",
            provider_body(directory, auth=auth | {"bindCredential": f"${{{SECRET}}}"}),
        ),
    ):
        assert SECRET not in site.root.refused(400, "Invalid", method, path, body)
    for path, body in (
        ("users", user_body("new", password=SECRET * 2)),
        ("federationproviders", provider_body(directory, auth=auth)),
    ):
        assert SECRET not in str(site.root("POST", f"{path}?dryRun=true", body))
    assert SECRET not in site.console.log()


@pytest.mark.parametrize("headers", [{}, FORM, {"Content-Type": "text/plain; charset=iso-8859-1"}], ids=str)
def test_a_body_is_json_whatever_curl_calls_it(site, ann, headers):
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        name = f"René {len(headers)} {encoding}"
        answer = site.root.send("PUT", ann, f'{{"firstName": "{name}"}}'.encode(encoding), headers)
        assert (answer.body["firstName"], answer.headers["Content-Type"]) == (name, "application/json")


def test_gos_nulls_and_empty_names_change_nothing(site, ann):
    root = site.root
    root.add_role("kept", url("/kept"))
    group = f"groups/{root('POST', 'groups', {'name': 'kept', 'roles': ['kept'], 'users': ['ann']})['uuid']}"
    for path, zeros in (
        (ann, {"uuid": "", "username": "", "password": "", "maxSessions": 0, "status": {}}),
        (group, {"uuid": "", "name": "", "isFederated": False}),
        ("passwordpolicy", {"hashingAlgorithm": ""}),
    ):
        before = root("GET", path)
        root("PUT", path, dict.fromkeys(before) | zeros)
        assert root("GET", path) == before


def test_terraform_gets_back_what_it_sent(site, ann, directory):
    def echoed(collection, body, key="uuid"):
        made = site.root("POST", collection, body)
        for answer in (made, site.root("PUT", f"{collection}/{made[key]}", body)):
            assert {field: answer[field] for field in body} == body
        return made[key]

    role = role_body("echo", url("/b", "readWrite"), url("/a")) | {"namespace": "", "tableRules": []}
    echoed("roles", role, "name")
    groups = sorted((site.root.add_group(name) for name in ("one", "two")), reverse=True)
    user = user_body("Zoe", groups=groups, maxSessions=0)
    del user["password"]
    echoed("users", user)
    echoed("groups", {"name": "Echo", "description": "", "roles": ["echo"], "users": ["Zoe", "ann"]})
    no_groups = {"groupLDAPDN": "", "NameLDAPAttribute": "", "objectClasses": ""}
    zeros = {"timeout": 0, "periodicSyncSecs": 0, "userSearchFilter": "", "groupSupport": no_groups}
    provider = provider_body(directory, "Echo", vendor="OpenLDAP", **zeros)
    del provider["auth"]
    path = f"federationproviders/{echoed('federationproviders', provider)}"
    stored = site.root("GET", path)
    assert (stored["timeout"], stored.get("groupSupport")) == (5000, None)
    site.root("DELETE", path)


def test_a_path_names_one_thing_and_nothing_else_of_keycloaks(site, ann):
    uuid, before = ann.removeprefix("users/"), len(site.keycloak.requests())
    odd = ("count", "profile", uuid.upper(), f"f:{uuid}:ann", "*", "é", "a b", "%", "x" * 300)
    for kind in ("users", "groups", "roles", "federationproviders"):
        for name in odd:
            for method in ("GET", "DELETE"):
                site.root.refused(404, "NotFound", method, f"{kind}/{quote(name)}")
    for name in ("..", f"{uuid}/..", f"../users/{uuid}", f"{uuid}?x", f"{uuid}#", f"{uuid};x", ""):
        site.root.refused(400, "Invalid", "POST", f"{ann}/groups", [name])
    for path in (f"{ann}/..", f"{ann}%2Fgroups", f"{ann}%3F", "users/%2e%2e", "users/%ff"):
        assert site.root.refused(403, "Forbidden", "DELETE", path).startswith("the path ")
    asked = site.keycloak.requests()[before:]
    assert [path for method, path in asked if method == "DELETE" or re.search(r"\.\.|%|;", path)] == []
    assert site.root.send("PATCH", ann).headers["Allow"] == "DELETE, GET, PUT"


def test_text_stays_text_in_keycloaks_paths_and_searches(site, ann):
    names = ["a%b", "a_b", "a*b", "a?b#c", "a\\b", 'a"b', "a&max=0", "a+b c", "%2e%2e", "${a.b}", "a😀"]
    made = {name: site.root.add_group(name) for name in names}
    site.root("POST", f"{ann}/groups", list(made.values()))
    assert {f"/{name}" for name in names} <= set(site.groups_of("ann"))
    for name, uuid in made.items():
        found = site.root("GET", f"groups?{urlencode({'search': name})}")
        assert [(group["uuid"], group["name"], group["users"]) for group in found] == [(uuid, name, ["ann"])]
    for name, uuid in made.items():
        site.root("DELETE", f"groups/{uuid}")
        assert name not in [group["name"] for group in site.admin("GET", "groups")]


def test_text_stays_text_in_ldap_filters(site, directory):
    directory.add_users(["dora", "dan"], "own")
    odd = {"cn": "odd", "uid": "d*(a)\\", "sn": "Odd", "givenName": "Odd", "mail": "d*@example.org"}
    directory.modify(entry(f"cn=odd,{PEOPLE}", objectClass="inetOrgPerson", **odd))
    uuid = site.root("POST", "federationproviders", provider_body(directory))["uuid"]

    def names(**query):
        return [user["username"] for user in site.root("GET", f"users?{urlencode(query)}")]

    for text in ("*", "d*", "d*n", "*)(uid=*", "dora)(|(uid=*", ")(", "\\", "\\64ora", "dora\\", '"dora"'):
        assert names(username=text) == names(email=text) == names(email=f"{text}x@example.org") == [], text
        assert "no user" in site.root.refused(
            400, "Invalid", "POST", "groups", {"name": "x", "users": [text]}
        )
    # Keycloak imports whom a filter finds.
    assert site.admin("GET", "users?emailVerified=false&username=dora") == []
    assert names(username=odd["uid"]) == names(email=odd["mail"]) == [odd["uid"]]
    for text in ("*", "d*", "(a)", "\\"):
        assert names(search=text) == [odd["uid"]], text
    for text in ("d*n", "*)(uid=*", ")(", "\\64ora", '"dora"', "d_ra", "d%a", "id:dora", "username:dora"):
        assert names(search=text) == [], text
    assert names(search="DORA") == ["dora"]
    site.root("DELETE", f"federationproviders/{uuid}")


def test_a_directory_is_blamed_when_it_is_at_fault_and_only_then(site, directory):
    root = site.root
    assert root("GET", "users?username=a%01") == root("GET", "users?email=a%1F") == []
    assert "no user" in root.refused(400, "Invalid", "POST", "groups", {"name": "x", "users": ["a\x04"]})

    provider = root("POST", "federationproviders", provider_body(directory, "baseless", userDN="B"))
    assert "directory baseless" in root.refused(503, "Incomplete", "POST", "users", user_body("unasked"))
    root("DELETE", f"federationproviders/{provider['uuid']}")


def test_text_stays_text_in_the_audit_log(site):
    text = '"}\n{"user": "forged"}\r\x1b[2J\x85\u2028'
    before = len(site.console.log())
    site.root("POST", "roles", {"name": "audited", "description": text})
    site.root.refused(400, "Invalid", "POST", "roles", {"name": "audited", text: text})
    site.root.refused(403, "Forbidden", "DELETE", f"roles/{quote(text)}")
    assert site.console.send("DELETE", '/core/admin/roles/"}' + "x" * 5000).status == 401
    written = site.console.log()[before:]
    lines = [json.loads(line) for line in written.splitlines() if line.startswith("{")]
    assert [line["user"] for line in lines] == ["admin", "admin", "admin", None]
    assert lines[0]["after"]["description"] == text
    assert len(lines[3]["request"]) == 1024
    assert written.replace("\n", "").isprintable()


def test_a_login_that_keycloak_would_fail_at_is_told_the_cure(site, ann):
    token, logout = openid_path(site), openid_path(site, "logout")
    form = "grant_type=password&client_id=eda&username=ann&password="
    unescaped = site.console.send("POST", token, None, f"{form}100%{SECRET}".encode(), FORM)
    assert (unescaped.status, "--data-urlencode" in unescaped.body["message"]) == (400, True)
    for headers in ({}, {"Content-Type": "nonsense", "Accept": "nonsense"}):
        sent = f"{form}{PASSWORD}".encode()
        eventually(lambda s=sent, h=headers: site.console.send("POST", token, None, s, h).status == 200, 5)
    for body in (b"", b"client_id=eda&refresh_token=", b'{"refresh_token": "x"}'):
        assert (
            site.console.send("POST", logout, None, body, FORM).body["message"].startswith("refresh_token:")
        )


def test_only_a_trusted_proxy_can_name_the_clients_address(site):
    uuid = site.root.add_user("remote")
    claimed = {"X-Forwarded-For": "10.1.2.3", "Forwarded": "for=10.1.2.3", "X-Real-IP": "10.1.2.3"}
    claimed |= {"X-Forwarded-Host": "elsewhere.example", "X-Forwarded-Proto": "https"}
    heard = []
    with pytest.MonkeyPatch.context() as patch:
        # What the front sends on to Keycloak, which itself reads only one kind of these headers.
        request = http.client.HTTPConnection.request

        def noting(connection, method, path, body=None, headers=None):
            if b"username=remote" in (body or b"") and connection.port != site.port:
                heard.append(headers)
            request(connection, method, path, body, headers or {})

        patch.setattr(http.client.HTTPConnection, "request", noting)
        remote = site.log_in("remote", headers=claimed)
    sent = {name: value for name, value in heard[-1].items() if name.lower() in map(str.lower, claimed)}
    assert sent == {"X-Forwarded-For": HOST, "Forwarded": f"for={HOST}"}
    assert site.keycloak.claims(remote.tokens)["iss"] == site.issuer
    assert [session["ipAddress"] for session in site.root("GET", f"users/{uuid}/sessions")] == [HOST]
    site.root("POST", f"users/{uuid}/logout", None, claimed)
    assert site.console.audit()[-1]["address"] == HOST


def test_schemathesis_finds_no_failure(site, directory):
    fuzzer = Fuzzer(site, directory)
    fuzzer.run(examples=5, number=14)
    assert fuzzer.failures == []
    assert len(fuzzer.successes) > 40


def test_a_client_that_stalls_is_dropped(stalled):
    received = {name: client.makefile("rb").read() for name, client in stalled.items()}
    assert received["nothing"] == received["headers"] == b""
    assert received["body"].startswith(b"HTTP/1.1 400 ")


def test_a_stop_lets_a_write_finish(site, ann):
    """Last, since it ends the console."""
    arrived, released = threading.Event(), threading.Event()

    def hold(method, path, _body):
        if method == "PUT" and path.endswith(ann):
            arrived.set()
            released.wait(30)

    site.keycloak.front.refuse = hold
    with ThreadPoolExecutor() as pool, socket.create_connection((HOST, site.port)) as idle:
        idle.sendall(b"GET /")
        writing = pool.submit(site.root, "PUT", ann, {"lastName": "Finished"})
        assert arrived.wait(30)
        site.console.process.terminate()
        eventually(lambda: site.console.probe("/healthz") == 0)
        released.set()
        assert writing.result()["lastName"] == "Finished"
        assert site.console.process.wait(10) == 0
    assert site.console.audit()[-1]["answer"] == "done"
