"""The status that every kind has, in the shape that kstatus, Helm and Flux read."""

from typing import Literal

from pydantic import Field

from rolekeeper.api.checks import Model


class Condition(Model):
    """One aspect of the object's state."""

    type: str = Field(description="Ready; or Reconciling or Stalled, which appear only while true.")
    status: Literal["True", "False", "Unknown"] = Field(description="Whether the condition holds.")
    reason: str = Field(description="The cause, in one word for programs.")
    message: str = Field(description="The cause, for people.")
    observed_generation: int = Field(description="The generation that the condition is about.")
    last_transition_time: str = Field(
        description="When the status last changed.", json_schema_extra={"format": "date-time"}
    )


class Status(Model):
    """What the operator last made of the object."""

    observed_generation: int = Field(-1, description="The last generation handled, or -1 before the first.")
    conditions: list[Condition] = Field(
        default_factory=list,
        description="Ready, with Reconciling or Stalled where it is false.",
        json_schema_extra={"x-kubernetes-list-type": "map", "x-kubernetes-list-map-keys": ["type"]},
    )
