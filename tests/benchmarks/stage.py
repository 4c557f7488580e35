"""What the groups of one run share. The control plane starts when a group first asks for it."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from functools import cached_property
from pathlib import Path

from benchmarks.client import Client
from benchmarks.copies import store_copies
from benchmarks.workload import namespace_of, numbered_role
from rolekeeper.kube.resources import ROLES
from testbed.cluster import Cluster
from testbed.control_plane import ControlPlane

_CONNECTIONS = 4


class Stage(ExitStack):
    def __init__(self):
        super().__init__()
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="rolekeeper-bench-")))
        self.roles = 0

    @cached_property
    def cluster(self):
        folder = self.folder / "control-plane"
        folder.mkdir()
        cluster = self.enter_context(closing(Cluster(self.enter_context(ControlPlane(folder)))))
        cluster.install()
        return cluster

    @contextmanager
    def operator(self):
        """A ready leader. It stops cleanly, so that the next need not wait for the Lease."""
        operator = self.cluster.start_operator(wait=False)
        try:
            operator.wait_until(lambda: operator.probe("/readyz") == 200, 600)
            yield operator
        finally:
            operator.stop()

    def fill(self, count):
        """Make it that many roles, each with its status, and leave no operator running."""
        if not self.roles:
            with self.operator():
                self.create_roles(1)
                self.wait_for_statuses()
        if self.roles != count:
            store_copies(self.cluster, self._grow_to(count))
            with self.operator() as operator:  # which publishes them
                assert operator.metric("rolekeeper_roles", state="ready") == count + 1

    def create_roles(self, count, after_each=lambda: None):
        """Through the API server, as fast as it takes them."""
        numbers = self._grow_to(count)

        def create_share(first):
            with Client(self.cluster) as client:
                for number in numbers[first::_CONNECTIONS]:
                    client.create(numbered_role(number))
                    after_each()

        with ThreadPoolExecutor(_CONNECTIONS) as pool:
            list(pool.map(create_share, range(_CONNECTIONS)))

    def wait_for_statuses(self):
        deadline = time.monotonic() + 300
        while (
            sum(bool(role["status"].get("conditions")) for role in self.cluster.list(ROLES, None))
            != self.roles
        ):
            assert time.monotonic() < deadline, "some roles have no status"
            time.sleep(2)  # a list takes a core from what we wait for

    def _grow_to(self, count):
        assert count >= self.roles, "a group with fewer roles must come earlier"
        numbers, self.roles = range(self.roles, count), count
        for namespace in set(map(namespace_of, numbers)):
            self.cluster.ensure_namespace(namespace)
        return numbers
