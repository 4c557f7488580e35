"""How every request reaches the API server, ours and kopf's: who we are, TLS, the proxy, and retries."""

import asyncio
import ssl
from collections.abc import Callable, Coroutine, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar
from urllib.parse import quote

import aiohttp
from multidict import CIMultiDict
from yarl import URL

from rolekeeper.api.names import MANAGER
from rolekeeper.kube.credential import Credential
from rolekeeper.kube.credentials import Credentials
from rolekeeper.kube.http_proxy import is_loopback, proxy_for, without_password
from rolekeeper.kube.kubeconfig import CredentialsError, Target, User, choose, content, unusable
from rolekeeper.kube.tls import tls_context

T = TypeVar("T")

_THROTTLED_RETRIES = 10  # as kubectl
_THROTTLED_SECONDS = 60  # in all, for one request


class Access(NamedTuple):
    credential: Credential
    headers: list[tuple[str, str]]
    tls: ssl.SSLContext
    server_name: str | None
    proxy: URL | None


class Connection:
    """Any thread may `send`. Credentials are kept on the event loop that made this."""

    def __init__(self, kubeconfig: str = "", context: str = "") -> None:
        self._kubeconfig = kubeconfig
        self._target = choose(kubeconfig, context)
        self._credentials = Credentials(self._target)
        self._home = asyncio.get_running_loop()
        self.server = self._target.cluster.server
        self._url = URL(self.server)

    def close(self) -> None:
        self._credentials.close()

    async def access(self) -> Access:
        """Asked for on each request, since tokens, certificates and the CA are all rotated."""
        cluster, user = self._target.cluster, self._target.user
        try:
            proxy = proxy_for(self._url, cluster.proxy_url)
            private = self._url.scheme == "https" or all(map(is_loopback, [self._url, proxy or self._url]))
            credential = await self._credentials.current() if private else Credential()
            authority = content(cluster.certificate_authority_data, cluster.certificate_authority)
            verify = not cluster.insecure_skip_tls_verify
            tls = tls_context(authority, credential.certificate, credential.key, verify)
            headers = [*(_authorization(credential, user) if private else ()), *_impersonation(user)]
            if not all(value.isprintable() for _, value in headers):
                raise ValueError("the token, or a name to act as, has a control character in it")
        except ValueError as error:
            raise unusable(self._target, str(error)) from None
        return Access(credential, headers, tls, cluster.tls_server_name or None, proxy)

    async def send(
        self,
        session: aiohttp.ClientSession,
        method: str,
        url: URL,
        headers: Mapping[str, str],
        *,
        before_attempt: Callable[[], None] = lambda: None,
        on_throttled: Callable[[float], object] = lambda _: None,
        **options: Any,
    ) -> aiohttp.ClientResponse:
        """Sends again only what the server has refused unread, so a write is never made twice.

        aiohttp also repeats a PUT or DELETE whose connection drops, but ours name the version they change.
        """

        async def attempt(
            request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
        ) -> aiohttp.ClientResponse:
            before_attempt()  # in a middleware, to come before aiohttp's repeat too
            return await send(request)

        waits: list[float] = []
        access, may_renew = await self._at_home(self.access()), True
        while True:
            try:
                response = await session.request(
                    method,
                    url,
                    headers=CIMultiDict([*{**headers, "User-Agent": MANAGER}.items(), *access.headers]),
                    ssl=access.tls,
                    server_hostname=access.server_name,
                    proxy=access.proxy,
                    allow_redirects=False,
                    middlewares=[attempt],
                    **options,
                )
            except aiohttp.ClientConnectorCertificateError:
                if not (may_renew and (renewed := await self._at_home(self._renewed(access)))):
                    raise
                access, may_renew = renewed, False
                continue
            except aiohttp.ClientResponseError as error:
                raise without_password(error) from None
            if response.status == 401 and may_renew:
                await response.read()  # which frees its connection, whatever comes next
                if renewed := await self._at_home(self._renewed(access, refused=True)):
                    access, may_renew = renewed, False
                    continue
            if response.status != 429 or len(waits) == _THROTTLED_RETRIES or sum(waits) >= _THROTTLED_SECONDS:
                return response
            response.release()
            waits.append(min(_retry_after(response), _THROTTLED_SECONDS))
            on_throttled(waits[-1])
            await asyncio.sleep(waits[-1])
            access = await self._at_home(self.access())

    async def _renewed(self, failed: Access, refused: bool = False) -> Access | None:
        """Something else to try, if the plugin or the kubeconfig has it by now."""
        if refused:
            self._credentials.refused(failed.credential)
        if (old := self._target).context:
            with suppress(CredentialsError):  # it is being rewritten
                new = choose(self._kubeconfig, old.context)
                # Never another cluster or user than we began with.
                if _identity(new) == _identity(old):
                    self._target = new
                    if new.user != old.user:
                        self._credentials = Credentials(new)
        access = await self.access()
        return access if (access.headers, access.tls) != (failed.headers, failed.tls) else None

    async def _at_home(self, work: Coroutine[None, None, T]) -> T:
        if asyncio.get_running_loop() is self._home:
            return await work
        return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, self._home))


def _identity(target: Target) -> object:
    return target.cluster.server, target.user_name, _impersonation(target.user)


def _authorization(credential: Credential, user: User) -> list[tuple[str, str]]:
    if token := credential.token.strip():
        return [("Authorization", f"Bearer {token}")]
    if user.username:
        return [("Authorization", aiohttp.encode_basic_auth(user.username, user.password))]
    return []


def _impersonation(user: User) -> list[tuple[str, str]]:
    names = {
        "User": [user.as_user] if user.as_user else [],
        "Uid": [user.as_uid] if user.as_uid else [],
        "Group": user.as_groups,
        **{f"Extra-{quote(key, safe='')}": values for key, values in user.as_user_extra.items()},
    }
    return [(f"Impersonate-{name}", value) for name, values in names.items() for value in values]


def _retry_after(response: aiohttp.ClientResponse) -> float:
    """Kubernetes gives whole seconds. A gateway may give none, or a date."""
    seconds = response.headers.get("Retry-After", "")
    return float(seconds) if seconds.isascii() and seconds.isdigit() else 1
