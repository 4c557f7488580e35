"""The issuer's signing keys."""

import asyncio
import json
import logging
import ssl
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import aiohttp
from joserfc import jwk
from joserfc.errors import JoseError

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.text import brief

log = logging.getLogger(__name__)

_EVERY_SECONDS = 60  # so that a withdrawn key stops working
_RETRY_SECONDS = 2
_SECONDS_BETWEEN_SEARCHES = 5  # anyone can send an unknown key id
_TIMEOUT = aiohttp.ClientTimeout(total=3)


class Keys:
    """When the issuer cannot be asked, the last keys stay."""

    def __init__(self, issuer: str, jwks_url: str | None, ca_file: str | None) -> None:
        self.by_id: dict[str, jwk.Key] = {}
        self.problem: str | None = "the issuer's keys are not fetched yet"
        self.on_withdrawal: list[Callable[[], object]] = []
        self._issuer = issuer
        self._jwks_url = jwks_url
        self._published: dict[str, Any] = {}
        self._search: asyncio.Task[None] | None = None
        self._searched_at = -float("inf")
        try:
            self._tls = ssl.create_default_context(cafile=ca_file)
        except OSError as error:
            raise RolekeeperError(f"cannot use {ca_file} as the issuer's CA: {error}") from None

    async def follow(self) -> None:
        while True:
            await self._refresh()
            await asyncio.sleep(_RETRY_SECONDS if self.problem else _EVERY_SECONDS)

    async def search(self) -> None:
        """Look for a new key, unless that was just done. Callers who come meanwhile share the look."""
        if time.monotonic() - self._searched_at >= _SECONDS_BETWEEN_SEARCHES:
            self._searched_at, self._search = time.monotonic(), asyncio.create_task(self._refresh())
        if self._search and not self._search.done():
            await asyncio.shield(self._search)

    async def _refresh(self) -> None:
        try:
            async with aiohttp.ClientSession(timeout=_TIMEOUT, trust_env=True) as session:
                self._jwks_url = self._jwks_url or await self._discover(session)
                self._adopt((await self._get(session, self._jwks_url))["keys"])
            problem = None if self.by_id else f"{self._jwks_url} has no asymmetric signing key"
        except (aiohttp.ClientError, OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            problem = f"cannot fetch the keys of {self._issuer}: {brief(str(error), 300) or 'timed out'}"
        if problem and problem != self.problem:
            log.warning("%s", problem)
        self.problem = problem

    async def _discover(self, session: aiohttp.ClientSession) -> str:
        found = await self._get(session, f"{self._issuer.rstrip('/')}/.well-known/openid-configuration")
        if found["issuer"] != self._issuer:
            raise ValueError(f"it calls itself {found['issuer']}: give that as --issuer")
        return str(found["jwks_uri"])

    async def _get(self, session: aiohttp.ClientSession, url: str) -> Any:
        async with session.get(url, ssl=self._tls, raise_for_status=True) as response:
            return json.loads(await response.read())

    def _adopt(self, listed: list[Any]) -> None:
        published = {
            key["kid"]: key
            for key in listed
            if "kid" in key and key.get("use", "sig") == "sig" and key.get("kty") in ("RSA", "EC", "OKP")
        }
        by_id = {}
        for key_id, key in published.items():
            with suppress(JoseError, ValueError), warnings.catch_warnings(action="ignore"):
                by_id[key_id] = jwk.import_key(key)  # one odd key must not cost us the others
        withdrawn = any(published.get(key_id) != key for key_id, key in self._published.items())
        self.by_id, self._published = by_id, published
        for forget in self.on_withdrawal if withdrawn else ():
            forget()
