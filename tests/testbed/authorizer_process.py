"""The authorizer as a local process."""

from testbed.http_process import HttpProcess

PREFLIGHT = {"Origin": "https://app.example.com", "Access-Control-Request-Method": "PUT"}


class AuthorizerProcess(HttpProcess):
    command = "serve"

    def forward(self, token, uri, method="GET", body=None, headers=None):
        headers = {"X-Forwarded-Method": method, "X-Forwarded-Uri": uri, **(headers or {})}
        return self.send("POST" if body else "GET", "/v1/forward-auth", token, body, headers)
