from dataclasses import dataclass


@dataclass(frozen=True)
class Notice:
    """Something to tell a person. The same cause must give the same text, or each pass would tell it."""

    reason: str
    message: str
