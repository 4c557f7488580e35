"""One request's cookies, and those that its answer sets."""

import hashlib
import secrets

from fastapi import Request

LOGIN, NOTICE = "login", "notice"
_BROWSER = "browser"


class Cookies:
    def __init__(self, request: Request, public_url: str) -> None:
        # Only loopback can be served over http, and not every browser takes a Secure cookie from there.
        self._secure = public_url.startswith("https:")
        self._sent = request.cookies
        self.to_set: dict[str, str] = {}

    def get(self, name: str) -> str | None:
        return self._sent.get(self._full(name))

    def set(self, name: str, value: str) -> None:
        """Until the browser closes. An empty value removes it."""
        parts = [f"{self._full(name)}={value}", "Path=/", "HttpOnly", "SameSite=Lax"]
        self.to_set[name] = "; ".join([*parts, *["Secure"] * self._secure, *["Max-Age=0"] * (not value)])
        self._sent = {**self._sent, self._full(name): value}

    @property
    def csrf_token(self) -> str:
        """It stands for the browser and not for the login, so that a form outlives that."""
        if not self.get(_BROWSER):
            self.set(_BROWSER, secrets.token_urlsafe(32))
        return hashlib.sha256((self.get(_BROWSER) or "").encode()).hexdigest()

    def is_ours(self, csrf_token: str) -> bool:
        return secrets.compare_digest(csrf_token.encode(), self.csrf_token.encode())

    def _full(self, name: str) -> str:
        """The prefix keeps a neighbouring host from setting it."""
        return f"{'__Host-' * self._secure}rolekeeper-{name}"
