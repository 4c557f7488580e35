"""1,000 roles applied at once, with revocations among them."""

import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

from benchmarks.client import Client
from benchmarks.flips import Contents, Flips
from benchmarks.row import Row
from benchmarks.workload import namespace_of, numbered_role
from rolekeeper.api.names import ADMINISTRATOR, RULE_CACHE
from testbed.cache import cache_with
from testbed.wait import eventually

_REVOKED = {f"{namespace_of(0)}:revoked-{n}": numbered_role(n, f"revoked-{n}") for n in range(20)}
_CREATED_PER_REVOCATION = 49  # to the very end, where a flip rewrites the most shards


def rows(stage):
    assert stage.roles == 0, "this group must be the first to use the cluster"
    cluster = stage.cluster
    cluster.ensure_namespace(namespace_of(0))
    with stage.operator() as operator, Client(cluster) as client:
        for role in _REVOKED.values():
            client.create(role)
        cache_with(cluster, *_REVOKED)
        with Flips(cluster, RULE_CACHE) as flips:
            revoked_at = _revoke_during_burst(stage, client)
            eventually(lambda: operator.metric("rolekeeper_roles", state="ready") == stage.roles + 1)
            time.sleep(1)  # for the last flip to reach us
            contents = Contents(client, cluster.namespace)
            published = [(flip.at, contents.roles(flip)) for flip in flips.so_far()]
        stage.wait_for_statuses()
    slowest, asked, roles_then = max(_outcome(published, *revocation) for revocation in revoked_at.items())
    writes = _writes(cluster)
    flipped = [at for at, target in writes if target.get("name") == RULE_CACHE]
    busiest = max(sum(start <= at < start + 1 for at in flipped) for start in flipped)
    yield Row("1,000 roles at once: most flips in a second", "", busiest, at_most=5)
    yield Row("1,000 roles at once: slowest revocation", "ms", slowest, at_most=1)
    reported = {f"{t['namespace']}:{t['name']}": at for at, t in writes if t["resource"] == "roles"}
    statuses = max(reported[reference] for reference in roles_then - {ADMINISTRATOR, *_REVOKED}) - asked
    yield Row("the same, ahead of status writes", "ms", slowest, statuses, "those writes", at_most=1)


def _outcome(published, reference, asked):
    """How long a revocation took, when it was asked for, and the roles that were published with it."""
    at, roles = next((at, roles) for at, roles in published if reference not in roles)
    return at - asked, asked, roles


def _revoke_during_burst(stage, client):
    """When each was asked for."""
    revoked_at, created = {}, threading.Semaphore(0)
    with ThreadPoolExecutor(1) as pool:
        burst = pool.submit(stage.create_roles, 1000, created.release)
        for reference, role in _REVOKED.items():
            for _ in range(_CREATED_PER_REVOCATION):
                assert created.acquire(timeout=60), burst.exception()
            revoked_at[reference] = time.time()
            client.delete(role)
        burst.result()
    return revoked_at


def _writes(cluster):
    """By the API server's clock, since delays on the way to a reader bunch them."""
    entries = map(json.loads, cluster.control_plane.audit_log.read_text().splitlines())
    return [
        (datetime.fromisoformat(entry["requestReceivedTimestamp"]).timestamp(), entry["objectRef"])
        for entry in entries
        if entry["verb"] in ("update", "patch")
    ]
