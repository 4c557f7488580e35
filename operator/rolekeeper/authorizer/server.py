"""The routes. aiohttp's plain server is used without its router, for speed."""

import asyncio
import json
import logging
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from aiohttp import web

from rolekeeper.api.names import Json
from rolekeeper.authorizer import eda
from rolekeeper.authorizer.audit import Audit
from rolekeeper.authorizer.errors import BadToken, NotReady, UnknownKey
from rolekeeper.authorizer.exemptions import Exemptions
from rolekeeper.authorizer.gate import Gate
from rolekeeper.authorizer.metrics import Metrics
from rolekeeper.authorizer.openapi import document
from rolekeeper.authorizer.shortcut import FORWARD_AUTH, ShortcutServer
from rolekeeper.authorizer.tokens import Caller
from rolekeeper.authorizer.wire import Answer, Headers, TooLarge, bearer_token, body_of, only
from rolekeeper.kube.probes import probe_answers
from rolekeeper.routes.actions import Verdict
from rolekeeper.routes.authorize import authorize
from rolekeeper.routes.http import judge_request
from rolekeeper.rules.model import Rule
from rolekeeper.rules.questions import parse_json
from rolekeeper.rules.requests import BadRequest, loggable

log = logging.getLogger(__name__)
# aiohttp's reports of malformed requests quote them, tokens and all.
_unheard = logging.Logger("aiohttp", logging.CRITICAL)

MAX_BATCH = 1000
_REFUSALS = (BadToken, NotReady, BadRequest)
# Empty and not absent, so that a proxy replaces what the client sent.
_ANONYMOUS = Answer(200, {"X-Auth-Request-User": "", "X-Auth-Request-Groups": ""})

Handler = Callable[[web.BaseRequest, Caller], Awaitable[web.Response]]


class Service:
    def __init__(self, gate: Gate, audit: Audit, exemptions: Exemptions | None = None) -> None:
        self._gate = gate
        self._audit = audit
        self._exemptions = exemptions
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
        server = ShortcutServer(
            self._handle, self._answer_now, access_log=None, logger=_unheard, auto_decompress=False
        )
        return web.ServerRunner(server, shutdown_timeout=2)

    async def _handle(self, request: web.BaseRequest) -> web.Response:
        path = request.raw_path.partition("?")[0]
        # Envoy adds the original path to ours.
        route = self._guarded.get(FORWARD_AUTH if path.startswith(f"{FORWARD_AUTH}/") else path)
        if route is None:
            return self._open[path]() if path in self._open else Answer.error(404, "no such route").response()
        method, handler = route
        if method and method != request.method:
            return Answer.error(405, f"use {method}", {"Allow": method}).response()
        caller = None
        try:
            if not method:
                _require_same_uri(request)
                if answer := self._exempted(request.headers):
                    return answer.response()
            caller = await self._gate.caller(bearer_token(request.headers))
            return await handler(request, caller)
        except _REFUSALS as error:
            asked = f"{request.method} {path}" if method else _forwarded(request.headers)
            answer = self._refusal(error, caller, asked, request.headers)
            if path.startswith("/core/"):
                answer = answer._replace(body=json.dumps(eda.error_fields(answer.status, error)))
            return answer.response()
        except Exception:
            log.exception("a request to %s failed", path[:100])
            raise

    def _answer_now(self, headers: Headers) -> Answer | None:
        """Forward-auth with no body, unless a key must be fetched first."""
        if self._exemptions and (answer := self._exempted(headers)):
            return answer
        caller = None
        try:
            caller = self._gate.caller_by_known_key(bearer_token(headers))
            return self._judge_forwarded(headers, caller, None)
        except UnknownKey:
            return None
        except _REFUSALS as error:
            return self._refusal(error, caller, _forwarded(headers), headers)

    def _exempted(self, headers: Headers) -> Answer | None:
        if not (self._exemptions and (reason := self._exemptions.reason(headers))):
            return None
        self._record(None, _forwarded(headers), "allow", None, reason)
        return _ANONYMOUS

    def _refusal(self, error: Exception, caller: Caller | None, asked: str, headers: Headers) -> Answer:
        if isinstance(error, BadToken):
            challenge = 'Bearer realm="rolekeeper"'
            if "Authorization" in headers:
                challenge += f', error="invalid_token", error_description="{error}"'
            word, answer = "unauthenticated", Answer.error(401, error, {"WWW-Authenticate": challenge})
        elif isinstance(error, NotReady):
            word, answer = "unavailable", Answer.error(503, error, {"Retry-After": "1"})
        else:
            word, answer = "deny", Answer.error(413 if isinstance(error, TooLarge) else 400, error)
        self._record(caller, asked, word, None, str(error))
        return answer

    async def _forward_auth(self, request: web.BaseRequest, caller: Caller) -> web.Response:
        body = await body_of(request) if request.body_exists else None
        return self._judge_forwarded(request.headers, caller, body or None).response()

    def _judge_forwarded(self, headers: Headers, caller: Caller, body: bytes | None) -> Answer:
        method, uri = only(headers, "X-Forwarded-Method"), only(headers, "X-Forwarded-Uri")
        verdict = judge_request(self._gate.subject(caller), method, uri, body)
        reason = self._decided(caller, f"{method} {loggable(uri)}", verdict)
        return Answer(200, caller.headers) if reason is None else Answer.error(403, reason)

    async def _authorize(self, request: web.BaseRequest, caller: Caller) -> web.Response:
        match parse_json(await body_of(request)):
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
        queries = parse_json(await body_of(request))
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
        return web.json_response(eda.namespaces(self._gate.subject(caller), self._gate.source.references))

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


def _require_same_uri(request: web.BaseRequest) -> None:
    appended = request.raw_path.removeprefix(FORWARD_AUTH)
    if appended.startswith("/") and appended != only(request.headers, "X-Forwarded-Uri"):
        raise BadRequest(f"X-Forwarded-Uri differs from what follows {FORWARD_AUTH}")


def _forwarded(headers: Headers) -> str:
    return f"{headers.get('X-Forwarded-Method', '')} {loggable(headers.get('X-Forwarded-Uri', ''))}"


def _described(item: Any, verdict: Verdict) -> str:
    match item:
        case {"action": str(action)}:
            return f"{action} {', '.join(check.what for check in verdict.checks[:20])}"
        case {"method": str(method), "uri": str(uri)}:
            return f"{method} {loggable(uri)}"
    return "an unreadable request"


def _limit(batch: list[Any] | Json) -> None:
    if len(batch) > MAX_BATCH:
        raise TooLarge(f"a batch holds at most {MAX_BATCH} requests")
