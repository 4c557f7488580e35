"""A CRD's scope decides whether Roles count, so changing it changes access."""

import pytest
import yaml

from rolekeeper import Policy, authorize
from rolekeeper.api.names import BASE_NAMESPACE, ROLE_QUOTA
from rolekeeper.cli.inputs import Reading
from rolekeeper.cli.options import Kustomize
from rolekeeper.cli.output.diff import Report
from testbed.objects import identity
from testbed.roles import crd, resource, role

GRANT = role("lab:r", resource("*", "*", "readWrite"))
DENIAL = role("lab:r", resource("a.io/v1", "racks", "none"))
MISSING = identity("UserGroup", "g", roles=["lab:gone"], onMissingRole="Deny")


def written(folder, held, *scopes):
    paths = [folder / "old.yaml", folder / "new.yaml"]
    for path, scope in zip(paths, scopes, strict=True):
        path.write_text(yaml.safe_dump_all([held, *[crd("a.io", "Rack", "racks", scope)] * bool(scope)]))
    return paths


def report_of(paths):
    reading = Reading(None, BASE_NAMESPACE, ROLE_QUOTA, None, Kustomize.RENDER, allow_empty=False)
    return Report.of(*(reading.inventory([str(path)]) for path in paths))


@pytest.mark.parametrize(
    ("held", "old", "new", "widening"),
    [
        (GRANT, "Cluster", "Namespaced", True),
        (GRANT, "Cluster", None, True),
        (GRANT, "Namespaced", "Cluster", False),
        (DENIAL, "Namespaced", "Cluster", True),
        (DENIAL, "Cluster", "Namespaced", False),
        (MISSING, "Namespaced", "Cluster", True),
    ],
)
def test_a_change_of_scope_widens_where_the_authorizer_allows_more(tmp_path, held, old, new, widening):
    paths = written(tmp_path, held, old, new)
    roles = ["lab:r"] if held is GRANT else ["lab:r", "system-administrator"]
    request = {"method": "PUT", "uri": "/apps/a.io/v1/namespaces/lab/racks/r"}
    answers = [authorize(Policy.from_files(path).subject(roles, ["g"]), request).allowed for path in paths]
    assert answers == [not widening, widening]

    report = report_of(paths)
    row = {"kind": "Rack.a.io", "clusterWide": new == "Cluster", "widening": widening}
    assert (report.as_json()["scopes"], report.count, report.widening) == ([row], 1, widening)
    assert next(report.text(witnesses=False)) == "kind Rack.a.io"
    word = "**widens**" if widening else "narrows"
    assert list(report.markdown())[-1].startswith(f"| {word} | kind `Rack.a.io` | is ")


@pytest.mark.parametrize(
    "held",
    [role("r", resource("*", "*")), role("lab:r", resource("b.io", "*"), resource("a.io", "boxes"))],
)
def test_a_scope_that_concerns_no_role_is_no_change(tmp_path, held):
    assert report_of(written(tmp_path, held, "Cluster", "Namespaced")).count == 0
