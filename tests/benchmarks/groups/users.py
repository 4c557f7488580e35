"""Applying Users, keeping them disabled, and searching for one. On a cluster of its own, with Keycloak."""

import http.client
import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from timeit import timeit

from benchmarks.client import Client
from benchmarks.direct import Direct, start_keycloak
from benchmarks.row import Row
from benchmarks.stage import Stage
from benchmarks.timing import in_turns, wait_until_idle
from rolekeeper.api.names import LEDGER
from rolekeeper.kube.resources import USERS
from testbed.front import Front
from testbed.keycloak_server import TESTER
from testbed.objects import identity
from testbed.processes import HOST
from testbed.realm import Realm
from testbed.site import Site

_FEW, _MANY, _ROUNDS, _CONNECTIONS = 300, 3000, 3, 4
_RESYNC = 30
_DISABLED_EVERY = 20


def rows(_stage):
    with Stage() as stage:
        server = start_keycloak(stage.folder, stage)
        many, few, plain = (
            Site(stage.cluster, Realm(Direct(server), name)) for name in ("many", "few", "plain")
        )
        many.start(resync="1h")
        many.state("User", "admin", "Synced")
        for site in (few, plain):
            site.keycloak.create()
        _plain_seconds(few, server)  # which warms Keycloak up too
        before = _ledger_writes(many)
        took = in_turns(
            _ROUNDS, ours=partial(_apply, many, _FEW), plain=partial(_plain_seconds, plain, server)
        )
        yield Row(
            "300 Users applied, until Keycloak has them",
            "s",
            took["ours"],
            took["plain"],
            "plain requests, one at a time",
            at_most=2.5,
        )
        yield Row("writes of the ledger for those 300", "", (_ledger_writes(many) - before) // _ROUNDS)
        many.operator.stop()
        with Front(lambda: server.port) as front:
            yield from _enabled_by_hand(Site(stage.cluster, Realm(front, "many")))
        yield _search(few, many)


def _profile(number):
    fields = {"firstName": "First", "lastName": "Last", "email": f"user-{number:05}@example.com"}
    return {"username": f"user-{number:05}", "enabled": number % _DISABLED_EVERY > 0, **fields}


def _ledger_writes(site):
    return sum(write.name == LEDGER for write in site.cluster.writes())


def _next_numbers(site, count):
    first = site.admin("GET", "users/count")
    return range(first, first + count)


def _plain_seconds(site, server):
    numbers, path = _next_numbers(site, _FEW), f"/admin/realms/{site.keycloak.realm}/users"
    token = site.keycloak.token("master", grant_type="client_credentials", **TESTER)[1]["access_token"]
    headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
    with closing(http.client.HTTPConnection(HOST, server.port, timeout=60)) as connection:
        started = time.monotonic()
        for number in numbers:
            connection.request("POST", path, json.dumps(_profile(number)).encode(), headers)
            response = connection.getresponse()
            assert (response.status, response.read()) == (201, b"")
        return time.monotonic() - started


def _apply(site, count):
    """The seconds until Keycloak has them. It returns once they have their statuses too."""
    numbers = _next_numbers(site, count)

    def create_share(first):
        with Client(site.cluster) as client:
            for profile in map(_profile, numbers[first::_CONNECTIONS]):
                client.create(identity("User", profile["username"], **profile), USERS)

    def ready():
        return site.operator.metric("rolekeeper_identity_objects", kind="User", state="Ready")

    started = time.monotonic()
    with ThreadPoolExecutor(_CONNECTIONS) as pool:
        list(pool.map(create_share, range(_CONNECTIONS)))
    site.operator.wait_until(lambda: site.admin("GET", "users/count") == numbers.stop, 600)
    took = time.monotonic() - started
    site.operator.wait_until(lambda: ready() == numbers.stop, 600)
    wait_until_idle(site.operator)
    return took


def _enabled_by_hand(site):
    site.start(resync=f"{_RESYNC}s")
    _apply(site, _MANY - site.admin("GET", "users/count"))
    waiting = [_profile(number)["username"] for number in range(_DISABLED_EVERY, _MANY, _MANY // 10)]
    paths = {name: f"users/{site.user(name)['id']}" for name in waiting}
    enabled_at, took, pause = {}, [], _RESYNC / len(waiting)
    started, requests_before = time.monotonic(), len(site.keycloak.requests())
    while waiting or enabled_at:
        assert time.monotonic() - started < 600, "they stay enabled"
        if waiting and time.monotonic() - started >= pause * (len(paths) - len(waiting)):
            site.edit_user(name := waiting.pop(), enabled=True)
            enabled_at[name] = time.monotonic()
        for name in [name for name in enabled_at if not site.admin("GET", paths[name])["enabled"]]:
            took.append(time.monotonic() - enabled_at.pop(name))
        time.sleep(0.25)
    rate = (len(site.keycloak.requests()) - requests_before) / (time.monotonic() - started)
    site.operator.stop()
    yield Row(
        "enabled by hand among 3,000 Users, until undone", "s", max(took), _RESYNC, "a resync", at_most=2
    )
    yield Row("requests to Keycloak meanwhile", "a second", rate, at_most=32)


def _search(few, many):
    def search(site):
        assert site.command("users", "list", "--search", "user-0020").count("user-0020") == 10

    contenders = {
        name: partial(timeit, partial(search, site), number=1)
        for name, site in (("few", few), ("many", many))
    }
    took = in_turns(7, **contenders)
    return Row("`users list --search`, 3,000 users", "s", took["many"], took["few"], "at 300", at_most=1.3)
