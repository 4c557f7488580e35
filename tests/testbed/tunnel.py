"""A forward proxy that joins every CONNECT to one port on loopback."""

import select
import socket
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from testbed.processes import HOST


class Tunnel(ThreadingHTTPServer):
    """A context manager. Nothing answers at `hidden_url`, except through the proxy at `url`."""

    def __init__(self, port):
        super().__init__((HOST, 0), _Handler)
        self.upstream = (HOST, port)
        self.url = f"http://{HOST}:{self.server_port}"
        self._closed = socket.socket()
        self._closed.bind((HOST, 0))
        self.hidden_url = f"https://{HOST}:{self._closed.getsockname()[1]}"
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
        self._closed.close()


class _Handler(BaseHTTPRequestHandler):
    def do_CONNECT(self):
        with socket.create_connection(self.server.upstream) as upstream, suppress(OSError):
            self.wfile.write(b"HTTP/1.1 200 OK\r\n\r\n")
            other = {self.connection: upstream, upstream: self.connection}
            while data := (ready := select.select(list(other), [], [])[0][0]).recv(65536):
                other[ready].sendall(data)
