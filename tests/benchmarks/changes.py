"""Roles and bindings change on the cluster while the authorizer is under load."""

import time

from benchmarks.load import SERVER_CORE, Load, on_core, write_requests
from benchmarks.row import Row
from benchmarks.traffic import ROLES, always_allowed, bindings
from testbed.authorizer_process import AuthorizerProcess
from testbed.cache import create, read_cache
from testbed.objects import identity
from testbed.roles import role, url
from testbed.wait import eventually

_GROUPS, _ROUNDS = 20, 5
_PATH = "/core/changing"
_ROLE = role("changing", url(_PATH))
_BINDING = identity("UserGroup", "changing", roles=["changing"])
_STEPS = (
    ("role", _ROLE, role("changing", url(_PATH, "none"))["spec"], 403),
    ("role", _ROLE, _ROLE["spec"], 200),
    ("binding", _BINDING, {"roles": []}, 403),
    ("binding", _BINDING, _BINDING["spec"], 200),
)


def under_change(stage, issuer):
    stage.fill(ROLES)
    cluster = stage.cluster
    groups = bindings(_GROUPS)
    tokens = [issuer.token(f"/group-{group}", "/changing") for group in range(_GROUPS)]
    file = write_requests(stage.folder / "allowed.requests", always_allowed(tokens))
    with on_core(SERVER_CORE):
        server = AuthorizerProcess(stage.folder, "--issuer", issuer.url, KUBECONFIG=cluster.kubeconfig)
    with server, stage.operator():
        create(cluster, *groups, _ROLE, _BINDING)
        server.wait_until(lambda: server.forward(tokens[0], _PATH).status == 200)
        eventually(lambda: len(read_cache(cluster)["groups"]) > _GROUPS)
        took = {"role": [], "binding": []}
        with Load(server.port, file) as load:
            for what, *step in _STEPS * _ROUNDS:
                time.sleep(0.1)
                took[what].append(_seconds_to_count(cluster, server, tokens[0], *step))
            outcome = load.stop()
        for obj in (*groups, _ROLE, _BINDING):
            assert cluster.request("DELETE", _path(obj))[0] == 200
        eventually(lambda: "changing" not in read_cache(cluster)["roles"])
    assert outcome.answered > 1000, outcome
    yield Row("authorizer: failed requests while the policy changes", "", outcome.failures(200), at_most=0)
    for what, seconds in took.items():
        yield Row(f"authorizer: slowest changed {what} to count", "ms", max(seconds), at_most=1)


def _seconds_to_count(cluster, server, token, obj, spec, status):
    assert server.forward(token, _PATH).status != status
    started = time.monotonic()
    assert cluster.request("PATCH", _path(obj), {"spec": spec})[0] == 200
    while server.forward(token, _PATH).status != status:
        assert time.monotonic() - started < 30, "the change never counts"
        time.sleep(0.005)
    return time.monotonic() - started


def _path(obj):
    meta = obj["metadata"]
    return f"/apis/{obj['apiVersion']}/namespaces/{meta['namespace']}/{obj['kind'].lower()}s/{meta['name']}"
