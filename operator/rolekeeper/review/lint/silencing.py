"""Leaves out the findings that someone has accepted."""

from collections.abc import Collection, Iterator
from functools import lru_cache

from rolekeeper.api.text import brief
from rolekeeper.files import Document
from rolekeeper.review.lint.codes import SILENCEABLE
from rolekeeper.review.lint.context import LintContext
from rolekeeper.review.lint.findings import Finding

ANNOTATION = "rolekeeper.io/lint-ignore"


@lru_cache(256)
def codes_in(text: str) -> frozenset[str]:
    return frozenset(text.replace(",", " ").split())


def refusal_of(codes: Collection[str]) -> str | None:
    if wrong := sorted(code for code in codes if code not in SILENCEABLE):
        return f"{brief(', '.join(wrong))} cannot be silenced; these can: {', '.join(SILENCEABLE)}"
    return None


def is_silenced(finding: Finding, everywhere: Collection[str]) -> bool:
    if finding.code not in SILENCEABLE:
        return False
    return finding.code in everywhere or bool(finding.document and finding.code in _asked(finding.document))


def findings(context: LintContext) -> Iterator[Finding]:
    for document in context.inventory.sources.documents:
        if message := refusal_of(_asked(document)):
            yield Finding.at(document, ("metadata", "annotations", ANNOTATION), "bad-ignore", message)


def _asked(document: Document) -> frozenset[str]:
    annotations = document.body["metadata"].get("annotations")
    text = annotations.get(ANNOTATION) if isinstance(annotations, dict) else None
    return codes_in(text if isinstance(text, str) else "")
