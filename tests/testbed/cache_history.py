"""A reader that follows every version of the cache, as an authorizer would."""

import http.client
import json
import threading
from contextlib import closing, suppress

from rolekeeper.kube.resources import CONFIG_MAPS
from testbed.cache import sha256
from testbed.wait import eventually

_WATCH = "?watch=1&timeoutSeconds=2&fieldSelector=metadata.name%3Drule-cache"


class CacheHistory:
    """A context manager. `policies` gets each version's roles and groups; `broken`, those not whole."""

    def __init__(self, cluster):
        self.policies, self.broken = [], []
        self._cluster = cluster
        self._version = 0
        self._parts = {}
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._follow)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        self._thread.join()

    def catch_up(self):
        version = int(self._cluster.get(CONFIG_MAPS, "rule-cache")["metadata"]["resourceVersion"])
        eventually(lambda: self._version >= version)

    def _follow(self):
        resume = ""
        while not self._done.wait(0.05):
            path = CONFIG_MAPS.path(self._cluster.namespace) + _WATCH + resume
            with (
                suppress(OSError, ValueError, http.client.HTTPException),  # the API server may be restarting
                closing(self._cluster.control_plane.send("GET", path)) as connection,
            ):
                for event in map(json.loads, connection.getresponse()):
                    if event.get("type") not in ("ADDED", "MODIFIED"):
                        resume = ""
                        break
                    self._read(event["object"])
                    resume = f"&resourceVersion={self._version}"

    def _read(self, root):
        version = int(root["metadata"]["resourceVersion"])
        if version <= self._version:
            return
        parts = [self._shard(name) for name in json.loads(root["data"]["index.json"])["shards"]]
        parts = parts or [json.loads(root["data"]["policy.json"])]
        if None in parts:
            self.broken.append(version)
        else:
            self.policies.append(
                {k: v for p in parts for k, v in (*p["roles"].items(), *p["groups"].items())}
            )
        self._version = version

    def _shard(self, name):
        if name not in self._parts:
            status, shard = self._cluster.request("GET", CONFIG_MAPS.path(self._cluster.namespace, name))
            if status not in (200, 404):
                raise OSError(status)
            if status == 404 or name != f"rule-cache-{sha256(shard['data']['policy.json'])}":
                return None
            self._parts[name] = json.loads(shard["data"]["policy.json"])
        return self._parts[name]
