"""What the leader writes on its Lease with each renewal, for `rolekeeper status` to read."""

from pydantic import BaseModel, ValidationError

from rolekeeper.api.names import Json

REPORT_ANNOTATION = "rolekeeper.io/report"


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
