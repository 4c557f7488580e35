"""A kubeconfig's `auth-provider: oidc`. Its tokens are shared with kubectl, through the file."""

import asyncio
import base64
import json
import os
import re
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote_plus

import aiohttp
import yaml
from yarl import URL

from rolekeeper.kube.credential import Credential
from rolekeeper.kube.http_proxy import proxy_for, without_password
from rolekeeper.kube.kubeconfig import Kubeconfig, Oidc, Target, User, content, unusable
from rolekeeper.kube.tls import tls_context

_EARLY_SECONDS = 10
_TIMEOUT = aiohttp.ClientTimeout(total=15)
_LOCK_ATTEMPTS = 20


class _Dumper(yaml.SafeDumper):
    """Also quotes what only kubectl would take for a number or a boolean, such as 0189, 1e3 and y."""


_Dumper.add_implicit_resolver("!quoted", re.compile(r"[-+]?\.?[0-9]|[yYnN]$"), None)


async def id_token(target: Target) -> Credential:
    provider = target.user.auth_provider
    if provider and (held := _credential(provider.config.id_token)).expires > time.time():
        return held
    # Read again: kubectl may have used up the refresh token that we started with.
    provider = Kubeconfig(target.user_file).parse(User, "user", target.user_name).auth_provider
    settings = provider.config if provider else Oidc()
    if (held := _credential(settings.id_token)).expires > time.time():
        return held
    try:
        if not settings.refresh_token:
            raise ValueError("there is no refresh-token")
        if not os.access(target.user_file, os.W_OK):  # asked first, since a refresh uses up kubectl's token
            raise ValueError(f"{target.user_file} is read-only, so the new tokens would be lost")
        tokens = await _refresh(settings)
        await _store(target, tokens)
        if "id-token" not in tokens:
            raise ValueError("the issuer gave no id_token, which needs the scope openid")
    except (aiohttp.ClientError, OSError, ValueError) as error:
        told = without_password(error) if isinstance(error, aiohttp.ClientResponseError) else error
        why = str(told) or "timed out"
        raise unusable(target, f"cannot refresh the OIDC token ({why}): log in again") from None
    return _credential(tokens["id-token"])


def _credential(token: str) -> Credential:
    try:
        expires = float(json.loads(base64.urlsafe_b64decode(token.split(".")[1] + "=="))["exp"])
    except (ValueError, LookupError, TypeError):
        expires = 0
    return Credential(token, expires=expires - _EARLY_SECONDS)


async def _refresh(settings: Oidc) -> dict[str, str]:
    tls = tls_context(content(settings.idp_certificate_authority_data, settings.idp_certificate_authority))
    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(ssl=tls), timeout=_TIMEOUT) as session:

        async def ask(method: str, url: str, **more: Any) -> dict[str, str]:
            proxy = proxy_for(URL(url))
            async with session.request(method, url, proxy=proxy, allow_redirects=False, **more) as response:
                if response.status != 200:
                    raise ValueError(f"{url} answers HTTP {response.status}")
                answer = await response.json(content_type=None)
            fields = answer.items() if isinstance(answer, dict) else ()
            return {name: value for name, value in fields if value and isinstance(value, str)}

        issuer = await ask("GET", f"{settings.idp_issuer_url.rstrip('/')}/.well-known/openid-configuration")
        if not (endpoint := issuer.get("token_endpoint")):
            raise ValueError("the issuer names no token_endpoint")
        form = {"grant_type": "refresh_token", "refresh_token": settings.refresh_token}
        basic = aiohttp.encode_basic_auth(quote_plus(settings.client_id), quote_plus(settings.client_secret))
        try:
            answer = await ask("POST", endpoint, data=form, headers={"Authorization": basic})
        except ValueError:  # some issuers want the client in the form, so kubectl tries both too
            client = {"client_id": settings.client_id, "client_secret": settings.client_secret}
            answer = await ask("POST", endpoint, data=form | {k: v for k, v in client.items() if v})
    return {name.replace("_", "-"): answer[name] for name in ("id_token", "refresh_token") if name in answer}


async def _store(target: Target, tokens: dict[str, str]) -> None:
    """Under kubectl's lock, or without it if that is stale: the old refresh token is gone by now."""
    lock = Path(f"{target.user_file}.lock")
    with ExitStack() as stack:
        for _ in range(_LOCK_ATTEMPTS):
            with suppress(OSError):
                lock.touch(exist_ok=False)
                stack.callback(lock.unlink, missing_ok=True)
                break
            await asyncio.sleep(0.05)
        file = Kubeconfig(target.user_file)
        try:
            (file.entry("user", target.user_name) or {})["auth-provider"]["config"].update(tokens)
        except (LookupError, TypeError, AttributeError):
            raise ValueError(f"the user has gone from {file.path}") from None
        _overwrite(file.path, yaml.dump(file.document, Dumper=_Dumper, sort_keys=False).encode())


def _overwrite(path: Path, data: bytes) -> None:
    """In place, as kubectl does, which keeps the file's mode, its owner and links to it."""
    with path.open("r+b") as file:
        # Grown first, so that a full disk fails while the old text is still whole.
        file.write(b"\n" * (len(data) - file.seek(0, os.SEEK_END)))
        file.flush()
        file.seek(0)
        file.write(data)
        file.truncate()
