"""What the chart and the operator provide for the console."""

import json
import os
import shutil

import pytest
import yaml

from rolekeeper.api.names import (
    BIND_PASSWORDS_SECRET,
    CONSOLE,
    COOKIE_KEY,
    COOKIE_KEY_SECRET,
    CREDENTIAL_LABEL,
    PROTECTION_POLICY,
)
from rolekeeper.console.pages.app import SEGMENTS
from rolekeeper.kube.resources import ADMISSION_BINDINGS, ADMISSION_POLICIES, NAMESPACES, SECRETS
from testbed import chart
from testbed.audit import Request
from testbed.cluster import AUTHORIZER, PODS
from testbed.objects import secret
from testbed.tools import ROLEKEEPER, environment, run
from testbed.wait import eventually

ISSUER = "https://sso.example/realms/eda"
KEYCLOAK = {"url": "http://127.0.0.1:1"}  # never called, for want of keycloak-admin-secret
REQUIRED = {"enabled": True, "publicUrl": "https://access.example", "issuer": ISSUER}
WRITE = "get list create update delete"


def values(**console):
    return {"keycloak": KEYCLOAK, "console": REQUIRED | console}


def by_kind(objects, name=CONSOLE):
    return {item["kind"]: item for item in objects if item["metadata"]["name"] == name}


def container(objects):
    (only,) = objects["Deployment"]["spec"]["template"]["spec"]["containers"]
    return only


def variables(objects):
    return {v["name"].removeprefix("ROLEKEEPER_"): v["value"] for v in container(objects)["env"]}


def may(verbs, resource, name=""):
    return {(verb, resource, name) for verb in verbs.split()}


def test_it_has_exactly_its_rights_and_the_authorizer_no_more(cluster):
    both = {**values(), "baseNamespace": "identity", "authorizer": {"enabled": True, "issuer": ISSUER}}
    cluster.grant(CONSOLE, both)
    cluster.grant(AUTHORIZER, both)
    policy = may("get", "configmaps") | may("list watch", "configmaps", "rule-cache")
    policy |= may("list watch", "leases", "rolekeeper")
    everywhere = may(WRITE, "roles").union(
        *(may("get", kind.plural, PROTECTION_POLICY) for kind in (ADMISSION_POLICIES, ADMISSION_BINDINGS))
    )
    rights = policy.union(
        everywhere,
        may("get", "leases", "rolekeeper"),
        *(may(WRITE, resource) for resource in ("clusterroles", "usergroups", "federations")),
        may("get list create update", "passwordpolicies"),
        may("get list update delete", "users"),
        may("get", "secrets", "keycloak-truststore"),
        may("get", "secrets", COOKIE_KEY_SECRET),
        may("get patch", "secrets", BIND_PASSWORDS_SECRET),
    )
    assert cluster.rights(AUTHORIZER, "identity") == policy
    assert cluster.rights(CONSOLE, "identity") == rights | may("get", "secrets", "keycloak-admin-secret")
    assert cluster.rights(CONSOLE, cluster.namespace) == everywhere

    cluster.grant(CONSOLE, both | values(keycloakSecret="its-own"))
    assert cluster.rights(CONSOLE, "identity") == rights | may("get", "secrets", "its-own")

    # Rights are compared without their API group, and Kubernetes has roles too.
    account = ["-n", "identity", "--token", cluster.token(cluster.namespace, CONSOLE)]
    cluster.kubectl("get", "er,clusterroles.core.eda.nokia.com,users,usergroups", *account)
    cluster.kubectl("get", "federations,passwordpolicies", *account)
    cluster.kubectl("get", "roles.rbac.authorization.k8s.io", *account, check=False)
    assert eventually(cluster.forbidden) == [Request("list", "roles", "")]


def test_its_objects_are_accepted_and_select_only_its_pods(cluster):
    proxy, scraper, other = ({"podSelector": {"matchLabels": {"app": app}}} for app in "abc")
    ingress = {"enabled": True, "className": "edge", "annotations": {"a": "b"}, "tlsSecret": "access-tls"}
    peers = {"metricsFrom": [scraper], "consoleFrom": [proxy], "authorizerFrom": [other]}
    everything = chart.render(
        {
            **values(publicUrl="https://Access.example:8443/", issuerCAConfigMap="ca", ingress=ingress),
            "authorizer": {"enabled": True, "issuer": ISSUER},
            "networkPolicy": {"enabled": True, **peers},
            "metrics": {"serviceMonitor": {"enabled": True}},
        }
    )
    objects = by_kind(everything)
    monitor = objects.pop("ServiceMonitor")["spec"]  # its CRD is not installed
    cluster.kubectl("create", "--dry-run=server", "-f", "-", input="".join(map(json.dumps, objects.values())))

    kinds = ("Deployment", "PodDisruptionBudget", "Service", "NetworkPolicy", "Ingress")
    deployment, budget, service, policy, routing = (objects[kind]["spec"] for kind in kinds)
    pods = {o["metadata"]["name"]: o["spec"]["template"] for o in everything if o["kind"] == "Deployment"}
    for selector in (
        deployment["selector"]["matchLabels"],
        budget["selector"]["matchLabels"],
        service["selector"],
        policy["podSelector"]["matchLabels"],
    ):
        selected = [
            name for name, pod in pods.items() if selector.items() <= pod["metadata"]["labels"].items()
        ]
        assert selected == [CONSOLE]
    assert monitor["selector"]["matchLabels"].items() <= objects["Service"]["metadata"]["labels"].items()
    assert policy["ingress"] == [{"ports": [{"port": "http"}], "from": [proxy, scraper]}]

    (rule,), (offered,) = routing["rules"], service["ports"]
    backend = {"service": {"name": CONSOLE, "port": {"name": offered["name"]}}}
    public = ["/core/admin", "/core/access", "/core/about", "/core/httpproxy/v1/keycloak", "/openapi.json"]
    kinds = dict.fromkeys([*public, *(f"/{segment}" for segment in SEGMENTS)], "Prefix") | {"/": "Exact"}
    routed = [{"path": path, "pathType": kinds[path], "backend": backend} for path in sorted(kinds)]
    assert sorted(rule["http"]["paths"], key=lambda entry: entry["path"]) == routed
    assert (rule["host"], routing["ingressClassName"]) == ("access.example", "edge")
    assert routing["tls"] == [{"hosts": ["access.example"], "secretName": "access-tls"}]
    assert objects["Ingress"]["metadata"]["annotations"] == ingress["annotations"]

    pod = pods[CONSOLE]["spec"]
    assert pod["volumes"] == [{"name": "issuer-ca", "configMap": {"name": "ca"}}]
    restricted = {"metadata": {"labels": {"pod-security.kubernetes.io/enforce": "restricted"}}}
    cluster.request("PATCH", NAMESPACES.path(name=cluster.namespace), restricted)
    cluster.apply(objects["ServiceAccount"])

    def create(spec):
        body = {"metadata": {"name": "probe"}, "spec": spec}
        return cluster.request("POST", PODS.path(cluster.namespace) + "?dryRun=All", body)

    eventually(lambda: "violates PodSecurity" in str(create({**pod, "securityContext": {}})))
    status, answer = create(pod)
    assert status == 201, answer


def test_every_value_reaches_the_command():
    changed = values(
        publicUrl="http://[::1]:8080/",
        preventEscalation=False,
        jwksUrl="https://keys.example",
        issuerCAConfigMap="ca",
        extraClients=["a tool"],
        audience="api",
        trustRealmRoles=True,
        maxPolicyAge="1m",
        trustedProxies=["10.0.0.0/8", "192.0.2.1", "fd00::/8"],
        keycloakSecret="its-own",
        replicas=0,
        resources={"limits": {"memory": "2Gi"}},
    )
    changed |= {"baseNamespace": "identity", "log": {"level": "debug", "format": "json"}}
    everything = chart.render(changed | {"keycloak": {**KEYCLOAK, "realm": "corp", "client": "portal"}})
    objects = by_kind(everything)
    assert container(objects)["args"] == [
        *("console", "--listen", ":8080", "--client=portal", "--client=a tool"),
        *("--trusted-proxy=10.0.0.0/8", "--trusted-proxy=192.0.2.1", "--trusted-proxy=fd00::/8"),
    ]
    assert variables(objects) == {
        "BASE_NAMESPACE": "identity",
        "ISSUER": ISSUER,
        "CLIENT": "portal",
        "AUDIENCE": "api",
        "PUBLIC_URL": "http://[::1]:8080",
        "KEYCLOAK_URL": KEYCLOAK["url"],
        "KEYCLOAK_SECRET": "its-own",
        "REALM": "corp",
        "PREVENT_ESCALATION": "false",
        "JWKS_URL": "https://keys.example",
        "ISSUER_CA": "/etc/rolekeeper/issuer/ca.crt",
        "TRUST_REALM_ROLES": "true",
        "MAX_POLICY_AGE": "1m",
        "LOG_LEVEL": "debug",
        "LOG_FORMAT": "json",
    }
    assert objects["Deployment"]["spec"]["replicas"] == 0
    assert container(objects)["resources"]["limits"] == {"memory": "2Gi"}
    assert variables(by_kind(everything, "rolekeeper"))["CONSOLE_URL"] == "http://[::1]:8080"


def test_switches_leave_out_what_they_name():
    extras = {"networkPolicy": {"enabled": True}, "metrics": {"serviceMonitor": {"enabled": True}}}
    off = chart.render(values(enabled=False, ingress={"enabled": True}) | extras)
    assert by_kind(off) == {}
    assert "CONSOLE_URL" not in variables(by_kind(off, "rolekeeper"))
    assert not by_kind(chart.render(values())).keys() & {"Ingress", "ServiceMonitor", "NetworkPolicy"}


def test_values_reused_from_a_release_without_it_render_and_still_prevent_escalation(tmp_path):
    """`helm upgrade --reuse-values` puts the old release's defaults in place of values.yaml."""
    file = shutil.copytree(chart.CHART, tmp_path / "chart") / "values.yaml"
    old = yaml.safe_load(file.read_text())
    resources = old.pop("console")["resources"]
    del old["networkPolicy"]["consoleFrom"]
    file.write_text(json.dumps(old))

    for given in ({}, values(resources=resources) | {"networkPolicy": {"enabled": True}}):
        assert chart.render(given, folder=file.parent) == chart.render(given)
    bare = by_kind(chart.render(values(), folder=file.parent))
    assert (variables(bare)["PREVENT_ESCALATION"], bare["Deployment"]["spec"]["replicas"]) == ("true", 2)


@pytest.mark.parametrize(
    ("wrong", "named"),
    [
        (values(publicUrl=""), "publicUrl"),
        (values(publicUrl="http://access.example"), "publicUrl"),
        (values(publicUrl="http://127.0.0.1.example"), "publicUrl"),
        (values(publicUrl="https://example.com/access"), "publicUrl"),
        (values(issuer=""), "issuer"),
        ({"console": REQUIRED}, "keycloak.url"),
        (values() | {"keycloak": {**KEYCLOAK, "client": CONSOLE}}, "keycloak.client"),
        (values(preventEscalation="no"), "preventEscalation"),
        (values(trustedProxies=["proxy.example"]), "trustedProxies"),
        (values(trustedProxies=["10.0.0.0/33"]), "trustedProxies"),
        (values(ingress={"host": "access.example"}), "host"),
    ],
)
def test_a_wrong_value_is_refused_by_name(wrong, named):
    with pytest.raises(AssertionError, match=rf"(?s)schema.*{named}"):
        chart.render(wrong)


@pytest.mark.parametrize("host", ["192.0.2.1", "[2001:db8::1]:8443"])
def test_an_ingress_needs_a_host_name(host):
    with pytest.raises(AssertionError, match="needs a host name"):
        chart.render(values(publicUrl=f"https://{host}", ingress={"enabled": True}))


def test_the_operator_makes_the_secret_of_bind_passwords_and_never_changes_it(cluster):
    def stored():
        return cluster.get(SECRETS, BIND_PASSWORDS_SECRET)

    def made_again():
        cluster.kubectl("delete", "secret", BIND_PASSWORDS_SECRET, "--wait=false")
        made = eventually(stored)
        assert (made["metadata"]["labels"][CREDENTIAL_LABEL], made.get("data")) == ("ldap-bind", None)

    def passes():
        return operator.metric("rolekeeper_reconciles_total", controller="bind-passwords")

    cluster.apply(secret(BIND_PASSWORDS_SECRET, other="not for a directory"))
    unlabelled = stored()
    operator = cluster.start_operator(values() | {"keycloak": {**KEYCLOAK, "resync": "1s"}})
    eventually(lambda: f"needs the label {CREDENTIAL_LABEL}=ldap-bind" in operator.log())
    assert stored() == unlabelled
    made_again()

    before = passes()
    patch = {"stringData": {"corp": "a password"}}
    _, filled = cluster.request("PATCH", SECRETS.path(cluster.namespace, BIND_PASSWORDS_SECRET), patch)
    eventually(lambda: passes() > before)
    assert stored() == filled
    made_again()
    assert {write.verb for write in cluster.writes() if write.name == BIND_PASSWORDS_SECRET} == {"create"}
    assert cluster.forbidden() == []


def test_the_operator_makes_a_new_cookie_key_only_when_there_is_none(cluster):
    def key():
        return (cluster.get(SECRETS, COOKIE_KEY_SECRET) or {}).get("data", {}).get(COOKIE_KEY)

    operator = cluster.start_operator(values())
    first = eventually(key)
    operator.stop()
    operator = cluster.start_operator(values())
    eventually(lambda: operator.metric("rolekeeper_reconciles_total", controller="cookie-key"))
    assert key() == first
    cluster.kubectl("delete", "secret", COOKIE_KEY_SECRET, "--wait=false")
    assert eventually(key) != first


def test_the_operator_refuses_one_client_for_both():
    done = run(
        ROLEKEEPER,
        "run",
        "--client",
        CONSOLE,
        "--console-url",
        REQUIRED["publicUrl"],
        env=environment(KUBECONFIG=os.devnull),
        check=False,
    )
    assert (done.returncode, "console's own" in done.stderr) == (2, True)
