"""Requests on one open connection, so that no TLS handshake is measured."""

import http.client
import json
import ssl

from rolekeeper.kube.resources import ROLES
from testbed.processes import HOST


class Client:
    """A context manager. It is an administrator."""

    def __init__(self, cluster):
        plane = cluster.control_plane
        token = json.loads(plane.kubeconfig.read_text())["users"][0]["user"]["token"]
        self._headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
        tls = ssl.create_default_context(cafile=plane.certificate)
        self._connection = http.client.HTTPSConnection(HOST, plane.port, context=tls, timeout=60)

    def __enter__(self):
        self._connection.connect()
        return self

    def __exit__(self, *_):
        self._connection.close()

    def create(self, obj, resource=ROLES):
        self._request("POST", resource.path(obj["metadata"]["namespace"]), json.dumps(obj).encode())

    def delete(self, role):
        self._request("DELETE", ROLES.path(role["metadata"]["namespace"], role["metadata"]["name"]))

    def get(self, path):
        return json.loads(self._request("GET", path))

    def _request(self, method, path, body=None):
        self._connection.request(method, path, body, self._headers)
        response = self._connection.getresponse()
        answer = response.read()
        assert response.status < 300, answer
        return answer
