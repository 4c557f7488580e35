"""The operator as a local process, started as its Deployment would start it."""

from rolekeeper.api import names
from rolekeeper.kube.resources import LEASES
from testbed.processes import HOST, ProbedServer, free_port
from testbed.tools import ROLEKEEPER, environment


class Operator(ProbedServer):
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

    def kill(self, clear_lease=False):
        """SIGKILL. A successor waits for the Lease to expire, unless it is cleared."""
        super().kill()
        if clear_lease:
            self._cluster.request("DELETE", self._lease)
