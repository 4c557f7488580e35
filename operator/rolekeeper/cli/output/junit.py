"""Results of `rolekeeper test`, in the XML that CI systems show."""

from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.text import printable
from rolekeeper.review.questions.runner import Result


def write_junit(path: Path, results: list[Result]) -> None:
    counts = {"tests": str(len(results)), "failures": str(sum(bool(r.failure) for r in results))}
    root = Element("testsuites", counts)
    suite = SubElement(root, "testsuite", {"name": "rolekeeper", **counts, "errors": "0"})
    for result in results:
        # XML has no way to write a control character, escaped or not.
        place, lines = result.expectation.place, [*map(printable, result.failure)]
        file, name = printable(place.file), printable(result.name)
        case = SubElement(suite, "testcase", classname=file, name=name, file=file, line=str(place.line))
        if lines:
            SubElement(case, "failure", message=lines[0]).text = "\n".join(lines)
    indent(root)
    try:
        path.write_bytes(tostring(root, "utf-8", xml_declaration=True) + b"\n")
    except OSError as error:
        raise RolekeeperError(f"--junit: {path} cannot be written ({error.strerror})") from None
