"""What the authorizer and the console share as local processes."""

import http.client
import itertools
import json
from contextlib import closing
from typing import NamedTuple

from testbed.processes import HOST, ProbedServer, free_port
from testbed.tools import ROLEKEEPER, environment

_STARTS = itertools.count()


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: object  # parsed, if it is JSON


class HttpProcess(ProbedServer):
    """A context manager. It does not wait to be ready."""

    command: str

    def __init__(self, folder, *args, port=None, **variables):
        self.port = port or free_port()
        self.url = f"http://{HOST}:{self.port}"
        command = [ROLEKEEPER, self.command, *map(str, args), "--listen", f"{HOST}:{self.port}"]
        # A log of its own, even on a port that another had.
        log_file = folder / f"{self.command}-{self.port}-{next(_STARTS)}.log"
        super().__init__(command, log_file, environment(**variables))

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

    def audit(self):
        return [json.loads(line) for line in self.log().split("\n")[:-1] if line.startswith("{")]
