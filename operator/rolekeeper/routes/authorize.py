"""One item of `POST /v1/authorize`, which is also the library's `authorize`."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field, ValidationError

from rolekeeper.api.checks import ModelWithDefaults
from rolekeeper.api.faults import faults_of, summary
from rolekeeper.routes.actions import ActionRequest, Verdict
from rolekeeper.routes.http import judge_request
from rolekeeper.rules.requests import BadRequest
from rolekeeper.rules.subject import Subject


class HttpRequest(ModelWithDefaults):
    """A request to the API, judged as /v1/forward-auth would, but with its body."""

    method: str
    uri: str = Field(description="The path and query, as sent.")
    body: Any = Field(None, description="Its JSON body. Left out, it is unseen.")


def authorize(subject: Subject, request: Mapping[str, Any]) -> Verdict:
    """Judge `{"method", "uri", "body"}` or `{"action", ...}`. A request that cannot be read is refused."""
    try:
        if not isinstance(request, Mapping):
            raise BadRequest("a request must be a mapping of fields")
        if "action" in request:
            return ActionRequest.model_validate(dict(request)).put_to(subject)
        http = HttpRequest.model_validate(dict(request))
    except ValidationError as error:
        return Verdict.refusing(summary(faults_of(error)))
    except BadRequest as error:
        return Verdict.refusing(error)
    return judge_request(subject, http.method, http.uri, http.body)
