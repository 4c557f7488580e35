"""The alert rules under real promtool, on made-up series and on what running processes serve."""

import json
import math
import re
import socket
import time

import pytest
import yaml

from rolekeeper.api.names import CA_SECRET
from testbed import ROOT, chart
from testbed.certificates import make_ca
from testbed.issuer import Issuer
from testbed.kubelet import deployment
from testbed.objects import identity, secret
from testbed.packages import program
from testbed.processes import HOST, fetch
from testbed.roles import role, url
from testbed.tools import run
from testbed.wait import eventually

FILE = chart.CHART / "files" / "alerts.yaml"
GROUPS = yaml.safe_load(FILE.read_text())["groups"]
RULES = {rule["alert"].removeprefix("Rolekeeper"): rule for group in GROUPS for rule in group["rules"]}
DAY = 86400
# A series, its value when all is well, and its value when not.
TROUBLES = {
    "NoLeader": ("rolekeeper_leader", 1, 0),
    "CacheStale": ('rolekeeper_controller_state{controller="cache",state="Ready"}', 1, 0),
    "WatchDown": ('rolekeeper_watch_stale_seconds{watch="roles"}', 1, 45),
    "PolicyStale": ("rolekeeper_authorizer_policy_age_seconds", 20, 90),
    "RolesInvalid": ('rolekeeper_roles{state="failing"}', 0, 1),
    "CAExpiring": ('rolekeeper_truststore_ca_expiry_timestamp_seconds{subject="CN=a"}', 31 * DAY, 29 * DAY),
    "CAInvalid": ("rolekeeper_truststore_input_invalid", 0, 1),
    "RolloutStalled": ("rolekeeper_truststore_rollout_stalled", 0, 1),
    "KeycloakUnavailable": ('rolekeeper_controller_state{controller="keycloak",state="Ready"}', 1, 0),
    "GroupAmbiguous": ("rolekeeper_ambiguous_groups", 0, 1),
    "RevocationPending": ('rolekeeper_revocations_pending{kind="User"}', 0, 1),
    "FederationFailing": ('rolekeeper_identity_objects{kind="Federation",state="Stalled"}', 0, 1),
}


def case(series, firing, minutes=(15,), present=()):
    """Given these series, with a value a minute, just these alerts fire, and these selectors match."""
    alerts = [{"labels": f'{{alertname="Rolekeeper{name}"}}', "value": 1} for name in firing]
    query = 'count by (alertname) (ALERTS{alertstate="firing"})'
    checks = [{"expr": query, "eval_time": f"{minute}m", "exp_samples": alerts} for minute in minutes]
    checks += [{"expr": f"absent({selector})", "eval_time": "1m", "exp_samples": []} for selector in present]
    inputs = [{"series": name, "values": values} for name, values in series.items()]
    return {"interval": "1m", "input_series": inputs, "promql_expr_test": checks}


@pytest.fixture
def promtool(tmp_path):
    path, file = program("promtool"), tmp_path / "cases.json"

    def holds(*cases):
        file.write_text(json.dumps({"rule_files": [str(FILE)], "tests": cases}))
        return run(path, "test", "rules", file)

    return holds


def scraped(server):
    """As if it served the same for a quarter of an hour. promtool's clock starts at 0."""
    lines = fetch(server.port, "/metrics")[1].splitlines()
    samples = (line.rsplit(" ", 1) for line in lines if line.startswith("rolekeeper_"))
    return {
        name: f"{float(value) - (time.time() if '_timestamp_' in name else 0):.0f}+0x15"
        for name, value in samples
    }


def test_each_alert_fires_for_its_own_lasting_trouble_alone(promtool):
    assert TROUBLES.keys() == RULES.keys()
    well = {series: f"{good}+0x15" for series, good, _ in TROUBLES.values()}
    cases = [case(well, []), case({}, ["NoLeader"])]
    for name, (series, good, bad) in TROUBLES.items():
        cases.append(case(well | {series: f"{bad}+0x15"}, [name]))
        cases.append(case(well | {series: f"{good} {bad} {good}+0x13"}, [], minutes=range(16)))
    restarting = {TROUBLES["WatchDown"][0]: "20 80 stale " * 6}
    promtool(*cases, case(well | restarting, ["WatchDown"], minutes=range(5, 16)))


def test_the_chart_and_the_manual_have_every_rule():
    objects = chart.render({"metrics": {"prometheusRule": {"enabled": True, "labels": {"team": "a"}}}})
    (rendered,) = (item for item in objects if item["kind"] == "PrometheusRule")
    assert rendered["spec"] == {"groups": GROUPS}
    assert rendered["metadata"]["labels"]["team"] == "a"
    assert (
        set(re.findall(r"`Rolekeeper(\w+)`", (ROOT / "docs/reference/monitoring.md").read_text()))
        == RULES.keys()
    )


@pytest.fixture
def authorizer(cluster):
    with (
        Issuer() as issuer,
        cluster.authorizer({"authorizer": {"enabled": True, "issuer": issuer.url}}) as server,
    ):
        server.wait_until(lambda: server.probe("/healthz") == 200)
        yield server


def test_the_alerts_follow_a_running_operator_and_authorizer(cluster, authorizer, promtool):
    def ca(content):
        return secret(CA_SECRET, ca=content.decode())

    assert authorizer.metric(TROUBLES["PolicyStale"][0]) == math.inf
    promtool(case(scraped(authorizer), ["NoLeader", "PolicyStale"]))

    cluster.apply(role("default:a", url("/a")), ca(make_ca("lasting").pem))
    leader = cluster.start_operator()
    eventually(lambda: leader.metric("rolekeeper_truststore_certificates") == 1)
    eventually(lambda: promtool(case(scraped(leader) | scraped(authorizer), [])))

    with socket.socket() as closed:
        closed.bind((HOST, 0))
        address = f"{HOST}:{closed.getsockname()[1]}"
        values = {"roles": {"quota": 1}, "keycloak": {"url": f"http://{address}"}}
        standby = cluster.start_operator(values)
        promtool(case(scraped(standby), ["NoLeader"]))
        leader.stop()

        paused = deployment("none")
        paused["spec"]["paused"] = True
        directory = identity("Federation", "corp", url=f"ldap://{address}", userDN="ou=people")
        cluster.apply(paused, directory, role("default:b", url("/b")), ca(make_ca("brief", days=29).pem))
        firing = ["RolesInvalid", "CAExpiring", "RolloutStalled", "KeycloakUnavailable", "FederationFailing"]
        eventually(lambda: promtool(case(scraped(standby), firing)))

        cluster.apply(ca(b"no certificate"))
        selectors = re.findall(r"rolekeeper_\w+(?:\{.*?\})?", " ".join(r["expr"] for r in RULES.values()))
        assert len(selectors) >= len(RULES)
        firing.append("CAInvalid")
        eventually(lambda: promtool(case(scraped(standby) | scraped(authorizer), firing, present=selectors)))
