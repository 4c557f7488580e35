"""Lint's findings as SARIF 2.1.0."""

import json
import os
import re
from functools import cache
from pathlib import Path
from urllib.parse import quote

from rolekeeper.api.names import Json
from rolekeeper.api.text import printable
from rolekeeper.cli.output.lint import Report, sentence
from rolekeeper.files.kustomization import RENDERED
from rolekeeper.files.paths import STDIN
from rolekeeper.review.lint.codes import severity_of
from rolekeeper.review.lint.findings import Finding

# Even in plain text, SARIF takes [words](target) for a link and {0} for a placeholder.
_LINK = re.compile(r"\](?=\()")


def sarif(report: Report) -> str:
    from importlib.metadata import version

    rules = [
        {
            "id": code,
            "shortDescription": {"text": code.replace("-", " ").capitalize()},
            "defaultConfiguration": {"level": severity_of(code).value},
        }
        for code in sorted({finding.code for finding in report.findings})
    ]
    results = [
        {
            "ruleId": finding.code,
            "level": finding.severity.value,
            "message": {"text": _plain(sentence(finding))},
            "locations": [_location(finding, report.from_files)],
        }
        for finding in report.findings
    ]
    driver = {"name": "rolekeeper", "version": version("rolekeeper"), "rules": rules}
    return json.dumps({"version": "2.1.0", "runs": [{"tool": {"driver": driver}, "results": results}]})


def _plain(text: str) -> str:
    return _LINK.sub("] ", printable(text)).replace("{", "{{").replace("}", "}}")


def _location(finding: Finding, from_files: bool) -> Json:
    place = finding.place
    if not from_files or place.file == STDIN:
        return {"logicalLocations": [{"fullyQualifiedName": printable(finding.object or place.file)}]}
    # A line of the rendered output is no line of the Kustomization.
    file = place.file.removesuffix(RENDERED)
    region = {"startLine": place.line if place.line and file == place.file else 1}
    return {"physicalLocation": {"artifactLocation": {"uri": _uri(file)}, "region": region}}


@cache
def _uri(file: str) -> str:
    """From the working directory where possible, which in a pipeline is the repository's root."""
    path = Path(os.path.normpath(Path(file).absolute()))
    if path.is_relative_to(Path.cwd()):
        return quote(os.fsencode(path.relative_to(Path.cwd()).as_posix()))
    return path.as_uri()
