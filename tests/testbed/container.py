"""The image under Podman, confined and given credentials as its Deployment's Pod would be."""

import secrets
import shutil

from testbed.image import LIMITS, image, podman
from testbed.processes import HOST, ProbedServer, free_port
from testbed.tools import run

_ACCOUNT = "/var/run/secrets/kubernetes.io/serviceaccount"


class Container(ProbedServer):
    """A context manager. `isolated` keeps the chart's --listen, in a network that has only loopback."""

    def __init__(self, cluster, deployment, token, folder, isolated=False):
        (container,) = deployment["spec"]["template"]["spec"]["containers"]
        self.port, self._name = free_port(), f"rolekeeper-{secrets.token_hex(4)}"
        args = list(container["args"])
        if not isolated:
            args[args.index("--listen") + 1] = f"{HOST}:{self.port}"

        self._account = folder / self._name
        self._account.mkdir()
        shutil.copyfile(cluster.control_plane.certificate, self._account / "ca.crt")
        (self._account / "namespace").write_text(deployment["metadata"]["namespace"])
        self.rotate(token)
        for path in (self._account, *self._account.iterdir()):
            path.chmod(0o755)

        variables = {variable["name"]: variable["value"] for variable in container["env"]}
        variables |= {"KUBERNETES_SERVICE_HOST": HOST, "KUBERNETES_SERVICE_PORT": cluster.control_plane.port}
        options = [
            f"--name={self._name}",
            f"--network={'none' if isolated else 'host'}",
            "--read-only",
            "--read-only-tmpfs=false",
            "--cap-drop=all",
            "--security-opt=no-new-privileges",
            "--user=54321:0",  # as on OpenShift, one that the image does not know
            "--passwd=false",
            "--http-proxy=false",
            f"--volume={self._account}:{_ACCOUNT}:ro",
            *(f"--env={name}={value}" for name, value in variables.items()),
        ]
        super().__init__([*podman(), "run", *LIMITS, *options, image(), *args], folder / f"{self._name}.log")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        run(*podman(), "rm", "--force", "--time=0", self._name, check=False)
        self.kill()
        print(self.log()[-5000:])  # shown if the test fails

    def rotate(self, token):
        """At one stroke, as the kubelet does."""
        new = self._account / "new"
        new.write_text(token)
        new.chmod(0o644)
        new.replace(self._account / "token")

    def python(self, source):
        return run(*podman(), "exec", self._name, "python", "-c", source).stdout

    def terminate(self):
        """The exit code after SIGTERM to process 1, within a Pod's grace period."""
        run(*podman(), "kill", "--signal=TERM", self._name)
        return self.process.wait(30)
