"""Forward-auth requests as a real proxy sends them."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from testbed.processes import HOST

_TOKEN, _URI = "the-token", "/the/path"


class _Recorder(BaseHTTPRequestHandler):
    def _record(self):
        self.server.last = self.command, self.path, dict(self.headers)
        self.send_response_only(403)
        self.send_header("Content-Length", "0")
        self.end_headers()

    do_GET = do_PUT = _record


def form_of(gateway, folder):
    """A function like `traffic.forward_auth`, from what that gateway sends for each method."""
    recorded = {}
    with ThreadingHTTPServer((HOST, 0), _Recorder) as recorder:
        recorder.port = recorder.server_port
        threading.Thread(target=recorder.serve_forever, daemon=True).start()
        with gateway(folder, recorder) as proxy:
            for method in ("GET", "PUT"):
                assert proxy.send(_TOKEN, _URI, method).status == 403
                recorded[method] = recorder.last
        recorder.shutdown()

    def request(token, method, uri):
        sent_as, path, headers = recorded[method]
        filled = {name: value.replace(_TOKEN, token).replace(_URI, uri) for name, value in headers.items()}
        return sent_as, path.replace(_URI, uri), filled, None

    return request
