"""How a pass of a reconciler ended."""

from dataclasses import dataclass, field
from enum import StrEnum


class State(StrEnum):
    READY = "Ready"
    RECONCILING = "Reconciling"  # waiting for something that should come by itself
    STALLED = "Stalled"  # waiting for a person


@dataclass(frozen=True)
class Outcome:
    state: State
    reason: str
    message: str
    requeue_after: float | None = field(default=None, compare=False)  # seconds, if no change comes first
