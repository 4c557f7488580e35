"""The caller's own access. The authorizer answers the same, but with each error as plain text."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Body, Request, Response
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field, SkipValidation

from rolekeeper.api.names import Json
from rolekeeper.authorizer import eda
from rolekeeper.authorizer.server import MAX_BATCH
from rolekeeper.console.rest.calls import backends_of, reading
from rolekeeper.console.rest.errors import Error
from rolekeeper.rules.subject import Subject

router = APIRouter(prefix="/core/access/v1", tags=["access"])

# A bad query gets an error of its own, and the others their answers.
Queries = Annotated[dict[str, SkipValidation[eda.LevelQuery]], Body(max_length=MAX_BATCH)]


class Level(BaseModel):
    access: Literal["none", "read", "readPropose", "readWrite", "allowed"]
    error: Error | None = None


class YesOrNo(BaseModel):
    access: bool
    error: Error | None = None


class Namespaces(BaseModel):
    everywhere: bool = Field(alias="allNamespaces")
    misspelt: bool = Field(alias="allNamesapces")
    namespaces: list[dict[str, str]]


def _subject(request: Request) -> Subject:
    return backends_of(request).gate.subject(request.state.record.caller)


def _answers(request: Request, queries: dict[str, Any], *, yes_or_no: bool) -> Response:
    subject = _subject(request)

    def answer(query: object) -> Json:
        _, _, found = eda.check_access(subject, query, yes_or_no=yes_or_no)
        return found | ({"error": {"type": "Invalid", "message": found["error"]}} if "error" in found else {})

    return JSONResponse({key: answer(query) for key, query in queries.items()})


@router.post("/checkaccess", **reading("accessCheckAccess", dict[str, Level]))
async def check_levels(request: Request, queries: Queries) -> Response:
    return _answers(request, queries, yes_or_no=False)


@router.post("/checkAccess", **reading("accessCheckPermissions", dict[str, YesOrNo]))
async def check_permissions(request: Request, queries: Queries) -> Response:
    return _answers(request, queries, yes_or_no=True)


@router.get("/namespaces", **reading("accessGetNamespaces", Namespaces))
async def list_namespaces(request: Request) -> Response:
    return JSONResponse(eda.namespaces(_subject(request), backends_of(request).gate.source.rules.roles))
