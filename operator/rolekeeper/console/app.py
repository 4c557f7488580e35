"""Puts the routes together."""

from typing import TextIO

from fastapi import APIRouter, Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import PlainTextResponse
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4
from starlette.exceptions import HTTPException

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.console.backends import Backends
from rolekeeper.console.metrics import Metrics
from rolekeeper.console.pages.app import Pages
from rolekeeper.console.pages.logins import Logins
from rolekeeper.console.rest import (
    about,
    access,
    errors,
    groups,
    login,
    password_policy,
    providers,
    roles,
    users,
)
from rolekeeper.console.rest.admission import Admission
from rolekeeper.console.rest.calls import bearer, refuse_unknown_parameters

_probes = APIRouter(include_in_schema=False)


@_probes.get("/healthz")
async def _alive() -> Response:
    """Always: a restart would only lose the policy and the keys that it has."""
    return PlainTextResponse("ok\n")


@_probes.get("/readyz")
async def _ready(request: Request) -> Response:
    problem = request.app.state.backends.why_unready()
    return PlainTextResponse(f"{problem or 'ok'}\n", 503 if problem else 200)


@_probes.get("/metrics")
async def _metrics(request: Request) -> Response:
    return Response(request.app.state.metrics.text(), headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})


def routes(public_url: str = "/") -> FastAPI:
    """All that the OpenAPI document is made from."""
    app = FastAPI(
        title="rolekeeper console",
        version="1",
        servers=[{"url": public_url}],
        docs_url=None,  # both would load scripts from elsewhere
        redoc_url=None,
        redirect_slashes=False,
        separate_input_output_schemas=False,
        responses={"default": {"model": errors.Error, "description": "Why it was refused, or failed."}},
    )
    guarded = [Depends(bearer), Depends(refuse_unknown_parameters)]
    for module in (users, groups, roles, providers, password_policy):
        app.include_router(module.router, prefix="/core/admin", dependencies=guarded)
    for router in (access.router, about.guarded):
        app.include_router(router, dependencies=guarded)
    for router in (about.router, login.router, _probes):
        app.include_router(router)
    for kind in (RolekeeperError, RequestValidationError, HTTPException):
        app.add_exception_handler(kind, errors.handle)
    return app


def build_app(backends: Backends, logins: Logins, audit: TextIO) -> FastAPI:
    app = routes(backends.settings.public_url)
    app.state.backends, app.state.metrics = backends, Metrics(backends.gate)
    app.add_middleware(Admission, backends=backends, metrics=app.state.metrics, audit=audit)
    app.add_middleware(Pages, logins=logins, metrics=app.state.metrics, audit=audit)  # which goes first
    return app
