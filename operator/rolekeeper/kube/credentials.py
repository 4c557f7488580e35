"""Keeps a user's credential current."""

import asyncio
import time
from collections.abc import Callable, Coroutine
from functools import partial

from rolekeeper.kube.credential import Credential
from rolekeeper.kube.exec_plugin import run_plugin
from rolekeeper.kube.kubeconfig import CredentialsError, Target, content
from rolekeeper.kube.oidc import id_token


class Credentials:
    def __init__(self, target: Target) -> None:
        self._target = target
        self._issued: Credential | None = None
        self._issuing: asyncio.Task[Credential] | None = None

    async def current(self) -> Credential:
        """What the kubeconfig itself holds goes before a plugin, as with kubectl."""
        user = self._target.user
        try:
            token = content(b"", user.token_file).decode(errors="replace") or user.token
        except CredentialsError:
            if not (token := user.token):
                raise
        certificate = content(user.client_certificate_data, user.client_certificate)
        key = content(user.client_key_data, user.client_key) if certificate else b""
        if user.exec and not (token or certificate or user.username):
            return await self._issue(partial(run_plugin, user.exec, self._target))
        if user.auth_provider and not token:
            token = (await self._issue(partial(id_token, self._target))).token
        return Credential(token, certificate, key)

    def refused(self, credential: Credential) -> None:
        issued = self._issued
        if issued and (credential is issued or (issued.token and credential.token == issued.token)):
            self._issued = None

    def close(self) -> None:
        if self._issuing:
            self._issuing.cancel()

    async def _issue(self, issuer: Callable[[], Coroutine[None, None, Credential]]) -> Credential:
        if self._issued and time.time() < self._issued.expires:
            return self._issued
        if not self._issuing:
            self._issuing = asyncio.create_task(issuer())
            self._issuing.add_done_callback(self._keep)
        # One run for all who wait. It outlasts them, or a plugin slower than the Lease's deadline never ends.
        return await asyncio.shield(self._issuing)

    def _keep(self, done: asyncio.Task[Credential]) -> None:
        self._issuing = None
        if not done.cancelled() and not done.exception():
            self._issued = done.result()
