"""What the leader writes on its Lease with each renewal, for `rolekeeper status` and the authorizer."""

from pydantic import AwareDatetime, BaseModel, ValidationError

from rolekeeper.api.names import Json

REPORT_ANNOTATION = "rolekeeper.io/report"
CONFIRMATION_ANNOTATION = "rolekeeper.io/confirmed"


class ControllerReport(BaseModel):
    state: str
    reason: str
    message: str


class Report(BaseModel):
    """Unknown fields are ignored, since the command and the operator may be of different releases."""

    holder: str = ""
    controllers: dict[str, ControllerReport] = {}

    @classmethod
    def on(cls, lease: Json) -> "Report":
        try:
            return cls.model_validate_json(
                lease["metadata"].get("annotations", {}).get(REPORT_ANNOTATION, "")
            )
        except ValidationError:
            return cls()


class Confirmation(BaseModel):
    """At that time, that version of the ConfigMap rule-cache was what the cluster's objects compile to."""

    version: int
    at: AwareDatetime

    @classmethod
    def on(cls, lease: Json) -> "Confirmation | None":
        try:
            return cls.model_validate_json(
                lease["metadata"].get("annotations", {}).get(CONFIRMATION_ANNOTATION, "")
            )
        except ValidationError:
            return None
