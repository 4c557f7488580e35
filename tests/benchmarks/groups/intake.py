"""What one changed role costs the authorizer, among few roles and among many."""

import http.client
import itertools
import time
from contextlib import closing
from statistics import median

from benchmarks.load import SERVER_CORE, Load, on_core, write_requests
from benchmarks.row import Row
from benchmarks.timing import cpu_seconds_so_far, in_turns
from benchmarks.traffic import GROUPS, always_allowed, bindings
from benchmarks.workload import numbered_role
from rolekeeper.kube.resources import ROLES, USER_GROUPS
from testbed.authorizer_process import AuthorizerProcess
from testbed.cache import create
from testbed.issuer import Issuer
from testbed.processes import HOST

_CHANGES, _ROUNDS, _SECONDS, _CHANGES_IN_A_RUN = 21, 5, 2, 7
_PAUSE = 0.25  # a little more than the operator's own between flips
_serial = itertools.count()


def rows(stage):
    stage.fill(1000)
    groups = bindings(GROUPS)
    create(stage.cluster, *groups)
    with Issuer() as issuer:
        (few, _), (many, p99) = _figures(stage, issuer, 1000), _figures(stage, issuer, 10_000)
    for group in groups:
        stage.cluster.request("DELETE", USER_GROUPS.path(**group["metadata"]))
    yield Row(
        "authorizer: CPU time of a changed role, 10,000 roles", "ms", many, few, "at 1,000", at_most=1.5
    )
    yield Row(
        "authorizer: p99 under change, 10,000 roles",
        "ms",
        p99["changing"],
        p99["resting"],
        "at rest",
        at_most=2,
    )


def _figures(stage, issuer, roles):
    stage.fill(roles)
    tokens = [issuer.token(f"/group-{group}") for group in range(GROUPS)]
    file = write_requests(stage.folder / "allowed.requests", always_allowed(tokens))
    with stage.operator():
        with on_core(SERVER_CORE):
            server = AuthorizerProcess(
                stage.folder, "--issuer", issuer.url, KUBECONFIG=stage.cluster.kubeconfig
            )
        with server:
            server.wait_ready()
            cost = median(_cost_of_a_change(stage.cluster, server, tokens[:40]) for _ in range(_CHANGES))
            assert _policies_used(server) > _CHANGES
            _p99(server, file)  # which indexes each subject
            p99 = in_turns(
                _ROUNDS,
                resting=lambda: _p99(server, file),
                changing=lambda: _p99(server, file, stage.cluster),
            )
            assert (
                _policies_used(server) > _CHANGES + _ROUNDS * _CHANGES_IN_A_RUN * 0.8
            )  # a few may share a flip
            return cost, p99


def _change(cluster):
    """Of a role that a caller holds."""
    serial = next(_serial)
    role = numbered_role(serial * 37 % 1000)
    role["spec"]["urlRules"][-1]["path"] += f"/{serial}"
    assert cluster.request("PATCH", ROLES.path(**role["metadata"]), {"spec": role["spec"]})[0] == 200
    time.sleep(_PAUSE)


def _policies_used(server):
    return server.log().count(" is in use")


def _cost_of_a_change(cluster, server, tokens):
    """With what it adds to each caller's next request."""

    def cost_of_asking():
        before = cpu_seconds_so_far(server)
        with closing(http.client.HTTPConnection(HOST, server.port)) as connection:
            for method, path, headers, _ in itertools.islice(always_allowed(tokens), 0, 5 * len(tokens), 5):
                connection.request(method, path, headers=headers)
                assert connection.getresponse().read() == b""
        return cpu_seconds_so_far(server) - before

    at_rest, before = cost_of_asking(), cpu_seconds_so_far(server)
    _change(cluster)
    cost_of_asking()
    return cpu_seconds_so_far(server) - before - at_rest


def _p99(server, file, changing=None):
    with Load(server.port, file, seconds=_SECONDS) as load:
        for _ in range(_CHANGES_IN_A_RUN) if changing else ():
            _change(changing)
        outcome = load.wait()
    assert not outcome.failures(200), outcome
    return outcome.p99
