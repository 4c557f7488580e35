"""Errors in EDA's shape."""

from typing import Any

from fastapi import Request
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException
from starlette.routing import compile_path

from rolekeeper.admin import errors
from rolekeeper.api.names import Json
from rolekeeper.console.errors import described


class Error(BaseModel):
    type: str = Field(description="The kind of error, in one word for programs.")
    message: str = Field(description="The field or object, the cause and the cure.")
    example: dict[str, Any] | None = Field(
        None, description="Of an Escalation: access that the caller lacks."
    )


def response_for(request: Request, error: Exception) -> JSONResponse:
    status, kind, message = described(error)
    body: Json = {"type": kind, "message": message}
    request.state.record.reason = message
    if isinstance(error, errors.Escalation):
        body["example"] = error.example
    headers = dict(error.headers or {}) if isinstance(error, HTTPException) else {}
    if status == 405 and (methods := _methods(request)):  # Starlette names only the first route's
        headers["Allow"] = ", ".join(methods)
    if status == 401:
        headers["WWW-Authenticate"] = 'Bearer realm="rolekeeper"'
    return JSONResponse(body, status, headers)


def _methods(request: Request) -> list[str]:
    paths = request.app.openapi()["paths"]
    found = (paths[path] for path in paths if compile_path(path)[0].match(request.scope["path"]))
    return sorted(map(str.upper, next(found, ())))


async def handle(request: Request, error: Exception) -> JSONResponse:
    return response_for(request, error)
