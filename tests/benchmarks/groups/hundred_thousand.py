"""Latency, restart and memory at 100,000 roles, beside those at 10,000."""

from collections import defaultdict
from statistics import median

from benchmarks.race import peak_mebibytes, run_ours, seconds_until
from benchmarks.row import Row
from testbed.authorizer_process import AuthorizerProcess
from testbed.issuer import Issuer


def rows(stage):
    few, many = _figures(stage, 10_000), _figures(stage, 100_000)
    for work, unit, figure, target in (
        ("new role to published cache", "ms", "latency", 2),
        ("restart to ready", "s", "start", None),
        ("peak memory", "MiB", "memory", None),
        ("authorizer: start to ready", "s", "authorizer's start", None),
        ("authorizer: peak memory", "MiB", "authorizer's memory", None),
    ):
        yield Row(f"{work}, 100,000 roles", unit, many[figure], few[figure], "at 10,000", at_most=target)


def _figures(stage, roles):
    stage.fill(roles)
    figures, kubeconfig = defaultdict(list), stage.cluster.kubeconfig
    run_ours(stage, figures)
    with (
        Issuer() as issuer,
        AuthorizerProcess(stage.folder, "--issuer", issuer.url, KUBECONFIG=kubeconfig) as server,
    ):
        figures["authorizer's start"].append(seconds_until(server, lambda: server.probe("/readyz") == 200))
        figures["authorizer's memory"].append(peak_mebibytes(server))
    return {name: median(samples) for name, samples in figures.items()}
