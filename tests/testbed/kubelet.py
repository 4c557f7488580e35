"""A stand-in for the kubelet that runs Keycloak's Pods as local processes, so that real rollouts happen."""

import threading
from base64 import b64decode
from pathlib import PurePosixPath

from rolekeeper.kube.resources import SECRETS
from testbed.cluster import PODS
from testbed.keycloak_build import VERSION
from testbed.keycloak_server import KeycloakServer
from testbed.readiness import report_ready

NAME = "eda-keycloak"
_IMAGE = f"keycloak:{VERSION}"
_HOME = "/opt/keycloak"


def deployment(database_url):
    """As its owner would write it, knowing nothing of truststores."""
    container = {"name": "keycloak", "image": _IMAGE, "env": [{"name": "KC_DB_URL", "value": database_url}]}
    labels = {"app": NAME}
    template = {"metadata": {"labels": labels}, "spec": {"containers": [container]}}
    return {
        "apiVersion": "apps/v1",
        "kind": "Deployment",
        "metadata": {"name": NAME, "labels": labels},
        "spec": {"selector": {"matchLabels": labels}, "template": template},
    }


class Kubelet:
    """A context manager. `started` has the process of every Pod that it ever ran, by the Pod's name."""

    def __init__(self, cluster, folder):
        self.started = {}
        self._cluster = cluster
        self._folder = folder
        self._ready = []
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._run)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        self._thread.join()
        for server in self.started.values():
            server.kill()

    def endpoint(self):
        """The port that a Service would choose. The oldest Pod keeps the traffic for as long as it can."""
        return next((server.port for server in self._ready), None)

    def check(self):
        """Nothing is restarted here, so after a crash there is no use in waiting."""
        if not self._thread.is_alive():
            raise RuntimeError("the kubelet has stopped: see its traceback above")

    def _run(self):
        while not self._done.wait(0.3):
            pods = {
                pod["metadata"]["name"]: pod
                for pod in self._cluster.list(PODS)
                if pod["spec"]["containers"][0]["image"] == _IMAGE
            }
            self._ready = [s for name, s in self.started.items() if name in pods and s in self._ready]
            for name in self.started.keys() - pods.keys():
                self.started[name].stop()
            for name, pod in pods.items():
                self._tend(name, pod)

    def _tend(self, name, pod):
        server = self.started.get(name)
        if server is None:
            (container,) = pod["spec"]["containers"]
            home = self._folder / name
            volumes = {volume["name"]: volume for volume in pod["spec"].get("volumes", [])}
            for mount in container.get("volumeMounts", []):
                if volumes[mount["name"]].keys() != {"name", "projected"}:  # the ServiceAccount's token
                    inside = PurePosixPath(mount["mountPath"]).relative_to(_HOME)
                    self._mount(volumes[mount["name"]]["secret"], home / inside)
            self.started[name] = KeycloakServer(home, {v["name"]: v["value"] for v in container["env"]})
        elif server.process.poll() is not None:
            raise RuntimeError(f"the Pod {name} has crashed:\n{server.log()[-4000:]}")
        elif server not in self._ready and server.ready():
            self._ready = [*self._ready, server]
            report_ready(self._cluster, name)

    def _mount(self, source, folder):
        """Laid out as the kubelet does it, so that Keycloak meets each file three times here too."""
        secret = self._cluster.get(SECRETS, source["secretName"])
        assert secret or source.get("optional"), f"there is no Secret {source['secretName']} to mount"
        (folder / "..version").mkdir(parents=True)
        (folder / "..data").symlink_to("..version")
        for key, value in (secret or {}).get("data", {}).items():
            (folder / "..version" / key).write_bytes(b64decode(value))
            (folder / key).symlink_to(f"..data/{key}")
