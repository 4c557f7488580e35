"""Real nginx, configured as docs/guides/proxies.md says, in front of a small API."""

import http.client
import re
import threading
from contextlib import ExitStack, closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from testbed import ROOT
from testbed.packages import program
from testbed.processes import HOST, Server, fetch, free_port

# One process, so that killing it leaves no worker, and no path outside its folder.
_AROUND = """\
daemon off;
master_process off;
pid nginx.pid;
error_log stderr;
events {{}}
http {{
    access_log off;
    client_body_temp_path body;
    proxy_temp_path proxy;
    fastcgi_temp_path fastcgi;
    uwsgi_temp_path uwsgi;
    scgi_temp_path scgi;
{documented}
}}
"""


class Nginx:
    """A context manager. `reached` has what the API was sent, as (method, URI, headers, body)."""

    def __init__(self, folder, authorizer):
        self._program = program("nginx")
        self._folder, self._authorizer = folder, authorizer
        self.port = free_port()
        self.reached = []

    def __enter__(self):
        with ExitStack() as stack:
            api = stack.enter_context(ThreadingHTTPServer((HOST, 0), _Api))
            api.reached = self.reached
            threading.Thread(target=api.serve_forever, args=(0.05,), daemon=True).start()
            stack.callback(api.shutdown)
            config = self._folder / "nginx.conf"
            config.write_text(_AROUND.format(documented=self._documented(api.server_port)))
            command = [self._program, "-e", "stderr", "-p", self._folder, "-c", config]
            server = Server(command, self._folder / "nginx.log")
            stack.callback(server.kill)
            server.wait_until(lambda: fetch(self.port, "/")[0])
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def send(self, token, uri, method="GET", headers=None, body=None):
        """The response. The URI goes exactly as it is written."""
        headers = {**({"Authorization": f"Bearer {token}"} if token else {}), **(headers or {})}
        with closing(http.client.HTTPConnection(HOST, self.port, timeout=30)) as connection:
            connection.request(method, uri, body, headers)
            response = connection.getresponse()
            response.read()
            return response

    def _documented(self, api_port):
        (text,) = re.findall(r"```nginx\n(.*?)```", (ROOT / "docs/guides/proxies.md").read_text(), re.DOTALL)
        for written, ours in {
            "listen 80;": f"listen {HOST}:{self.port};",
            "rolekeeper-authorizer.eda-system.svc:8080": f"{HOST}:{self._authorizer.port}",
            "api:8000": f"{HOST}:{api_port}",
        }.items():
            assert text.count(written) == 1, written
            text = text.replace(written, ours)
        return text


class _Api(BaseHTTPRequestHandler):
    def _answer(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.reached.append((self.command, self.path, self.headers, body))
        self.send_response_only(200)
        self.end_headers()

    do_GET = do_POST = do_DELETE = do_OPTIONS = _answer
