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
from rolekeeper.authorizer.connections import Server
from rolekeeper.authorizer.errors import BadToken, NotReady, UnknownKey
from rolekeeper.authorizer.exemptions import Exemptions
from rolekeeper.authorizer.forwarded import FORWARD_AUTH, Forwarded, Misleading
from rolekeeper.authorizer.gate import Gate
from rolekeeper.authorizer.metrics import Metrics
from rolekeeper.authorizer.openapi import document
from rolekeeper.authorizer.tokens import Caller
from rolekeeper.authorizer.wire import Answer, Headers, TooLarge, bearer_token, body_of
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
    def __init__(self, gate: Gate, audit: Audit, forwarded: Forwarded, exemptions: Exemptions | None) -> None:
        self._gate = gate
        self._audit = audit
        self._forwarded = forwarded
        self._exemptions = exemptions
        self._metrics = Metrics(gate)
        self._open = probe_answers(self._metrics)
        self._open["/openapi.json"] = lambda: web.json_response(document())
        self._guarded: dict[str, tuple[str, Handler]] = {
            "/v1/authorize": ("POST", self._authorize),
            "/core/access/v1/checkaccess": ("POST", partial(self._check_access, yes_or_no=False)),
            "/core/access/v1/checkAccess": ("POST", partial(self._check_access, yes_or_no=True)),
            "/core/access/v1/namespaces": ("GET", self._namespaces),
        }

    def runner(self) -> web.ServerRunner:
        server = Server(
            self._handle, self._answer_now, access_log=None, logger=_unheard, auto_decompress=False
        )
        return web.ServerRunner(server, shutdown_timeout=2)

    async def _handle(self, request: web.BaseRequest) -> web.Response:
        path = request.raw_path.partition("?")[0]
        try:
            # Envoy adds the original path to ours.
            if path == FORWARD_AUTH or path.startswith(f"{FORWARD_AUTH}/"):
                return (await self._forward_auth(request)).response()
            return await self._route(request, path)
        except Exception:
            log.exception("a request to %s failed", path[:100])
            raise

    async def _route(self, request: web.BaseRequest, path: str) -> web.Response:
        if path not in self._guarded:
            return self._open[path]() if path in self._open else Answer.error(404, "no such route").response()
        method, handler = self._guarded[path]
        if method != request.method:
            return Answer.error(405, f"use {method}", {"Allow": method}).response()
        caller = None
        try:
            caller = await self._gate.caller(bearer_token(request.headers))
            return await handler(request, caller)
        except _REFUSALS as error:
            answer = self._refusal(error, caller, f"{method} {path}", request.headers)
            if path.startswith("/core/"):
                answer = answer._replace(body=json.dumps(eda.error_fields(answer.status, error)))
            return answer.response()

    async def _forward_auth(self, request: web.BaseRequest) -> Answer:
        caller, headers = None, request.headers
        try:
            method, uri = self._forwarded.request(request.raw_path, headers)
            if answer := self._exempted(method, uri, headers):
                return answer
            caller = await self._gate.caller(bearer_token(headers))
            body = await body_of(request) if request.body_exists else None
            return self._judged(caller, method, uri, body or None)
        except _REFUSALS as error:
            return self._refusal(error, caller, self._forwarded.described(headers), headers)

    def _answer_now(self, path: str, headers: Headers) -> Answer | None:
        """Forward-auth with no body, unless a key must be fetched first."""
        caller = None
        try:
            method, uri = self._forwarded.request(path, headers)
            if self._exemptions and (answer := self._exempted(method, uri, headers)):
                return answer
            caller = self._gate.caller_by_known_key(bearer_token(headers))
            return self._judged(caller, method, uri, None)
        except UnknownKey:
            return None
        except _REFUSALS as error:
            return self._refusal(error, caller, self._forwarded.described(headers), headers)

    def _exempted(self, method: str, uri: str, headers: Headers) -> Answer | None:
        if not (self._exemptions and (reason := self._exemptions.reason(method, uri, headers))):
            return None
        self._record(None, f"{method} {loggable(uri)}", "allow", None, reason)
        return _ANONYMOUS

    def _refusal(self, error: Exception, caller: Caller | None, asked: str, headers: Headers) -> Answer:
        if isinstance(error, BadToken):
            challenge = 'Bearer realm="rolekeeper"'
            if "Authorization" in headers:
                challenge += f', error="invalid_token", error_description="{error}"'
            word, answer = "unauthenticated", Answer.error(401, error, {"WWW-Authenticate": challenge})
        elif isinstance(error, NotReady):
            word, answer = "unavailable", Answer.error(503, error, {"Retry-After": "1"})
        elif isinstance(error, Misleading):  # the client's doing, and nginx would turn a 400 into a 500
            word, answer = "deny", Answer.error(403, error)
        else:
            word, answer = "deny", Answer.error(413 if isinstance(error, TooLarge) else 400, error)
        self._record(caller, asked, word, None, str(error))
        return answer

    def _judged(self, caller: Caller, method: str, uri: str, body: bytes | None) -> Answer:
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
        return web.json_response(eda.namespaces(self._gate.subject(caller), self._gate.source.rules.roles))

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
