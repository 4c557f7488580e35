"""The authorizer as a local process."""

import http.client
import json
from contextlib import closing
from typing import NamedTuple

from testbed.processes import HOST, ProbedServer, free_port
from testbed.tools import ROLEKEEPER, environment

PREFLIGHT = {"Origin": "https://app.example.com", "Access-Control-Request-Method": "PUT"}


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: object  # parsed, if it is JSON


class AuthorizerProcess(ProbedServer):
    """A context manager. It does not wait to be ready."""

    def __init__(self, folder, *args, **variables):
        self.port = free_port()
        self.url = f"http://{HOST}:{self.port}"
        command = [ROLEKEEPER, "serve", *map(str, args), "--listen", f"{HOST}:{self.port}"]
        super().__init__(command, folder / f"authorizer-{self.port}.log", environment(**variables))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def send(self, method, path, token=None, body=None, headers=None):
        """A body that is not bytes is sent as JSON."""
        headers = {**({"Authorization": f"Bearer {token}"} if token else {}), **(headers or {})}
        with closing(http.client.HTTPConnection(HOST, self.port, timeout=30)) as connection:
            connection.request(
                method, path, json.dumps(body) if isinstance(body, dict | list) else body, headers
            )
            response = connection.getresponse()
            text = response.read().decode()
        is_json = "json" in response.getheader("Content-Type", "")
        return Answer(response.status, response.headers, json.loads(text) if is_json else text)

    def forward(self, token, uri, method="GET", body=None, headers=None):
        headers = {"X-Forwarded-Method": method, "X-Forwarded-Uri": uri, **(headers or {})}
        return self.send("POST" if body else "GET", "/v1/forward-auth", token, body, headers)

    def audit(self):
        return [json.loads(line) for line in self.log().split("\n")[:-1] if line.startswith("{")]
