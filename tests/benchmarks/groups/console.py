"""The REST API against its requests to Keycloak, the Users page, and a role's way to the authorizer."""

import http.client
import json
import re
import time
from contextlib import ExitStack, closing
from functools import partial
from timeit import timeit

from benchmarks.direct import Direct, start_keycloak
from benchmarks.row import Row
from benchmarks.timing import in_turns
from rolekeeper.kube.resources import CLUSTER_ROLES
from testbed.admin_api import ConsoleSite, role_body
from testbed.browser import Browser
from testbed.front import Front
from testbed.keycloak_server import TESTER
from testbed.processes import HOST
from testbed.realm import Realm
from testbed.roles import url
from testbed.wait import eventually

_FEW, _MANY = 1000, 10_000
_ROUNDS, _WARM_UP = 101, 200
_IMPORTED_AT_ONCE = 250
_FILTERS = {"by name": "users?username=user-00500", "by search": "users?search=user-0050"}


def rows(stage):
    stage.fill(10_000)
    with ExitStack() as stack:
        server = start_keycloak(stage.folder, stack)
        few, many = (_site(stage.cluster, server, users, stack) for users in (_FEW, _MANY))
        many.start(console=many.values["console"], resync="1h")
        stack.callback(many.operator.stop)
        yield from _reads(few, many, server, stack)
        yield from _users_page(few, many)
        yield _enforcement(many)


def _site(cluster, server, users, stack):
    """With a console, and no operator running."""
    site = ConsoleSite(cluster, Realm(Direct(server), f"users-{users}"))
    site.open(keycloak={"resync": "1h"})
    stack.callback(site.console.kill)
    site.root.add_group(f"staff-{users}")
    site.operator.stop()
    for start in range(0, users, _IMPORTED_AT_ONCE):
        names = (f"user-{number:05}" for number in range(start, start + _IMPORTED_AT_ONCE))
        profile = {"firstName": "First", "lastName": "Last", "enabled": True, "groups": [f"/staff-{users}"]}
        batch = [{"username": name, "email": f"{name}@example.com", **profile} for name in names]
        site.admin("POST", "partialImport", {"users": batch})
    site.root = site.log_in("admin", site.admin_password())
    return site


def _reads(few, many, server, stack):
    def paths(site):
        listed = {f"list users {how}": path for how, path in _FILTERS.items()}
        return {"read one user": f"users/{site.root.user('user-00500')['uuid']}", **listed}

    connect = partial(_connection, stack)
    ours_few, ours_many, direct = connect(few.port), connect(many.port), connect(server.port)
    few.keycloak.master("PUT", "/master", {"accessTokenLifespan": 1800})
    token = few.keycloak.token("master", grant_type="client_credentials", **TESTER)[1]["access_token"]
    for (work, among_few), among_many in zip(paths(few).items(), paths(many).values(), strict=True):
        among_few, among_many = (f"/core/admin/{path}" for path in (among_few, among_many))
        contenders = {
            "few": partial(_seconds, ours_few, few.root.token, [among_few]),
            "many": partial(_seconds, ours_many, many.root.token, [among_many]),
            "direct": partial(_seconds, direct, token, _sent_for(few, server, among_few)),
        }
        in_turns(_WARM_UP, **contenders)
        took = in_turns(_ROUNDS, **contenders)
        yield Row(f"API: {work}", "ms", took["few"], took["direct"], "straight to Keycloak", at_most=2)
        yield Row(f"API: {work}, 10,000 users", "ms", took["many"], took["few"], "at 1,000", at_most=1.3)


def _connection(stack, port):
    return stack.enter_context(closing(http.client.HTTPConnection(HOST, port, timeout=60)))


def _sent_for(site, server, path):
    """What a console asks of Keycloak for that path, as a second one shows it through a front."""
    sent = []
    with Front(lambda: server.port) as front:
        values = site.values | {"keycloak": site.values["keycloak"] | {"url": front.url}}
        with site.cluster.console(values) as console:
            console.wait_ready()
            assert console.send("GET", path, site.root.token).body  # which logs it in
            front.refuse = lambda _method, asked, _body: sent.append(asked)
            console.send("GET", path, site.root.token)
    return sent


def _seconds(connection, token, paths):
    started = time.perf_counter()
    for path in paths:
        connection.request("GET", path, headers={"Authorization": f"Bearer {token}"})
        response = connection.getresponse()
        answer = json.loads(response.read())
        assert response.status == 200, answer
    return time.perf_counter() - started


def _users_page(few, many):
    def load(site, cookies, path="/users"):
        answer = site.console.send("GET", path, headers={"Cookie": cookies})
        assert answer.status == 200, answer.body
        return answer.body

    loads = {name: partial(load, site, _login_cookies(site)) for name, site in (("few", few), ("many", many))}
    contenders = {name: partial(timeit, one, number=1) for name, one in loads.items()}
    in_turns(_WARM_UP // 10, **contenders)
    took, page = in_turns(_ROUNDS // 2, **contenders), loads["many"]()
    assert page.count("Select user-") >= 24, page
    files = [loads["many"](path) for path in set(re.findall('"(/static/[^"]+)"', page))]
    yield Row("Users page, 10,000 users", "ms", took["many"], took["few"], "at 1,000", at_most=1.3)
    yield Row(
        "Users page: all that it loads", "KB", len("".join([page, *files]).encode()) / 1000, at_most=150
    )


def _login_cookies(site):
    def cookie(answer):
        return answer.headers["Set-Cookie"].partition(";")[0]

    begun = eventually(lambda: (answer := site.console.send("GET", "/login")).status == 303 and answer)
    browser = Browser(site.keycloak)
    browser.open(begun.headers["Location"])
    callback = browser.submit(username="admin", password=site.admin_password()).url
    ended = site.console.send(
        "GET", callback.removeprefix(site.console.url), headers={"Cookie": cookie(begun)}
    )
    return f"{cookie(begun)}; {cookie(ended)}"


def _enforcement(site):
    root, took = site.root, []
    root.add_role("moving", url("/start"))
    root.add_user("holder", root.add_group("holders", "moving"))
    token = site.log_in("holder").token
    with site.cluster.authorizer({"authorizer": {"enabled": True, "issuer": site.issuer}}) as authorizer:
        eventually(
            lambda: authorizer.probe("/readyz") == 200 and authorizer.forward(token, "/start").status == 200
        )
        for number in range(20):
            started = time.perf_counter()
            answer = site.console.send(
                "PUT", "/core/admin/roles/moving", root.token, role_body("moving", url(f"/{number}"))
            )
            assert answer.status == 200, answer.body
            eventually(lambda number=number: authorizer.forward(token, f"/{number}").status == 200)
            took.append(time.perf_counter() - started)
    # A later group counts the roles.
    assert site.cluster.request("DELETE", CLUSTER_ROLES.path(site.cluster.namespace, "moving"))[0] == 200
    return Row("API: slowest changed role to count, 10,000 roles", "ms", max(took), at_most=1)
