"""Revocations among 10,000 roles, while the API server throttles a tenth of the operator's requests."""

import random
import time

from benchmarks.client import Client
from benchmarks.flips import Contents, Flips
from benchmarks.row import Row
from benchmarks.workload import namespace_of, numbered_role
from rolekeeper.api.names import RULE_CACHE
from testbed.proxy import Proxy, throttled
from testbed.wait import eventually

_REVOKED = {f"{namespace_of(0)}:revoked-{n}": numbered_role(n, f"revoked-{n}") for n in range(20)}


def rows(stage):
    stage.fill(10_000)
    cluster, dice, took = stage.cluster, random.Random(0), []

    async def throttle(_request):
        return throttled(1) if dice.random() < 0.1 else None

    with Proxy(cluster.control_plane) as proxy, Client(cluster) as client:
        for role in _REVOKED.values():
            client.create(role)
        proxy.intercept = throttle
        operator = cluster.start_operator(env=proxy.environment(cluster), wait=False)
        eventually(lambda: operator.metric("rolekeeper_leader") and operator.probe("/readyz") == 200, 300)
        contents = Contents(client, cluster.namespace)
        with Flips(cluster, RULE_CACHE) as flips:
            for reference, role in _REVOKED.items():
                proxy.end_watches("roles")  # as the server does now and then, so that it may be refused
                started = time.time()
                client.delete(role)
                while reference in contents.roles(flip := flips.next()):
                    pass
                took.append(flip.at - started)
        operator.stop()
    yield Row("slowest revocation, 10,000 roles, 10% of requests throttled", "s", max(took), at_most=10)
