"""EDA's `AccessQuery`, and the line that `rolekeeper check` reads."""

import json
from typing import Any, Literal, Self

from pydantic import Field, ValidationError, model_validator
from pydantic.alias_generators import to_snake

from rolekeeper.api.checks import Model, ModelWithDefaults, refusal
from rolekeeper.api.faults import faults_of, summary
from rolekeeper.api.names import Json
from rolekeeper.rules.core_items import core_item
from rolekeeper.rules.permission import Permission
from rolekeeper.rules.requests import BadRequest
from rolekeeper.rules.subject import Subject


class Gvr(Model):
    group: str
    version: str
    resource: str


class Gvk(Model):
    group: str
    version: str
    kind: str


class AccessQuery(ModelWithDefaults):
    """Unknown fields are refused: a misspelt `namespace` would skip that namespace's denials."""

    type: Literal["url", "table", "gvr", "gvk", "coreItem"]
    namespace: str | None = None
    path: str | None = None
    gvr: Gvr | None = None
    gvk: Gvk | None = None
    core_item: str | None = None

    @model_validator(mode="after")
    def _has_its_target(self) -> Self:
        needed = "path" if self.type in ("url", "table") else self.type
        if getattr(self, to_snake(needed)) is None:
            raise refusal(f"{needed}: is required where type is {self.type}")
        return self

    def put_to(self, subject: Subject) -> Permission:
        if self.type == "gvr" and self.gvr:
            return subject.resource(self.gvr.group, self.gvr.version, self.gvr.resource, self.namespace)
        if self.type == "gvk" and self.gvk:
            return subject.kind(self.gvk.group, self.gvk.version, self.gvk.kind, self.namespace)
        if self.type == "coreItem":
            return core_item(subject, self.core_item or "", self.namespace)
        ask = subject.url if self.type == "url" else subject.table
        return ask(self.path or "", self.namespace)


class Question(AccessQuery):
    roles: list[str] = Field(default_factory=list)
    groups: list[str] = Field(default_factory=list)


def parse_json(text: str | bytes) -> Any:
    """Refuses a repeated key, of which another reader might take the other value."""
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except RecursionError:
        raise BadRequest("the JSON is nested too deeply") from None
    except ValueError as error:
        raise BadRequest(f"not valid JSON: {error}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> Json:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        raise ValueError("a key is repeated")
    return mapping


def parse_question(line: str | bytes) -> Question:
    try:
        return Question.model_validate(parse_json(line))
    except ValidationError as error:
        raise BadRequest(summary(faults_of(error))) from None
