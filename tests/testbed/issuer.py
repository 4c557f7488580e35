"""A stand-in issuer, for the tokens that a real Keycloak would never sign."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from joserfc import jwk, jws

from testbed.processes import HOST, free_port


class Issuer:
    """A context manager. `keys` are published, and the last one signs. `fetches` counts their readers."""

    def __init__(self):
        self.port = free_port()
        self.url = f"http://{HOST}:{self.port}/realms/eda"
        self.keys = [new_key()]
        self.fetches = 0
        self.down = False

    def __enter__(self):
        self._server = ThreadingHTTPServer((HOST, self.port), _Handler)
        self._server.issuer = self
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def token(self, *groups, key=None, algorithm="RS256", **claims):
        """A claim given as None is left out."""
        key = key or self.keys[-1]
        usual = {"iss": self.url, "azp": "eda", "typ": "Bearer", "exp": time.time() + 3600}
        claims = {**usual, "preferred_username": "ann", "groups": groups, **claims}
        payload = json.dumps({name: value for name, value in claims.items() if value is not None})
        return jws.serialize_compact({"alg": algorithm, "kid": key.kid}, payload, key, algorithms=[algorithm])


def new_key(kind="RSA", size=2048):
    return jwk.generate_key(kind, size, auto_kid=True)


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        issuer = self.server.issuer
        if self.path.endswith("/openid-configuration"):
            answer = {"issuer": issuer.url, "jwks_uri": f"{issuer.url}/keys"}
        else:
            issuer.fetches += 1
            answer = {"keys": [key.as_dict(private=key.key_type == "oct") for key in issuer.keys]}
        self.send_response(503 if issuer.down else 200)
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())

    def log_message(self, *_):
        pass
