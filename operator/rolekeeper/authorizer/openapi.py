"""The OpenAPI document. Requests come from the models that read them; a test holds it against the answers."""

from functools import cache

from pydantic.json_schema import models_json_schema

from rolekeeper.api.names import Json
from rolekeeper.authorizer.eda import LevelQuery
from rolekeeper.authorizer.forwarded import PAIRS
from rolekeeper.routes.actions import ActionRequest
from rolekeeper.routes.authorize import HttpRequest
from rolekeeper.rules.core_items import ALLOWED

_TEXT, _FLAG, _INDEX = {"type": "string"}, {"type": "boolean"}, {"type": "integer"}
_LEVEL = {"enum": ["none", "read", "readPropose", "readWrite"]}
_REFUSALS = {
    "400": "The request is malformed.",
    "401": "There is no valid access token.",
    "413": "The body or the batch is too large.",
    "503": "There is no policy or key that may be used.",
}


def _named(name: str) -> Json:
    return {"$ref": f"#/components/schemas/{name}"}


def _object(required: Json, **optional: Json) -> Json:
    properties = {**required, **optional}
    return {
        "type": "object",
        "required": list(required),
        "properties": properties,
        "additionalProperties": False,
    }


def _list(items: Json) -> Json:
    return {"type": "array", "items": items}


def _map(values: Json) -> Json:
    return {"type": "object", "additionalProperties": values}


def _json(description: str, schema: Json) -> Json:
    return {"description": description, "content": {"application/json": {"schema": schema}}}


def _headers(*names: str) -> Json:
    return {"headers": {name: {"required": True, "schema": _TEXT} for name in names}}


def _operation(summary: str, answers: Json, body: Json | None = None) -> Json:
    refusals = {status: _json(why, _named("Error")) for status, why in _REFUSALS.items()}
    refusals["401"] |= _headers("WWW-Authenticate")
    operation = {"summary": summary, "responses": {**answers, **refusals}}
    return {**operation, "requestBody": _json("At most 4 MiB, and 1,000 items.", body)} if body else operation


def _check_access(summary: str, access: Json) -> Json:
    answers = _json("An answer under each key.", _map(_object({"access": access}, error=_TEXT)))
    return {"post": _operation(summary, {"200": answers}, _map(_named("LevelQuery")))}


def _probe(summary: str, *statuses: str) -> Json:
    answers = {status: {"description": "Plain text.", "content": {"text/plain": {}}} for status in statuses}
    return {"get": {"summary": summary, "security": [], "responses": answers}}


@cache
def document() -> Json:
    _, schemas = models_json_schema(
        [(model, "validation") for model in (ActionRequest, HttpRequest, LevelQuery)],
        ref_template="#/components/schemas/{model}",
    )
    blocked = _object(
        {"index": _INDEX, "input": _TEXT, "needs": _LEVEL, "access": _LEVEL}, denied=_FLAG, error=_TEXT
    )
    verdict = _object({"allowed": _FLAG}, reason=_TEXT, blocked=_list(blocked), visible=_list(_INDEX))
    allowed = {"description": "Allowed.", **_headers("X-Auth-Request-User", "X-Auth-Request-Groups")}
    forward_auth = _operation(
        "Judge the request that a proxy describes. Any method may be used, and its body may be sent.",
        {"200": allowed, "403": _json("Refused.", _named("Error"))},
    )
    forward_auth["parameters"] = [
        {
            "name": name,
            "in": "header",
            "description": f"Required with --request-headers {pair}.",
            "schema": _TEXT,
        }
        for pair, names in PAIRS.items()
        for name in map(str, names)
    ]
    results = _object({"results": _list(_named("Verdict")), "policy": _TEXT})
    requests = _object({"requests": _list({"oneOf": [_named("ActionRequest"), _named("HttpRequest")]})})
    listed = _list(_object({"name": _TEXT, "description": _TEXT}))
    namespaces = _object({"allNamespaces": _FLAG, "allNamesapces": _FLAG, "namespaces": listed})
    error = _object({"error": _TEXT}, message=_TEXT, type=_TEXT)
    return {
        "openapi": "3.1.0",
        "info": {"title": "rolekeeper authorizer", "version": "1"},
        "security": [{"accessToken": []}],
        "paths": {
            "/v1/forward-auth": {"get": forward_auth},
            "/v1/authorize": {
                "post": _operation(
                    "Judge a batch.", {"200": _json("One result each, in order.", results)}, requests
                )
            },
            "/core/access/v1/checkaccess": _check_access(
                "The caller's level for each query.", {"enum": [*_LEVEL["enum"], ALLOWED]}
            ),
            "/core/access/v1/checkAccess": _check_access(
                "Whether the caller has the level asked for.", _FLAG
            ),
            "/core/access/v1/namespaces": {
                "get": _operation(
                    "Where the caller has any grant.", {"200": _json("The namespaces.", namespaces)}
                )
            },
            "/healthz": _probe("Whether the process answers.", "200"),
            "/readyz": _probe("Whether it can decide, and if not, why.", "200", "503"),
            "/metrics": _probe("Prometheus metrics.", "200"),
        },
        "components": {
            "securitySchemes": {"accessToken": {"type": "http", "scheme": "bearer", "bearerFormat": "JWT"}},
            "schemas": {**schemas["$defs"], "Verdict": verdict, "Error": error},
        },
    }
