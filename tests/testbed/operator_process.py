"""The operator as a local process, started as its Deployment would start it."""

from prometheus_client.parser import text_string_to_metric_families

from rolekeeper.api import names
from rolekeeper.kube.resources import LEASES
from testbed.processes import HOST, Server, fetch, free_port
from testbed.tools import ROLEKEEPER, environment


class Operator(Server):
    def __init__(self, cluster, deployment, env):
        pod = deployment["spec"]["template"]["spec"]
        (container,) = pod["containers"]
        self._cluster = cluster
        self.port = free_port()
        self.url = f"http://{HOST}:{self.port}"

        args = list(container["args"])
        args[args.index("--listen") + 1] = f"{HOST}:{self.port}"
        token = cluster.token(deployment["metadata"]["namespace"], pod["serviceAccountName"])
        name = f"operator-{self.port}"
        variables = {
            "KUBECONFIG": cluster.control_plane.write_kubeconfig(name, token),
            **{variable["name"]: variable["value"] for variable in container["env"]},
            **env,
        }
        self._lease = LEASES.path(variables["ROLEKEEPER_BASE_NAMESPACE"], names.LEASE)
        log_file = cluster.control_plane.folder / f"{name}.log"
        super().__init__([ROLEKEEPER, *args], log_file, environment(**variables))

    def probe(self, path):
        """The HTTP status of `/healthz` or `/readyz`, or 0 if nothing listens."""
        return fetch(self.port, path)[0]

    def wait_ready(self):
        self.wait_until(lambda: self.probe("/readyz") == 200)

    def kill(self, clear_lease=False):
        """SIGKILL. A successor waits for the Lease to expire, unless it is cleared."""
        super().kill()
        if clear_lease:
            self._cluster.request("DELETE", self._lease)

    def metric(self, name, **labels):
        """The sum of the samples that have these labels, or None if there is none."""
        status, text = fetch(self.port, "/metrics")
        assert status == 200, text
        values = [
            sample.value
            for family in text_string_to_metric_families(text)
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        ]
        return sum(values) if values else None
