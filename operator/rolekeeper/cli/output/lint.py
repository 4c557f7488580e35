"""Lint's findings as text and as JSON."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from rolekeeper.api.names import Json
from rolekeeper.review.lint.codes import Severity
from rolekeeper.review.lint.findings import Finding


@dataclass(frozen=True)
class Report:
    findings: list[Finding]
    silenced: int
    from_files: bool

    def text(self) -> Iterator[str]:
        for finding in self.findings:
            place = f"{finding.place}: " if self.from_files else ""
            yield f"{place}{finding.severity}: {sentence(finding)} [{finding.code}]"
        counts = Counter(finding.severity for finding in self.findings)
        parts = [f"{counts[s]} {s}{'s' * (counts[s] > 1)}" for s in Severity if counts[s]]
        yield (", ".join(parts) or "No findings") + (f" ({self.silenced} silenced)" if self.silenced else "")

    def as_json(self) -> Json:
        findings = [
            {
                "code": finding.code,
                "severity": finding.severity.value,
                "file": finding.place.file if self.from_files else None,
                "line": finding.place.line or None,
                "object": finding.object,
                "field": finding.field,
                "message": finding.message,
            }
            for finding in self.findings
        ]
        return {"findings": findings, "silenced": self.silenced}


def sentence(finding: Finding) -> str:
    return ": ".join(filter(None, (finding.object, finding.field, finding.message)))
