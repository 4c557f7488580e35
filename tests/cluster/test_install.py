"""Installing, upgrading and removing, with real Helm and kubectl."""

import dataclasses
import json
import shutil

import pytest

from rolekeeper.api.names import ADMINISTRATOR, PROTECTION_POLICY, ROLE_API_VERSION, RULE_CACHE
from rolekeeper.controllers.runtime.settings import Settings
from rolekeeper.kube.resources import (
    ADMISSION_BINDINGS,
    ADMISSION_POLICIES,
    CLUSTER_ROLES,
    CONFIG_MAPS,
    CRDS,
    DEPLOYMENTS,
    NAMESPACES,
    ROLES,
)
from testbed import ROOT, chart
from testbed.authorizer_process import PREFLIGHT
from testbed.certificates import make_ca
from testbed.cluster import AUTHORIZER, PODS
from testbed.front import Front
from testbed.issuer import Issuer
from testbed.processes import HOST
from testbed.wait import eventually

VIEWER = {
    "apiVersion": ROLE_API_VERSION,
    "kind": "Role",
    "metadata": {"name": "viewer"},
    "spec": {"urlRules": [{"path": "/core/alarm/**", "permissions": "read"}]},
}
EVERY_SETTING = {
    "baseNamespace": "identity",
    "roles": {"quota": 1_000_000},
    "ruleCache": {"shardGrace": "5s"},
    "keycloak": {
        "url": "http://127.0.0.1:1",  # never called, for want of keycloak-admin-secret
        "realm": "corp",
        "client": "portal",
        "redirectUris": ["https://a.example/*", "https://b.example/*"],
        "passwordGrants": True,
        "resync": "5m",
        "workload": "statefulset/sso",
        "container": "server",
        "manageWorkload": False,
        "restartWindow": "Sat,Sun 22:00-02:00 Europe/Helsinki",
        "rolloutTimeout": "1h",
    },
    "truststore": {"mountPath": "/trust", "caRemovalGrace": "90s", "caOverlap": "7d"},
    "console": {"enabled": True, "publicUrl": "https://access.example", "issuer": "https://sso.example"},
    "log": {"level": "debug", "format": "json"},
}
ENABLED = {"enabled": True, "issuer": "https://sso.example/realms/eda"}
WITH_KEYCLOAK = [
    ("watch", "secrets"),
    ("patch", "users.identity.rolekeeper.io", "admin"),
    ("patch", "usergroups.identity.rolekeeper.io", "system-administrator"),
    ("get", "namespaces", "eda-system"),
    ("get", "customresourcedefinitions.apiextensions.k8s.io", "users.identity.rolekeeper.io", ""),
]


def rendered(kind, values=None):
    return [item for item in chart.render(values) if item["kind"] == kind]


def authorizer_objects(values):
    return {item["kind"]: item for item in chart.render(values) if item["metadata"]["name"] == AUTHORIZER}


def variables(values=None):
    (deployment,) = (d for d in rendered("Deployment", values) if d["metadata"]["name"] == "rolekeeper")
    return {v["name"]: v["value"] for v in deployment["spec"]["template"]["spec"]["containers"][0]["env"]}


def allowed(cluster, verb, resource, name="", namespace="eda-system"):
    plural, _, group = resource.partition(".")
    attributes = {"verb": verb, "group": group, "resource": plural, "name": name, "namespace": namespace}
    spec = {"user": "system:serviceaccount:eda-system:rolekeeper", "resourceAttributes": attributes}
    _, review = cluster.request("POST", "/apis/authorization.k8s.io/v1/subjectaccessreviews", {"spec": spec})
    return review["status"]["allowed"]


def test_helm_upgrades_the_crds_and_uninstalls_without_losing_a_role(fresh_cluster, tmp_path):
    cluster = fresh_cluster
    cluster.install()
    cluster.apply(VIEWER)
    operator = cluster.start_operator()
    eventually(lambda: cluster.get(CLUSTER_ROLES, ADMINISTRATOR) and cluster.get(CONFIG_MAPS, RULE_CACHE))
    operator.stop()

    newer = shutil.copytree(chart.CHART, tmp_path / "chart")
    crd = newer / "files" / "crds" / "roles.core.eda.nokia.com.yaml"
    crd.write_text(crd.read_text().replace("    shortNames:\n", "    shortNames:\n    - newer\n"))
    cluster.kubectl("delete", "validatingadmissionpolicybinding", PROTECTION_POLICY)
    cluster.helm("upgrade", "rolekeeper", newer)
    assert cluster.get(ADMISSION_BINDINGS, PROTECTION_POLICY, None)
    assert "newer" in cluster.get(CRDS, crd.stem, None)["spec"]["names"]["shortNames"]

    # Handing the CRDs over to EDA must not delete them.
    cluster.helm("upgrade", "rolekeeper", chart.CHART, "--set", "crds.installRoles=false")
    cluster.helm("upgrade", "rolekeeper", chart.CHART, "--reset-values")

    cluster.helm("uninstall", "rolekeeper", "--wait")
    assert cluster.get(DEPLOYMENTS, "rolekeeper") is None
    assert cluster.get(ADMISSION_POLICIES, PROTECTION_POLICY, None) is None
    assert cluster.get(CLUSTER_ROLES, ADMINISTRATOR)
    assert cluster.get(CONFIG_MAPS, RULE_CACHE)

    cluster.install()
    assert cluster.get(ROLES, "viewer")

    cluster.helm("uninstall", "rolekeeper", "--wait")
    cluster.helm("install", "renamed", chart.CHART, "--take-ownership")
    cluster.helm("upgrade", "renamed", newer)
    assert "newer" in cluster.get(CRDS, crd.stem, None)["spec"]["names"]["shortNames"]
    assert cluster.get(ROLES, "viewer")


def test_a_parent_chart_can_switch_it_on_and_off(cluster, tmp_path):
    shutil.copytree(chart.CHART, tmp_path / "charts" / "rolekeeper")
    dependency = {"name": "rolekeeper", "version": "*", "condition": "rolekeeper.enabled"}
    parent = {"apiVersion": "v2", "name": "platform", "version": "1.0.0", "dependencies": [dependency]}
    (tmp_path / "Chart.yaml").write_text(json.dumps(parent))
    for enabled in ("true", "false"):
        options = ["--kube-version=1.37.0", f"--set=rolekeeper.enabled={enabled},global.team=a"]
        text = cluster.helm("template", tmp_path, *options).stdout
        assert ("kind: Deployment" in text) == (enabled == "true")


def test_both_pods_listen_on_every_address_family_and_reach_openshifts_dns():
    values = {"authorizer": ENABLED, "networkPolicy": {"enabled": True}}
    pods = [each["spec"]["template"]["spec"] for each in rendered("Deployment", values)]
    assert [pod["containers"][0]["args"][1:3] for pod in pods] == [["--listen", ":8080"]] * 2
    dns = {
        "ports": [{"port": 5353, "protocol": protocol} for protocol in ("UDP", "TCP")],
        "to": [{"namespaceSelector": {"matchLabels": {"kubernetes.io/metadata.name": "openshift-dns"}}}],
    }
    assert [dns in policy["spec"]["egress"] for policy in rendered("NetworkPolicy", values)] == [True] * 2


def test_kubectl_installs_and_removes_without_losing_a_role(fresh_cluster):
    cluster = fresh_cluster
    cluster.kubectl("create", "namespace", cluster.namespace)
    cluster.kubectl("apply", "-f", ROOT / "crds")
    cluster.kubectl("apply", "-k", ROOT / "manifests")
    cluster.wait_installed()
    cluster.apply(VIEWER)
    operator = cluster.start_operator()
    eventually(lambda: cluster.get(CLUSTER_ROLES, ADMINISTRATOR))
    operator.stop()

    cluster.kubectl("delete", "-k", ROOT / "manifests")
    assert cluster.get(DEPLOYMENTS, "rolekeeper") is None
    assert cluster.get(NAMESPACES, cluster.namespace, None)["status"]["phase"] == "Active"
    assert cluster.get(ROLES, "viewer")
    assert cluster.get(CLUSTER_ROLES, ADMINISTRATOR)


def test_the_service_account_can_do_only_its_job(cluster):
    assert allowed(cluster, "get", "secrets", "ldap-ca-secret")
    assert allowed(cluster, "patch", "deployments.apps", "eda-keycloak")
    for request in [
        ("get", "secrets", "ldap-ca-secret", "default"),
        ("create", "secrets", "", "default"),
        ("list", "secrets"),
        ("get", "secrets", "database"),
        ("update", "secrets", "ldap-ca-secret"),
        ("create", "configmaps", "", "default"),
        ("patch", "deployments.apps", "rolekeeper"),
        ("patch", "statefulsets.apps", "eda-keycloak"),
        ("create", "clusterroles.core.eda.nokia.com"),
        ("patch", "clusterroles.core.eda.nokia.com", "readonly"),
        ("delete", "roles.core.eda.nokia.com", "viewer"),
        ("update", "leases.coordination.k8s.io", "another"),
        ("list", "users.identity.rolekeeper.io", "", "default"),
        *WITH_KEYCLOAK,
    ]:
        assert not allowed(cluster, *request), request


def test_a_keycloak_url_adds_only_what_keycloak_needs(cluster):
    values = {"keycloak": {"url": EVERY_SETTING["keycloak"]["url"]}}
    cluster.apply(*rendered("Role", values), *rendered("ClusterRole", values))
    eventually(lambda: all(allowed(cluster, *request) for request in WITH_KEYCLOAK))
    for request in [
        ("list", "secrets", "", "default"),
        ("update", "secrets", "keycloak-admin-secret"),
        ("delete", "secrets", "rolekeeper-admin-password"),
        ("create", "users.identity.rolekeeper.io"),
        ("patch", "users.identity.rolekeeper.io", "alice"),
        ("delete", "users.identity.rolekeeper.io", "admin"),
        ("patch", "usergroups.identity.rolekeeper.io", "noc"),
        ("patch", "federations.identity.rolekeeper.io", "corp"),
        ("get", "namespaces", "default", "default"),
        ("get", "customresourcedefinitions.apiextensions.k8s.io", "roles.core.eda.nokia.com", ""),
    ]:
        assert not allowed(cluster, *request), request


def test_the_pods_meet_the_restricted_security_standard(cluster):
    labels = {"pod-security.kubernetes.io/enforce": "restricted"}
    cluster.request("PATCH", NAMESPACES.path(name=cluster.namespace), {"metadata": {"labels": labels}})
    spec = cluster.get(DEPLOYMENTS, "rolekeeper")["spec"]["template"]["spec"]

    def create(spec):
        pod = {"metadata": {"name": "probe"}, "spec": spec}
        return cluster.request("POST", PODS.path(cluster.namespace) + "?dryRun=All", pod)

    eventually(lambda: create({**spec, "securityContext": {}})[0] == 403)
    authorizer = authorizer_objects({"authorizer": {**ENABLED, "issuerCAConfigMap": "sso-ca"}})
    cluster.apply(authorizer["ServiceAccount"])
    for each in (spec, authorizer["Deployment"]["spec"]["template"]["spec"]):
        status, answer = create(each)
        assert status == 201, answer


def test_every_setting_has_a_value():
    defaults, changed = variables(), variables(EVERY_SETTING)
    for field in dataclasses.fields(Settings):
        name = f"ROLEKEEPER_{field.name.upper()}"
        assert changed[name] != defaults.get(name)
    assert changed["ROLEKEEPER_REDIRECT_URIS"] == "https://a.example/* https://b.example/*"
    assert variables({"truststore": {"caOverlap": 0}}) == defaults


def test_the_operator_runs_with_every_value_changed(cluster):
    operator = cluster.start_operator(EVERY_SETTING)
    eventually(lambda: cluster.get(CONFIG_MAPS, RULE_CACHE, "identity"))
    assert operator.probe("/healthz") == 200
    assert cluster.get(CONFIG_MAPS, RULE_CACHE) is None
    assert not allowed(cluster, "patch", "statefulsets.apps", "sso", "identity")
    assert cluster.forbidden() == []
    assert json.loads(operator.log().splitlines()[0])


def test_pod_values_reach_a_deployment_that_the_server_accepts(cluster):
    passed = {
        "imagePullSecrets": [{"name": "pull"}],
        "priorityClassName": "system-cluster-critical",
        "nodeSelector": {"pool": "system"},
        "tolerations": [{"operator": "Exists"}],
        "affinity": {"nodeAffinity": {}},
    }
    values = {**passed, "podLabels": {"team": "a"}, "extraEnv": [{"name": "TZ", "value": "UTC"}]}
    cluster.kubectl("replace", "-f", "-", input=json.dumps(*rendered("Deployment", values)))
    template = cluster.get(DEPLOYMENTS, "rolekeeper")["spec"]["template"]
    assert {field: template["spec"][field] for field in passed} == passed
    assert template["metadata"]["labels"]["team"] == "a"
    assert variables(values)["TZ"] == "UTC"


def test_two_replicas_keep_apart_and_every_selector_finds_them(cluster):
    scraper = {"namespaceSelector": {"matchLabels": {"team": "monitoring"}}}
    values = {
        "keycloak": {"url": EVERY_SETTING["keycloak"]["url"]},
        "networkPolicy": {"enabled": True, "metricsFrom": [scraper]},
        "metrics": {"serviceMonitor": {"enabled": True, "labels": {"release": "prometheus"}}},
    }
    kinds = ("Deployment", "PodDisruptionBudget", "Service", "NetworkPolicy", "ServiceMonitor")
    deployment, budget, service, policy, monitor = (rendered(kind, values)[0] for kind in kinds)
    cluster.apply(deployment, budget, service, policy)
    eventually(lambda: len(cluster.list(PODS)) == 2)

    pod = cluster.list(PODS)[0]
    ((strength, (apart,)),) = pod["spec"]["affinity"]["podAntiAffinity"].items()
    assert strength.startswith("preferred")
    for selector in (
        apart["podAffinityTerm"]["labelSelector"]["matchLabels"],
        budget["spec"]["selector"]["matchLabels"],
        service["spec"]["selector"],
        policy["spec"]["podSelector"]["matchLabels"],
    ):
        assert selector
        assert selector.items() <= pod["metadata"]["labels"].items()

    (served,), (offered,) = pod["spec"]["containers"][0]["ports"], service["spec"]["ports"]
    assert offered["targetPort"] == served["name"]
    assert monitor["spec"]["endpoints"] == [{"port": offered["name"]}]
    assert monitor["spec"]["selector"]["matchLabels"].items() <= service["metadata"]["labels"].items()
    assert monitor["metadata"]["labels"]["release"] == "prometheus"
    assert policy["spec"]["ingress"] == [{"ports": [{"port": served["name"]}], "from": [scraper]}]
    egress = policy["spec"]["egress"]
    anywhere = [rule for rule in egress if "to" not in rule]
    assert {port["port"] for rule in anywhere for port in rule["ports"]} == {53, 389, 443, 636, 6443}
    base = {"kubernetes.io/metadata.name": cluster.namespace}
    assert {"to": [{"namespaceSelector": {"matchLabels": base}}]} in egress


def test_the_authorizers_objects_are_accepted_and_select_only_its_pods(cluster):
    proxy, scraper = ({"podSelector": {"matchLabels": {"app": app}}} for app in ("proxy", "scraper"))
    values = {
        "authorizer": {**ENABLED, "minReplicas": 3, "maxReplicas": 4},
        "networkPolicy": {"enabled": True, "metricsFrom": [scraper], "authorizerFrom": [proxy]},
        "metrics": {"serviceMonitor": {"enabled": True, "labels": {"release": "prometheus"}}},
        "nodeSelector": {"pool": "system"},
    }
    objects = authorizer_objects(values)
    monitor = objects.pop("ServiceMonitor")
    cluster.kubectl("create", "--dry-run=server", "-f", "-", input="".join(map(json.dumps, objects.values())))

    kinds = ("Deployment", "PodDisruptionBudget", "Service", "NetworkPolicy", "HorizontalPodAutoscaler")
    deployment, budget, service, policy, scaler = (objects[kind]["spec"] for kind in kinds)
    pod, operator = deployment["template"], cluster.get(DEPLOYMENTS, "rolekeeper")["spec"]["template"]
    ((apart,),) = pod["spec"]["affinity"]["podAntiAffinity"].values()
    for selector in (
        apart["podAffinityTerm"]["labelSelector"]["matchLabels"],
        budget["selector"]["matchLabels"],
        service["selector"],
        policy["podSelector"]["matchLabels"],
    ):
        assert selector.items() <= pod["metadata"]["labels"].items()
        assert not selector.items() <= operator["metadata"]["labels"].items()
    assert pod["spec"]["nodeSelector"] == values["nodeSelector"]

    (container,), (offered,) = pod["spec"]["containers"], service["ports"]
    assert offered["targetPort"] == container["ports"][0]["name"]
    assert monitor["spec"]["endpoints"] == [{"port": offered["name"]}]
    assert (
        monitor["spec"]["selector"]["matchLabels"].items() <= objects["Service"]["metadata"]["labels"].items()
    )
    assert monitor["metadata"]["labels"]["release"] == "prometheus"
    assert policy["ingress"] == [{"ports": [{"port": offered["targetPort"]}], "from": [proxy, scraper]}]
    assert (scaler["scaleTargetRef"]["name"], scaler["minReplicas"], scaler["maxReplicas"]) == (
        AUTHORIZER,
        3,
        4,
    )
    assert "replicas" not in deployment
    assert container["resources"]["requests"]["cpu"], "the autoscaler measures against it"
    with pytest.raises(AssertionError, match="minReplicas is above"):
        chart.render({"authorizer": {**ENABLED, "minReplicas": 11}})


def test_the_authorizer_runs_with_every_value_changed(cluster, tmp_path):
    ca, pem = make_ca("sso"), tmp_path / "server.pem"
    certificate = ca.issue(HOST)
    pem.write_bytes(certificate.pem + certificate.key_pem)
    cluster.kubectl("create", "configmap", "sso-ca", f"--from-literal=ca.crt={ca.pem.decode()}")
    with Issuer() as issuer, Front(lambda: issuer.port) as front:
        front.use_certificate(pem)
        changed = {"enabled": True, "issuer": issuer.url, "jwksUrl": f"{front.url}/keys"}
        changed |= {"issuerCAConfigMap": "sso-ca", "trustRealmRoles": True, "maxPolicyAge": "4s"}
        changed |= {"extraClients": ["a tool"], "audience": "api"}
        changed |= {"publicPaths": ["/open/**"], "allowPreflight": True}
        values = {**EVERY_SETTING, "authorizer": changed}
        claims = {"azp": "portal", "aud": "api", "realm_access": {"roles": [f"edarole_{ADMINISTRATOR}"]}}
        token = issuer.token(**claims)
        with cluster.authorizer(values) as authorizer:
            operator = cluster.start_operator(values)
            authorizer.wait_ready()
            eventually(lambda: authorizer.forward(token, "/a").status == 200)
            others = [issuer.token(**claims | other) for other in ({"azp": "a tool"}, {"aud": "web"})]

            def status(token, path):
                """One late confirmation is enough for a 503, with so short a maxPolicyAge."""
                return eventually(lambda: (code := authorizer.forward(token, path).status) != 503 and code)

            assert [status(other, "/a") for other in others] == [200, 401]
            assert [status(None, path) for path in ("/open/a", "/a")] == [200, 401]
            assert authorizer.forward(None, "/a", "OPTIONS", headers=PREFLIGHT).status == 200
            assert set(front.requests) == {("GET", "/keys")}
            operator.stop()
            eventually(lambda: authorizer.forward(token, "/a").status == 503)
            assert json.loads(authorizer.log().splitlines()[0])
        changed["requestHeaders"] = "x-original"
        with cluster.authorizer(values) as authorizer:
            original = {"X-Original-Method": "GET", "X-Original-URL": "https://api/open/a"}
            authorizer.wait_until(lambda: authorizer.probe("/healthz") == 200)
            assert authorizer.send("GET", "/v1/forward-auth", headers=original).status == 200
    assert cluster.rights(AUTHORIZER) == set(), "it has none outside the base namespace"
    assert cluster.forbidden() == []


@pytest.mark.parametrize(
    ("values", "named"),
    [
        ({"authorizer": {"enabled": True}}, "issuer"),
        ({"authorizer": {**ENABLED, "jwksUrl": "keycloak/certs"}}, "jwksUrl"),
        ({"authorizer": {**ENABLED, "maxPolicyAge": 60}}, "maxPolicyAge"),
        ({"authorizer": {**ENABLED, "publicPaths": ["health"]}}, "publicPaths"),
        ({"basenamespace": "eda"}, "basenamespace"),
        ({"keycloak": {"manageWorkloads": False}}, "manageWorkloads"),
        ({"keycloak": {"workload": "eda-keycloak"}}, "workload"),
        ({"keycloak": {"url": "eda-keycloak:8080"}}, "url"),
        ({"keycloak": {"url": "https://admin:password@sso.example"}}, "url"),
        ({"keycloak": {"redirectUris": ["https://a.example/one two"]}}, "redirectUris"),
        ({"truststore": {"caRemovalGrace": "two minutes"}}, "caRemovalGrace"),
        ({"truststore": {"caOverlap": 7}}, "caOverlap"),
        ({"keycloak": {"restartWindow": "at night"}}, "restartWindow"),
    ],
)
def test_a_wrong_value_is_refused_by_name(values, named):
    with pytest.raises(AssertionError, match=rf"(?s)schema.*{named}"):
        chart.render(values)


def test_switches_leave_out_what_they_name():
    def eda_crds(values):
        crds = rendered("CustomResourceDefinition", values)
        return [crd for crd in crds if crd["spec"]["group"] == ROLES.group]

    off = {"crds": {"installRoles": False}, "admissionPolicies": {"enabled": False}}
    assert len(eda_crds(None)) == 2
    assert eda_crds(off) == []
    assert len(rendered("CustomResourceDefinition", off)) == 4
    assert rendered("ValidatingAdmissionPolicyBinding")
    assert rendered("ValidatingAdmissionPolicyBinding", off) == []
    for optional in ("ServiceMonitor", "PrometheusRule", "NetworkPolicy"):
        assert rendered(optional) == []
    extras = {"networkPolicy": {"enabled": True}, "metrics": {"serviceMonitor": {"enabled": True}}}
    assert authorizer_objects(extras) == {}
    assert not authorizer_objects({"authorizer": ENABLED}).keys() & {"ServiceMonitor", "NetworkPolicy"}
