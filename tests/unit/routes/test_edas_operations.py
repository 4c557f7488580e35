"""Who may call each operation of EDA's API, with no body seen. Its description is not ours to ship."""

import json
import re

import pytest

from rolekeeper import authorize
from testbed import ROOT
from testbed.roles import policy_of, resource, role, table, url

DESCRIPTION = ROOT.parent / "shared/eda/core-openapi-26.4.json"
ROLES = {
    "nobody": [],
    "url-reader": [url("/**")],
    "url-writer": [url("/**", "readWrite")],
    "reader": [resource("*", "*")],
    "proposer": [resource("*", "*", "readPropose")],
    "writer": [resource("*", "*", "readWrite")],
    "tables": [table(".**")],
    "auditor": [url("/**"), resource("*", "*"), table(".**")],
    "lab:all": [url("/**", "readWrite"), resource("*", "*", "readWrite"), table(".**")],
}
QUERY = "query=.a&namespaces=lab&namespace=lab&jsPath=.a&tableName=.a"

URL_READERS, URL_WRITERS = "url-reader url-writer auditor", "url-writer"
READERS, PROPOSERS, WRITERS = "reader proposer writer auditor", "proposer writer", "writer"
TABLE_READERS = "tables auditor"
WRITE = "POST|PUT|DELETE"
BY_URL_ALONE = "about|admin|alarm/v2/alarms|chat|store|user-storage"

# Patterns of the method and the path after /core/, with each parameter as `lab`. The first that fits counts.
WHO_MAY = [
    ("GET access/v1/namespaces|POST access/v1/checkaccess", " ".join(ROLES)),
    (f"GET ({BY_URL_ALONE}|topology)(/.*)?", URL_READERS),
    (f"({WRITE}) ({BY_URL_ALONE})(/.*)?", URL_WRITERS),
    ("GET (alarm|nodeconfig)/v2/namespaces/.*", f"{URL_READERS} lab:all"),
    (f"({WRITE}) alarm/v2/namespaces/.*", f"{URL_WRITERS} lab:all"),
    ("POST topology/v1/lab/state", URL_WRITERS),
    ("POST autocomplete/v1/(fields|table)", URL_READERS),
    ("POST autocomplete/v1/(gvk|gvr|label|labels|labelselector|query|where)", "auditor"),
    ("GET branches/v1/(crdiff|diffsummary).*|GET workflows/v1", READERS),
    ("GET branches/v1/status", URL_READERS),
    ("POST branches/v1/(merge|rebase|restore)", URL_WRITERS),
    ("GET (query/v1(/eql|/nql)?|db/v2/schema)", f"{TABLE_READERS} lab:all"),
    ("GET (db/v2/data|query/v1/eql/autocomplete)|POST query/v1/(convert|parse/.*)", TABLE_READERS),
    ("GET mergerequest/v1/lab", READERS),
    ("POST mergerequest/v1(/lab/(close|reopen))?|PUT mergerequest/v1/lab", PROPOSERS),
    ("POST mergerequest/v1/lab/merge", WRITERS),
    ("DELETE mergerequest/v1/lab", URL_WRITERS),
    ("POST transaction/v2(/revert/lab)?", WRITERS),
    ("POST transaction/v2/restore/lab", URL_WRITERS),
    ("GET transaction/v2/result/diffs/nodecfg/lab", URL_READERS),
    ("GET transaction/v[23]/(result|state)/.*", READERS),
    ("POST transaction/(v2/validate|v2/result/topology/lab|v3/rebase|v3/resources)", READERS),
]


@pytest.mark.skipif(
    not DESCRIPTION.exists(), reason="EDA's description of its API is not beside the checkout"
)
def test_every_operation_is_in_the_table_and_judged_as_it_says():
    policy, used = policy_of(*(role(name, *rules) for name, rules in ROLES.items())), set()
    for template, operations in json.loads(DESCRIPTION.read_text())["paths"].items():
        path = re.sub(r"\{.*?}", "lab", template)
        for method in map(str.upper, operations.keys() - {"parameters"}):
            line = f"{method} {path.removeprefix('/core/')}"
            row = next((row for row in WHO_MAY if re.fullmatch(row[0], line)), None)
            assert row, f"{line} is not in the table"
            request = {"method": method, "uri": f"{path}?{QUERY}"}
            assert {r for r in ROLES if authorize(policy.subject([r]), request)} == set(row[1].split()), line
            assert authorize(policy.subject(["system-administrator"]), request), line
            used.add(row)
    assert used == set(WHO_MAY)
