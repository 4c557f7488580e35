"""Report Pods as ready, as a kubelet would, so that a rollout can finish. No container runs."""

import threading
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

from testbed.cluster import PODS


def report_ready(cluster, pod_name):
    now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    ready = {
        "phase": "Running",
        "conditions": [{"type": "Ready", "status": "True", "lastTransitionTime": now}],
    }
    cluster.request("PATCH", f"{PODS.path(cluster.namespace, pod_name)}/status", {"status": ready})


def report_pods_ready(cluster):
    """Once, for every Pending Pod of the base namespace."""
    for pod in cluster.list(PODS):
        if pod["status"]["phase"] == "Pending":
            report_ready(cluster, pod["metadata"]["name"])


@contextmanager
def pods_become_ready(cluster):
    """The same, in the background, for as long as the block runs."""
    done = threading.Event()

    def report():
        while not done.wait(0.3):
            with suppress(OSError, AssertionError):  # the API server may be restarting
                report_pods_ready(cluster)

    thread = threading.Thread(target=report)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
