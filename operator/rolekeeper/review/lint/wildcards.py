"""Grants that will cover whatever is added later, which EDA's documentation advises against."""

import re
from collections.abc import Iterator

from rolekeeper.review.lint.context import LintContext
from rolekeeper.review.lint.findings import Finding
from rolekeeper.rules.model import Level, Rule

# All that is added there is that one application's, and its paths are seldom listed anywhere.
_is_one_applications = re.compile(r"/(core/httpproxy/v[0-9]+|apps)/[^/*]+/").match


def findings(context: LintContext) -> Iterator[Finding]:
    """One for a role, or they would drown the rest."""
    for role in context.roles:
        if wild := [rule for rule in role.rules if rule.level is not Level.DENIED and _is_wild(rule)]:
            more = f" (and in {len(wild) - 1} more of the role's grants)" if len(wild) > 1 else ""
            message = f"the wildcard here{more} also grants what is added later; list what is needed"
            yield context.about(wild[0], "wildcard", message)


def _is_wild(rule: Rule) -> bool:
    if rule.path:
        return rule.path.endswith("*") and not _is_one_applications(rule.path)
    # Not group/*: another version shows the same objects.
    return "*" in rule.resources or "*" in rule.groups
