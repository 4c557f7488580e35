"""The codes and their severities. Both are public: pipelines and annotations name them."""

from enum import StrEnum


class Severity(StrEnum):
    ERROR = "error"
    WARNING = "warning"
    NOTE = "note"


# Any other code is an error, as each new one of the reader's should be.
_MILD = {
    "missing-api-version": Severity.WARNING,  # EDA's documentation leaves it out
    "repeated-object": Severity.WARNING,
    "guessed-encoding": Severity.WARNING,
    "missing-role": Severity.WARNING,
    "missing-group": Severity.WARNING,
    "missing-federation": Severity.WARNING,
    "pointless-rule": Severity.WARNING,
    "leaky-denial": Severity.WARNING,
    "liftable-denial": Severity.WARNING,
    "denied-administrator": Severity.WARNING,
    "escalation": Severity.WARNING,
    "unknown-api-group": Severity.WARNING,
    "unknown-resource": Severity.WARNING,
    "bad-ignore": Severity.WARNING,
    "subtree-denial": Severity.NOTE,
    "wildcard": Severity.NOTE,
}

# Not what a cluster would refuse, nor what loses a rule.
SILENCEABLE = tuple(sorted(_MILD.keys() - {"missing-api-version", "bad-ignore"}))


def severity_of(code: str) -> Severity:
    return _MILD.get(code, Severity.ERROR)
