"""The routes. aiohttp's plain server is used without its router, for speed."""

import asyncio
import json
import logging
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from aiohttp import web
from aiohttp.http import HttpProcessingError

from rolekeeper.api.names import Json
from rolekeeper.authorizer import eda
from rolekeeper.authorizer.audit import Audit
from rolekeeper.authorizer.errors import BadToken, NotReady
from rolekeeper.authorizer.gate import Gate
from rolekeeper.authorizer.metrics import Metrics
from rolekeeper.authorizer.openapi import document
from rolekeeper.authorizer.tokens import Caller
from rolekeeper.kube.probes import probe_answers
from rolekeeper.rules.actions import Verdict
from rolekeeper.rules.authorize import authorize
from rolekeeper.rules.model import Rule
from rolekeeper.rules.questions import parse_json
from rolekeeper.rules.requests import BadRequest, loggable
from rolekeeper.rules.routes import judge_request

log = logging.getLogger(__name__)
# aiohttp's reports of malformed requests quote them, tokens and all.
_unheard = logging.Logger("aiohttp", logging.CRITICAL)

FORWARD_AUTH = "/v1/forward-auth"
MAX_BODY = 4 * 2**20
MAX_BATCH = 1000
_MAX_HEADER = 64 * 1024  # a token with many groups is long
_BODY_SECONDS = 10

Handler = Callable[[web.BaseRequest, Caller], Awaitable[web.Response]]


class _Refusal(Exception):
    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class Service:
    def __init__(self, gate: Gate, audit: Audit) -> None:
        self._gate = gate
        self._audit = audit
        self._metrics = Metrics(gate)
        self._open = probe_answers(self._metrics)
        self._open["/openapi.json"] = lambda: web.json_response(document())
        self._guarded: dict[str, tuple[str | None, Handler]] = {
            FORWARD_AUTH: (None, self._forward_auth),
            "/v1/authorize": ("POST", self._authorize),
            "/core/access/v1/checkaccess": ("POST", partial(self._check_access, yes_or_no=False)),
            "/core/access/v1/checkAccess": ("POST", partial(self._check_access, yes_or_no=True)),
            "/core/access/v1/namespaces": ("GET", self._namespaces),
        }

    def runner(self) -> web.ServerRunner:
        server = web.Server(
            self._handle,
            access_log=None,
            logger=_unheard,
            max_line_size=_MAX_HEADER,
            max_field_size=_MAX_HEADER,
            auto_decompress=False,
        )
        return web.ServerRunner(server, shutdown_timeout=2)

    async def _handle(self, request: web.BaseRequest) -> web.Response:
        path = request.raw_path.partition("?")[0]
        # Envoy adds the original path to ours.
        route = self._guarded.get(FORWARD_AUTH if path.startswith(f"{FORWARD_AUTH}/") else path)
        if route is None:
            return self._open[path]() if path in self._open else _error(404, "there is no such route")
        method, handler = route
        if method not in (None, request.method):
            return _error(405, f"use {method}", Allow=str(method))
        caller = None
        try:
            caller = await self._gate.caller(_bearer(request))
            return await handler(request, caller)
        except BadToken as error:
            self._record(None, _asked(request, path), "unauthenticated", None, str(error))
            detail = f', error="invalid_token", error_description="{error}"' * (
                "Authorization" in request.headers
            )
            return _error(401, error, **{"WWW-Authenticate": f'Bearer realm="rolekeeper"{detail}'})
        except NotReady as error:
            self._record(None, _asked(request, path), "unavailable", None, str(error))
            return _error(503, error, **{"Retry-After": "1"})
        except (BadRequest, _Refusal) as error:
            self._record(caller, _asked(request, path), "deny", None, str(error))
            return _error(getattr(error, "status", 400), error)
        except Exception:
            log.exception("a request to %s failed", path[:100])
            raise

    async def _forward_auth(self, request: web.BaseRequest, caller: Caller) -> web.Response:
        method, uri = _only(request, "X-Forwarded-Method"), _only(request, "X-Forwarded-Uri")
        if request.raw_path.startswith(f"{FORWARD_AUTH}/") and request.raw_path != FORWARD_AUTH + uri:
            raise BadRequest(f"X-Forwarded-Uri differs from what follows {FORWARD_AUTH}")
        body = await _body(request) if request.body_exists else None
        verdict = judge_request(self._gate.subject(caller), method, uri, body or None)
        reason = self._decided(caller, f"{method} {loggable(uri)}", verdict)
        return web.Response(headers=caller.headers) if reason is None else _error(403, reason)

    async def _authorize(self, request: web.BaseRequest, caller: Caller) -> web.Response:
        match parse_json(await _body(request)):
            case {"requests": list(items), **others} if not others:
                _limit(items)
            case _:
                raise BadRequest('the body must be {"requests": [...]}')
        subject, results = self._gate.subject(caller), []
        for item in items:
            verdict = authorize(subject, item)
            self._decided(caller, _described(item, verdict), verdict)
            results.append(verdict.as_json())
            await asyncio.sleep(0)  # a large batch must not hold up other callers
        return web.json_response({"results": results, "policy": self._gate.source.digest})

    async def _check_access(
        self, request: web.BaseRequest, caller: Caller, *, yes_or_no: bool
    ) -> web.Response:
        queries = parse_json(await _body(request))
        if not isinstance(queries, dict):
            raise BadRequest("the body must map keys of your choice to queries")
        _limit(queries)
        subject, answers = self._gate.subject(caller), {}
        for key, query in queries.items():
            what, permission, answers[key] = eda.check_access(subject, query, yes_or_no=yes_or_no)
            answer = ("allow" if answers[key]["access"] else "deny") if yes_or_no else permission.access
            self._record(caller, f"checkaccess {what}", answer, permission.rule, permission.error)
        return web.json_response(answers)

    async def _namespaces(self, _: web.BaseRequest, caller: Caller) -> web.Response:
        return web.json_response(eda.namespaces(self._gate.subject(caller)))

    def _decided(self, caller: Caller, what: str, verdict: Verdict) -> str | None:
        """Why it is refused, if it is."""
        reason = verdict.reason
        self._record(caller, what, "allow" if reason is None else "deny", verdict.rule, reason)
        return reason

    def _record(
        self, caller: Caller | None, what: str, answer: str, rule: Rule | None, reason: str | None
    ) -> None:
        self._metrics.answers[answer] += 1
        self._audit.record(caller, what, answer, rule, reason, self._gate.source.digest)


def _bearer(request: web.BaseRequest) -> str:
    values = request.headers.getall("Authorization", ())
    if len(values) != 1 or values[0][:7].lower() != "bearer ":
        raise BadToken("send one Authorization header with a bearer token")
    return values[0][7:].lstrip(" ")


def _only(request: web.BaseRequest, header: str) -> str:
    values = request.headers.getall(header, ())
    if len(values) != 1 or not values[0]:
        raise BadRequest(f"the proxy must send exactly one {header}")
    return values[0]


def _asked(request: web.BaseRequest, path: str) -> str:
    headers = request.headers if path.startswith(FORWARD_AUTH) else {}
    uri = headers.get("X-Forwarded-Uri", path)
    return f"{headers.get('X-Forwarded-Method', request.method)} {loggable(uri)}"


def _described(item: Any, verdict: Verdict) -> str:
    match item:
        case {"action": str(action)}:
            return f"{action} {', '.join(check.what for check in verdict.checks[:20])}"
        case {"method": str(method), "uri": str(uri)}:
            return f"{method} {loggable(uri)}"
    return "an unreadable request"


async def _body(request: web.BaseRequest) -> bytes:
    too_large = _Refusal(413, f"the body is larger than {MAX_BODY} bytes")
    if (request.content_length or 0) > MAX_BODY:
        raise too_large
    body = bytearray()
    try:
        async with asyncio.timeout(_BODY_SECONDS):
            while chunk := await request.content.readany():
                body += chunk
                if len(body) > MAX_BODY:
                    raise too_large
    except (OSError, web.RequestPayloadError, HttpProcessingError):
        raise BadRequest("the body is cut off, or does not arrive") from None
    return bytes(body)


def _limit(batch: list[Any] | Json) -> None:
    if len(batch) > MAX_BATCH:
        raise _Refusal(413, f"a batch holds at most {MAX_BATCH} requests")


def _error(status: int, why: object, **headers: str) -> web.Response:
    # By hand, since json_response costs as much as the decision.
    headers["Content-Type"] = "application/json; charset=utf-8"
    return web.Response(body=f'{{"error": {json.dumps(str(why))}}}'.encode(), status=status, headers=headers)
