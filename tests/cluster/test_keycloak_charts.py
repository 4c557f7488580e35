"""Real Helm upgrades charts of our own, shaped as the two common Keycloak charts are."""

import pytest
import yaml

from rolekeeper.api.names import CA_SECRET
from rolekeeper.controllers.truststore.workload import VOLUME, digest_of, is_mounted
from rolekeeper.kube.resources import STATEFUL_SETS
from testbed import ROOT
from testbed.certificates import make_ca
from testbed.objects import secret
from testbed.wait import eventually

WORKLOAD = """
apiVersion: apps/v1
kind: StatefulSet
metadata: {name: sso}
spec:
  selector: {matchLabels: {app: sso}}
  template:
    metadata: {labels: {app: sso}}
    spec:
      containers:
        - name: keycloak
          image: sso
          volumeMounts:
            %s
      volumes:
        %s
"""
CHARTS = {
    "codecentric": (
        "{{ with .Values.extraVolumeMounts }}{{ nindent 12 . }}{{ end }}",
        "{{ with .Values.extraVolumes }}{{ nindent 8 . }}{{ end }}",
    ),
    "bitnami": (
        "- {name: scratch, mountPath: /opt/bitnami/keycloak/conf, subPath: conf}"
        "{{ with .Values.extraVolumeMounts }}{{ toYaml . | nindent 12 }}{{ end }}",
        "- {name: scratch, emptyDir: {}}{{ with .Values.extraVolumes }}{{ toYaml . | nindent 8 }}{{ end }}",
    ),
}


@pytest.mark.parametrize(
    ("name", "home", "removals"),
    [("codecentric", "/opt/keycloak", 1), ("bitnami", "/opt/bitnami/keycloak", 0)],
)
def test_with_the_example_values_an_upgrade_restarts_nothing(cluster, tmp_path, name, home, removals):
    (tmp_path / "templates").mkdir()
    (tmp_path / "Chart.yaml").write_text("{apiVersion: v2, name: sso, version: 1.0.0}")
    (tmp_path / "templates" / "sso.yaml").write_text(WORKLOAD % CHARTS[name])

    def upgrade(*options):
        cluster.helm("upgrade", "--install", "sso", tmp_path, "--server-side=false", *options)

    def mounted():
        workload = cluster.get(STATEFUL_SETS, "sso")
        assert is_mounted(workload)
        assert digest_of(workload)
        return workload["spec"]["template"]

    upgrade()
    cluster.apply(secret(CA_SECRET, ca=make_ca("a").pem.decode()))
    cluster.start_operator({"keycloak": {"workload": "statefulset/sso"}})
    (container,) = eventually(mounted)["spec"]["containers"]
    assert f"{home}/conf/truststores/rolekeeper" in [m["mountPath"] for m in container["volumeMounts"]]

    upgrade()
    eventually(mounted)
    eventually(lambda: len(cluster.events("MountRemoved")) == removals)
    assert all("in that chart's values" in event["message"] for event in cluster.events("MountRemoved"))

    declared = ("--values", ROOT / "manifests" / "examples" / "keycloak" / f"{name}.yaml")
    upgrade(*declared)
    assert len(mounted()["spec"]["containers"][0]["volumeMounts"]) == len(container["volumeMounts"])
    before = cluster.get(STATEFUL_SETS, "sso")["metadata"]["generation"]
    upgrade(*declared)
    assert cluster.get(STATEFUL_SETS, "sso")["metadata"]["generation"] == before
    assert len(cluster.events("MountRemoved")) == removals


def test_a_mount_in_the_wrong_home_gets_a_second_beside_it(cluster):
    wrong, right = (f"/opt/{home}/conf/truststores/rolekeeper" for home in ("keycloak", "bitnami/keycloak"))
    mount = f"- {{name: {VOLUME}, mountPath: {wrong}}}"
    volume = f"- {{name: {VOLUME}, secret: {{secretName: keycloak-truststore}}}}"
    text = (WORKLOAD % (mount, volume)).replace("image: sso", "image: bitnami/keycloak")
    cluster.apply(yaml.safe_load(text))
    cluster.apply(secret(CA_SECRET, ca=make_ca("a").pem.decode()))
    cluster.start_operator({"keycloak": {"workload": "statefulset/sso"}})
    eventually(lambda: digest_of(cluster.get(STATEFUL_SETS, "sso")))
    (container,) = cluster.get(STATEFUL_SETS, "sso")["spec"]["template"]["spec"]["containers"]
    assert {m["mountPath"] for m in container["volumeMounts"]} == {wrong, right}
