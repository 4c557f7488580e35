import json
import shutil

from testbed import ROOT
from testbed.objects import identity
from testbed.roles import crd, role, url
from testbed.wait import eventually

EXAMPLE = ROOT / "docs/guides/pull-request"


def test_the_cluster_files_helm_and_kustomize_give_the_same_answers(cluster, tmp_path):
    cluster.ensure_namespace("eda")
    cluster.kubectl("apply", "-f", EXAMPLE / "access")
    cluster.apply(
        crd("fabrics.eda.nokia.com", "Fabric", "fabrics"), crd("hw.example.com", "Chassis", "racks")
    )
    # Only discovery knows this kind.
    eventually(lambda: cluster.rolekeeper("can-i", "get", "Chassis", "--as", "admin").returncode == 0)

    done = cluster.rolekeeper("can-i", "write", "Fabric", "-n", "eda", "--as-group", "noc", "--explain")
    assert done.returncode == 1
    assert "read on fabrics in fabrics.eda.nokia.com/* (Role eda/fabric-viewer)" in done.stdout
    report = json.loads(cluster.rolekeeper("who-can", "get", "fabrics", "-n", "eda", "-o", "json").stdout)
    groups = [row["name"] for row in report["allowed"] if row["kind"] == "group"]
    assert groups == ["/design", "/noc", "/system-administrator"]
    assert cluster.rolekeeper("test", EXAMPLE / "expectations.yaml").stdout.endswith("3 passed, 0 failed.\n")
    assert cluster.rolekeeper("diff", "cluster", EXAMPLE / "access").stdout == "No access changes.\n"

    templates = shutil.copytree(EXAMPLE / "access", tmp_path / "chart" / "templates")
    (templates.parent / "Chart.yaml").write_text("{apiVersion: v2, name: access, version: 1.0.0}")
    roles = templates / "roles.yaml"
    roles.write_text(roles.read_text().replace("permissions: read\n", "permissions: {{ .Values.level }}\n"))
    rendered = cluster.helm("template", templates.parent, "--set", "level=readWrite").stdout
    done = cluster.rolekeeper("test", EXAMPLE / "expectations.yaml", "-f", "-", input=rendered)
    assert done.returncode == 1
    assert "group /noc may not write fabrics" in done.stdout

    overlay = shutil.copytree(EXAMPLE / "access", tmp_path / "overlay")
    patch = [{"op": "replace", "path": "/spec/resourceRules/0/permissions", "value": "readWrite"}]
    patches = [{"target": {"name": "fabric-viewer"}, "patch": json.dumps(patch)}]
    kustomization = {"resources": ["roles.yaml", "groups.yaml"], "patches": patches}
    (overlay / "kustomization.yaml").write_text(json.dumps(kustomization))
    built = cluster.kubectl("kustomize", overlay).stdout
    by_helm, by_kustomize = (cluster.rolekeeper("diff", "cluster", "-", input=t) for t in (rendered, built))
    assert by_helm.stdout == by_kustomize.stdout
    assert by_helm.stdout.endswith("3 changes, 3 widening.\n")


def test_keycloak_knows_the_members_of_a_directory_group(cluster, keycloak):
    keycloak.create(
        groups=[{"name": "federations", "subGroups": [{"name": "corp", "subGroups": [{"name": "ops"}]}]}],
        users=[
            {"username": name, "enabled": name == "night", "groups": ["/federations/corp/ops"]}
            for name in ("night", "former")
        ],
    )
    keycloak.connect(cluster)
    cluster.apply(
        role("viewer", url("/a")), identity("UserGroup", "ops", federation="corp", roles=["viewer"])
    )
    realm = ("--keycloak-url", keycloak.url, "--realm", keycloak.realm)
    for user, code in (("night", 0), ("former", 1)):
        done = cluster.rolekeeper("can-i", "read", "/a", "--as", user, *realm)
        assert (done.returncode, done.stderr) == (code, "")
    report = json.loads(cluster.rolekeeper("who-can", "read", "/a", "-o", "json", *realm).stdout)
    assert [row["name"] for row in report["allowed"] if row["kind"] == "user"] == ["night"]
