"""One realm's admin API, as plain JSON.

python-keycloak logs in and carries the requests. Its per-endpoint methods are not used: they put
names into paths unquoted, drop subgroups, and lack some endpoints that we need.
"""

import asyncio
import json
import logging
import re
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, cast
from urllib.parse import quote

import httpx
from keycloak import KeycloakOpenIDConnection
from keycloak.exceptions import KeycloakConnectionError
from keycloak.exceptions import KeycloakError as LibraryError

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.names import KEYCLOAK_ADMIN_SECRET, Json
from rolekeeper.api.text import brief

log = logging.getLogger(__name__)

_OLDEST_SUPPORTED = (26, 4)
_TIMEOUT = 30
_LONGEST_REQUEST = 3600
_PAGE = 100
_RETRY_REFUSED_SECONDS = 120


class KeycloakError(RolekeeperError):
    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class NotRevoked(KeycloakError):
    """Keycloak refuses to take some access away."""


class Unavailable(KeycloakError):
    """Nothing can be asked of Keycloak now."""


class NoAnswer(Unavailable):
    """The request may have been carried out all the same."""


class LoginRefused(Unavailable):
    """Trying again soon could lock the account."""


@dataclass(frozen=True)
class Credentials:
    """A user's, or with no `username` a client's."""

    realm: str
    client_id: str
    username: str | None
    password: str | None = field(repr=False)
    client_secret: str | None = field(repr=False)
    ca: str | None = field(repr=False)
    secret: str  # the name of the Secret that they are from

    @classmethod
    def of(cls, data: dict[str, str], secret: str = KEYCLOAK_ADMIN_SECRET) -> "Credentials":
        as_user = data.get("username") and data.get("password")
        if not as_user and not (data.get("clientId") and data.get("clientSecret")):
            raise RolekeeperError(
                f"the Secret {secret} needs username and password, or clientId and clientSecret"
            )
        return cls(
            data.get("realm") or "master",
            data.get("clientId") or "admin-cli",
            data["username"] if as_user else None,
            data["password"] if as_user else None,
            data.get("clientSecret"),
            data.get("ca.crt"),
            secret,
        )

    def tls_context(self) -> ssl.SSLContext:
        try:
            # Comments between the certificates may be in any script, and OpenSSL takes only ASCII.
            return ssl.create_default_context(
                cadata=(self.ca or "").encode("ascii", "replace").decode() or None
            )
        except (ssl.SSLError, TypeError, ValueError):
            raise RolekeeperError(f"ca.crt of the Secret {self.secret} is no PEM certificate") from None


class _Connection(KeycloakOpenIDConnection):
    def __init__(self, url: str, credentials: Credentials) -> None:
        super().__init__(
            server_url=url.rstrip("/") + "/",  # or the last segment of a path prefix is lost
            realm_name=credentials.realm,
            client_id=credentials.client_id,
            username=credentials.username,
            password=credentials.password,
            client_secret_key=credentials.client_secret,
            verify=cast(bool, credentials.tls_context()),  # passed on to httpx, which takes a context
            timeout=_LONGEST_REQUEST,  # `Realm` gives up sooner
        )
        self._renewing = asyncio.Lock()
        self._refused_until = 0.0

    async def a_get_token(self) -> None:
        """Each request would try a refused password again, and so lock the account."""
        if time.monotonic() < self._refused_until:
            raise LibraryError("refused a moment ago", 401)
        try:
            await super().a_get_token()
        except LibraryError as error:
            if error.response_code in (400, 401):
                self._refused_until = time.monotonic() + _RETRY_REFUSED_SECONDS
            raise

    async def a_refresh_token(self) -> None:
        """One renewal for all who wait, and a new login whatever is wrong with the refresh token."""
        stale = self.token
        async with self._renewing:
            if self.token is stale:
                try:
                    await super().a_refresh_token()
                except LibraryError as error:
                    if not (stale and error.response_code == 400):
                        raise
                    await self.a_get_token()


class Realm:
    """Paths are given as segments, each of which is quoted."""

    def __init__(
        self,
        url: str,
        name: str,
        credentials: Credentials,
        before_write: Callable[[], None] = lambda: None,
        timeout: int = _TIMEOUT,
    ) -> None:
        self.name = name
        self.exclusively = asyncio.Lock()  # for changes of several steps to a directory's mappers
        self.changing_profile = asyncio.Lock()  # apart, since disabling a user waits for no directory
        self._url = url
        self._secret = credentials.secret
        self._connection = _Connection(url, credentials)
        self._timeout = timeout
        self._release: tuple[int, ...] = ()
        self._directory_seconds = 0.0
        self._before_write = before_write

    def allow_for_directories(self, seconds: float) -> None:
        """A request may take that much longer, or Keycloak would be blamed for a directory's silence."""
        self._directory_seconds = max(self._directory_seconds, seconds)

    async def is_supported(self) -> bool:
        return await self.is_at_least(_OLDEST_SUPPORTED)

    async def is_at_least(self, release: tuple[int, int]) -> bool:
        """Of Keycloak. Only the newer releases hide their version."""
        if self._release < release:  # or it may have been upgraded
            about = _json(await self._send("get", "admin/serverinfo", None, {}))
            numbers = re.findall(r"\d+", (about.get("systemInfo") or {}).get("version") or "")
            self._release = tuple(map(int, numbers[:2])) or release
        return self._release >= release

    async def log_out(self) -> None:
        """Ends our own session, if Keycloak lets us soon. Otherwise it expires."""
        if refresh_token := (self._connection.token or {}).get("refresh_token"):
            with suppress(LibraryError, TypeError, TimeoutError):
                await asyncio.wait_for(self._connection.keycloak_openid.a_logout(refresh_token), 5)

    async def close(self) -> None:
        await self._connection.aclose()
        await self._connection.keycloak_openid.connection.aclose()

    async def get(self, *path: str, **query: object) -> Any:
        return _json(await self._send("get", self._path(path), None, query))

    async def find(self, *path: str) -> Json | None:
        try:
            return cast(Json, await self.get(*path))
        except KeycloakError as error:
            if error.status == 404 and not isinstance(error, Unavailable):
                return None
            raise

    async def all(self, *path: str, **query: object) -> list[Json]:
        """Every page. Keycloak drops some entries after paging, so a short page is not the last."""
        found: dict[str, Json] = {}
        first = 0
        while page := await self.get(*path, **query, first=first, max=_PAGE):
            found.update((item["id"], item) for item in page)
            first += len(page)  # an overlap does no harm, and a gap would
        return list(found.values())

    async def create(self, *path: str, body: object) -> str:
        """Returns the new object's id."""
        response = await self._send("post", self._path(path), body, {})
        return str(response.headers["Location"].rpartition("/")[2])

    async def post(self, *path: str, body: object = None, **query: object) -> Any:
        return _json(await self._send("post", self._path(path), body or {}, query))

    async def put(self, *path: str, body: object = None, **query: object) -> None:
        await self._send("put", self._path(path), {} if body is None else body, query)

    async def delete(self, *path: str, **query: object) -> bool:
        """Returns whether there was anything to delete."""
        try:
            await self._send("delete", self._path(path), None, query)
        except KeycloakError as error:
            if error.status == 404 and not isinstance(error, Unavailable):
                return False
            raise
        return True

    async def create_realm(self, settings: Json) -> None:
        await self._send("post", "admin/realms", {**settings, "realm": self.name}, {})
        self._connection.token = None  # it holds no rights in the new realm

    def _path(self, segments: tuple[str, ...]) -> str:
        if {"", ".", ".."} & {self.name, *segments}:
            raise KeycloakError(404, "Keycloak has nothing of that name")
        return "/".join(["admin", "realms", *(quote(segment, safe="") for segment in (self.name, *segments))])

    async def _send(self, method: str, path: str, body: object, query: dict[str, object]) -> Any:
        send = getattr(self._connection, f"a_raw_{method}")
        content = () if body is None else (json.dumps(body),)
        try:
            async with asyncio.timeout(self._timeout + self._directory_seconds):
                if self._connection.token is None:
                    await self._connection.a_refresh_token()
                if method != "get":
                    self._before_write()
                response = await send(path, *content, **query)
        except TimeoutError:
            raise NoAnswer(0, f"cannot reach Keycloak at {self._url}: it did not answer in time") from None
        except KeycloakConnectionError as error:
            cause = str(error.__cause__) or "it did not answer in time"
            kind = Unavailable if isinstance(error.__cause__, httpx.ConnectError) else NoAnswer
            raise kind(0, f"cannot reach Keycloak at {self._url}: {brief(cause, 200)}") from None
        except (LibraryError, KeyError, TypeError, ValueError) as error:  # all from logging in
            raise self._login_failure(getattr(error, "response_code", None) or 0) from None
        if method != "get" or response.status_code >= 300:
            log.debug("Keycloak: %s %s: %s", method.upper(), path, response.status_code)
        if response.status_code in (401, 502, 503, 504):
            raise NoAnswer(response.status_code, f"Keycloak at {self._url} answers {response.status_code}")
        if response.status_code >= 300:
            refusal = f"the account in {self._secret} is not allowed to do that"
            raise KeycloakError(
                response.status_code, refusal if response.status_code == 403 else _reason(response)
            )
        return response

    def _login_failure(self, status: int) -> Unavailable:
        if status in (400, 401):
            return LoginRefused(status, f"Keycloak refuses the credentials in the Secret {self._secret}")
        hint = f": check the URL, and the realm in {self._secret}" if status < 500 else ""
        return Unavailable(status, f"cannot log in to Keycloak at {self._url} (HTTP {status}){hint}")


def _json(response: Any) -> Any:
    try:
        return response.json() if response.content else None
    except ValueError:
        raise Unavailable(response.status_code, "Keycloak's answer is not JSON: check the URL") from None


def _reason(response: Any) -> str:
    try:
        answer = response.json()
        answer = answer.get("errors", [answer])[0]
        reason = answer.get("errorMessage") or answer.get("error_description") or answer["error"]
        return brief(f"{answer['field']}: {reason}" if answer.get("field") else str(reason), 300)
    except (ValueError, LookupError, AttributeError):
        return f"HTTP {response.status_code}"
