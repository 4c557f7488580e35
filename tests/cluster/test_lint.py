import json

from testbed.objects import identity
from testbed.roles import crd, resource, role
from testbed.wait import eventually


def test_lint_reads_the_cluster_and_its_kinds(cluster):
    # With only our own CRDs in core.eda.nokia.com, nothing can be said of toponodes.
    rules = resource("parts.example.com/*", "widget"), resource("core.eda.nokia.com/*", "toponodes")
    cluster.apply(
        crd("parts.example.com", "Widget", "widgets"),
        role("viewer", *rules),
        identity("UserGroup", "noc", roles=["veiwer"]),
    )

    def both_are_found():
        findings = json.loads(cluster.rolekeeper("lint", "-o", "json", check=True).stdout)["findings"]
        assert [(f["code"], f["object"], f["file"], f["message"].split("; ")[-1]) for f in findings] == [
            ("unknown-resource", "ClusterRole eda-system/viewer", None, "did you mean widgets?"),
            ("missing-role", "UserGroup eda-system/noc", None, "did you mean viewer?"),
        ]
        return True

    eventually(both_are_found)
    cluster.kubectl("annotate", "edagroup", "noc", "rolekeeper.io/lint-ignore=missing-role")
    done = cluster.rolekeeper("lint", "--fail-on=warning")
    assert done.returncode == 1
    assert done.stdout.startswith("warning: ClusterRole eda-system/viewer: spec.resourceRules[0]: ")
    assert done.stdout.endswith("1 warning (1 silenced)\n")
