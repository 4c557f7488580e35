"""What is wrong, or may be, in a set of roles and identity resources."""

from rolekeeper.review.lint import (
    admission,
    denials,
    escalation,
    leaks,
    pointless,
    references,
    silencing,
    unknown_names,
    wildcards,
)
from rolekeeper.review.lint.context import LintContext
from rolekeeper.review.lint.findings import Finding
from rolekeeper.rules.inventory import Inventory

_CHECKS = (admission, references, pointless, leaks, denials, escalation, unknown_names, wildcards, silencing)


def lint(inventory: Inventory) -> list[Finding]:
    """In the order of the files. Nothing is silenced yet."""
    context = LintContext(inventory)
    return sorted((finding for check in _CHECKS for finding in check.findings(context)), key=Finding.order)
