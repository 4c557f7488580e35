"""When each new version of a ConfigMap reaches a reader."""

import http.client
import json
import queue
import socket
import threading
import time
from contextlib import suppress
from typing import NamedTuple

from rolekeeper.kube.resources import CONFIG_MAPS


class Flip(NamedTuple):
    at: float  # by `time.time`, the clock of the audit log
    data: dict


class Flips:
    """A context manager. The ConfigMap must exist."""

    def __init__(self, cluster, name):
        self._connection = cluster.control_plane.send(
            "GET", f"{CONFIG_MAPS.path(cluster.namespace)}?watch=1&fieldSelector=metadata.name%3D{name}"
        )
        self._socket = self._connection.sock
        self._arrived = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._follow)

    def __enter__(self):
        self._thread.start()
        self.next()  # the version that is there already
        return self

    def __exit__(self, *_):
        self._socket.shutdown(socket.SHUT_RDWR)
        self._thread.join()
        self._connection.close()

    def next(self):
        return self._arrived.get(timeout=60)

    def so_far(self):
        return [self._arrived.get() for _ in range(self._arrived.qsize())]

    def _follow(self):
        with suppress(OSError, http.client.HTTPException):  # how a shutdown ends it
            for line in self._connection.getresponse():
                self._arrived.put(Flip(time.time(), json.loads(line)["object"]["data"]))


class Contents:
    """The roles in versions of the rule cache. Each shard is read once."""

    def __init__(self, client, namespace):
        self._client = client
        self._namespace = namespace
        self._shards = {}

    def roles(self, flip):
        names = json.loads(flip.data["index.json"])["shards"]
        for name in set(names) - self._shards.keys():
            self._shards[name] = _roles(self._client.get(CONFIG_MAPS.path(self._namespace, name))["data"])
        return set().union(*map(self._shards.get, names)) if names else _roles(flip.data)


def _roles(data):
    return set(json.loads(data["policy.json"])["roles"])
