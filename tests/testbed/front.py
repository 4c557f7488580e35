"""A fixed loopback address in front of Keycloak. It plays the Service, notes requests, and can fail."""

import http.client
import json
import socket
import ssl
import threading
from contextlib import closing, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from testbed.processes import HOST, free_port

_PER_CONNECTION = {"connection", "content-length", "transfer-encoding"}


class Front:
    """A context manager. `backend` returns the port to pass a request to, or None if there is none."""

    def __init__(self, backend):
        self.backend = backend
        self.port = free_port()
        self.requests = []
        self.flowing = threading.Event()
        self.tls = None
        self.refuse = lambda method, path, body: None  # or the reason for a 400
        self.host = None  # what Keycloak is told that it is called, if not this address
        self._server = None

    @property
    def url(self):
        return f"{'https' if self.tls else 'http'}://{HOST}:{self.port}"

    def __enter__(self):
        self.up()
        return self

    def __exit__(self, *_):
        self.backend = lambda: None  # what is still held must not reach a later test
        self.down()
        self.flowing.set()

    def up(self):
        self.flowing.set()
        if not self._server:
            self._server = _Server((HOST, self.port), _Relay)
            self._server.front = self
            threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()

    def down(self):
        """Refuse connections."""
        if self._server:
            self._server.shutdown()
            self._server.server_close()
            self._server = None

    def stall(self):
        """Accept requests, and hold them until `up`."""
        self.up()
        self.flowing.clear()

    def use_certificate(self, pem_file):
        """Speak HTTPS from now on, with the certificate and key in that file."""
        self.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self.tls.load_cert_chain(pem_file)


class _Server(ThreadingHTTPServer):
    # With the default of 5 a burst loses connections, and TCP takes up to half a minute to make them again.
    request_queue_size = socket.SOMAXCONN


class _Relay(BaseHTTPRequestHandler):
    """One request to a connection, so that none outlives `down`."""

    def handle(self):
        with suppress(OSError, http.client.HTTPException):  # either side may hang up
            if tls := self.server.front.tls:
                self.request = tls.wrap_socket(self.request, server_side=True)
                self.setup()
            with self.request:
                super().handle()

    def _relay(self):
        front = self.server.front
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        front.requests.append((self.command, self.path.partition("?")[0]))
        front.flowing.wait()
        if reason := front.refuse(self.command, self.path, body):
            self.send_response_only(400)
            self.end_headers()
            self.wfile.write(json.dumps({"errorMessage": reason}).encode())
            return
        if not (port := front.backend()):
            return
        with closing(http.client.HTTPConnection(HOST, port, timeout=120)) as upstream:
            headers = dict(self.headers) | ({"Host": front.host} if front.host else {})
            upstream.request(self.command, self.path, body or None, headers)
            response = upstream.getresponse()
            answer = response.read()
        self.send_response_only(response.status)
        for name, value in response.getheaders():
            if name.lower() not in _PER_CONNECTION:
                self.send_header(name, value)
        self.send_header("Content-Length", str(len(answer)))
        self.end_headers()
        self.wfile.write(answer)

    do_GET = do_POST = do_PUT = do_DELETE = _relay
