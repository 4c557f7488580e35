"""Health and version, as EDA's clients ask for them at their start."""

from importlib.metadata import version
from typing import Literal

from fastapi import APIRouter, Request, Response
from fastapi.responses import JSONResponse
from pydantic import BaseModel

from rolekeeper.api.times import timestamp
from rolekeeper.console.rest.calls import backends_of, reading

router = APIRouter(prefix="/core/about", tags=["about"])
guarded = APIRouter(prefix="/core/about", tags=["about"])

_EDA_RELEASE = "v26.4.0-rolekeeper"  # whose API this is: clients read up to the dash


class Health(BaseModel):
    status: Literal["UP", "DEGRADED", "DOWN"]
    mode: Literal["ACTIVE"]
    timestamp: str
    services: dict[str, dict[str, str]]


@router.get("/activity", operation_id="activityGet", status_code=204)
async def read_activity(request: Request) -> Response:
    return Response(status_code=503 if backends_of(request).why_unready() else 204)


@router.get(
    "/health", **reading("healthGet", Health), responses={500: {"model": Health}, 503: {"model": Health}}
)
async def read_health(request: Request) -> Response:
    backends = backends_of(request)
    faults = {
        "console": backends.why_unready() and "it is not ready: see its /readyz",
        **await backends.health(),
    }
    services = {
        name: {"status": "DOWN", "error": why} if why else {"status": "UP"} for name, why in faults.items()
    }
    status, code = ("UP", 200)
    if any(faults.values()):
        status, code = ("DOWN", 503) if faults["console"] else ("DEGRADED", 500)
    return JSONResponse(
        {"status": status, "mode": "ACTIVE", "timestamp": timestamp(), "services": services}, code
    )


@guarded.get("/version", **reading("versionGet", dict[str, dict[str, str]]))
async def read_version() -> Response:
    return JSONResponse({"eda": {"version": _EDA_RELEASE}, "rolekeeper": {"version": version("rolekeeper")}})
