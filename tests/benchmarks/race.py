"""Our operator and the bare one, started in turns on the same roles."""

import itertools
import re
import sys
import time
from collections import defaultdict
from pathlib import Path
from statistics import median

from benchmarks.client import Client
from benchmarks.flips import Contents, Flips
from benchmarks.row import Row
from benchmarks.timing import wait_until_idle
from benchmarks.workload import namespace_of, numbered_role
from rolekeeper.api.names import RULE_CACHE
from rolekeeper.kube.resources import CONFIG_MAPS
from testbed.processes import Server
from testbed.tools import environment

_BARE = "bare"
_PROBES = 15
_IDLE_SECONDS = 0.3  # longer than the operator's pause between flips
_serial = itertools.count()  # a name that was used before would find its shard still there


def race(stage, roles, rounds, latency_target):
    stage.fill(roles)
    ours, bare = defaultdict(list), defaultdict(list)
    for _ in range(rounds):
        run_ours(stage, ours)
        _run_bare(stage, bare)
    for work, unit, figure, target in (
        ("new role to published cache", "ms", "latency", latency_target),
        ("restart to ready", "s", "start", 2),
        ("peak memory", "MiB", "memory", 1.25),
    ):
        medians = median(ours[figure]), median(bare[figure])
        yield Row(f"{work}, {roles:,} roles", unit, *medians, "bare kopf", at_most=target)


def run_ours(stage, figures):
    """Adds to the lists `start`, `latency` and `memory`."""
    cluster = stage.cluster
    operator = cluster.start_operator(wait=False)
    figures["start"].append(seconds_until(operator, lambda: operator.probe("/readyz") == 200))
    assert operator.metric("rolekeeper_roles", state="ready") > stage.roles, "ready, but not with every role"
    with Client(cluster) as client, Flips(cluster, RULE_CACHE) as flips:
        caused = _create_probes(operator, client, flips, figures)
        figures["memory"].append(peak_mebibytes(operator))
        contents = Contents(client, cluster.namespace)
        for probe, flip in caused:
            assert f"{namespace_of(0)}:{probe['metadata']['name']}" in contents.roles(flip)
            client.delete(probe)
        while any("probe" in reference for reference in contents.roles(flips.next())):
            pass  # so that the next start finds the cache up to date
    operator.stop()


def _run_bare(stage, figures):
    cluster = stage.cluster
    cluster.request(
        "POST", CONFIG_MAPS.path(cluster.namespace), {"metadata": {"name": _BARE}, "data": {"a": ""}}
    )
    log_file = stage.folder / "bare.log"
    log_file.unlink(missing_ok=True)
    script = Path(__file__).with_name("bare_operator.py")
    command = [sys.executable, "-P", script, cluster.namespace, _BARE, str(stage.roles)]
    operator = Server(command, log_file, environment(KUBECONFIG=cluster.kubeconfig))
    try:
        figures["start"].append(seconds_until(operator, lambda: "has every role" in operator.log()))
        with Client(cluster) as client, Flips(cluster, _BARE) as flips:
            caused = _create_probes(operator, client, flips, figures)
            figures["memory"].append(peak_mebibytes(operator))
            for probe, flip in caused:
                assert flip.data["changed"] == probe["metadata"]["name"]
                client.delete(probe)
    finally:
        operator.kill()


def seconds_until(server, ready):
    """Call it as soon as the process exists."""
    started = time.monotonic()
    while not ready():
        assert server.process.poll() is None, server.log()
        assert time.monotonic() - started < 300, server.log()
        time.sleep(0.02)
    return time.monotonic() - started


def _create_probes(operator, client, flips, figures):
    wait_until_idle(operator)  # after a start, ours goes through every role's status
    caused = []
    for number in range(_PROBES):
        probe = numbered_role(number, f"probe-{next(_serial)}")
        time.sleep(_IDLE_SECONDS)
        started = time.time()
        client.create(probe)
        caused.append((probe, flip := flips.next()))
        figures["latency"].append(flip.at - started)
    return caused


def peak_mebibytes(server):
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+) kB", status)[1]) / 1024
