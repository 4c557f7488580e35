"""Stands before every route: it checks the token, the rules and the body, and records what came of it."""

import asyncio
import logging
import time
from typing import TextIO

from fastapi import Request
from multidict import CIMultiDict, CIMultiDictProxy
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from rolekeeper.admin.errors import Forbidden
from rolekeeper.api.errors import RolekeeperError
from rolekeeper.authorizer.wire import bearer_token
from rolekeeper.console import bodies
from rolekeeper.console.audit import Record, address_of
from rolekeeper.console.backends import Backends
from rolekeeper.console.metrics import Metrics
from rolekeeper.console.rest import strict_json
from rolekeeper.console.rest.errors import response_for
from rolekeeper.routes.http import judge_request
from rolekeeper.routes.request import READS
from rolekeeper.rules.subject import Subject

log = logging.getLogger(__name__)

LOGIN = "/core/httpproxy/v1/keycloak"
_PROBES = {"/healthz", "/readyz", "/metrics"}
# Any other path needs a token, so a new route is guarded unless it is named here.
_OPEN = {*_PROBES, "/openapi.json", "/core/about/health", "/core/about/activity"}
_ON_EVERY_ANSWER = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}


class Admission:
    def __init__(self, app: ASGIApp, backends: Backends, metrics: Metrics, audit: TextIO) -> None:
        self._app = app
        self._backends = backends
        self._metrics = metrics
        self._audit = audit

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request, began, path = Request(scope, receive), time.monotonic(), scope["path"]
        record = request.state.record = Record(f"{request.method} {_raw_path(request)}", address_of(request))
        is_open = path in _OPEN or path.startswith(f"{LOGIN}/")
        is_write = not (is_open or request.method in READS or path.startswith("/core/access/"))

        async def answer(message: Message) -> None:
            if message["type"] == "http.response.start":
                record.status = message["status"]
                MutableHeaders(scope=message).update(_ON_EVERY_ANSWER)
                if is_write:  # first, so that nobody hears of a write that is not on record
                    record.write(self._audit)
                if path not in _PROBES:
                    operation = getattr(scope.get("route"), "operation_id", None) or ""
                    self._metrics.count(operation, message["status"], time.monotonic() - began)
            await send(message)

        try:
            body = await (bodies.read(request) if is_open else self._admit(request, record))
            await self._app(scope, bodies.replaying(body), answer)
        except asyncio.CancelledError:
            if is_write and record.status is None:
                record.reason = "cut off as the console stopped, so it may be partly done"
                record.write(self._audit)
            raise
        except Exception as error:
            if not isinstance(error, RolekeeperError):
                log.exception("%s failed", record.request[:200])
            await response_for(request, error)(scope, receive, answer)

    async def _admit(self, request: Request, record: Record) -> bytes:
        gate = self._backends.gate
        record.caller = await gate.caller(
            bearer_token(CIMultiDictProxy(CIMultiDict(request.headers.items())))
        )
        check_rules(gate.subject(record.caller), request)
        if body := await bodies.read(request):
            strict_json.check(body)
            # Scripts for EDA often leave it to curl, which says that it sends a form.
            MutableHeaders(scope=request.scope)["Content-Type"] = "application/json"
        return body


def check_rules(subject: Subject, request: Request) -> None:
    if reason := judge_request(subject, request.method, _raw_path(request)).reason:
        raise Forbidden(reason)


def _raw_path(request: Request) -> str:
    return str(request.scope["raw_path"].decode("latin-1"))
