"""Fixtures for every test that needs Kubernetes. Nothing starts until a test asks for it."""

import shutil
from contextlib import closing, contextmanager

import pytest

from testbed.cluster import Cluster
from testbed.control_plane import ControlPlane
from testbed.snapshot import Snapshot
from testbed.wait import eventually


@contextmanager
def _running(tmp_path_factory):
    folder = tmp_path_factory.mktemp("control-plane")
    with ControlPlane(folder) as plane:
        yield plane
    shutil.rmtree(folder / "etcd")  # the logs are worth keeping; this is 100 MB


@pytest.fixture(scope="session")
def control_plane(tmp_path_factory):
    with _running(tmp_path_factory) as plane:
        yield plane


@pytest.fixture(scope="session")
def _installed(control_plane):
    cluster = Cluster(control_plane)
    cluster.install()
    # Its Pod would never start, so its controller would keep changing what we are about to save.
    cluster.kubectl("scale", "deployment/rolekeeper", "--replicas=0")
    cluster.kubectl("rollout", "status", "deployment/rolekeeper")
    return Snapshot(control_plane)


@pytest.fixture
def cluster(control_plane, _installed):
    """The shared control plane, with the chart installed and nothing else. The operator is not started."""
    control_plane.start_apiserver()
    eventually(_installed.restore)
    with closing(Cluster(control_plane)) as cluster:
        cluster.wait_installed()
        yield cluster


@pytest.fixture
def fresh_cluster(tmp_path_factory):
    """A control plane of the test's own, with nothing installed. It takes seconds to start."""
    with _running(tmp_path_factory) as plane, closing(Cluster(plane)) as cluster:
        yield cluster


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.failed:
        for value in getattr(item, "funcargs", {}).values():
            if isinstance(value, Cluster):
                report.sections += [(f"operator {o.url}", o.log()[-20_000:]) for o in value.operators]
                if forbidden := value.forbidden():
                    report.sections.append(("refused by RBAC", "\n".join(map(str, set(forbidden)))))
    return report
