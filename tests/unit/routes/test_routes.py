import json
from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rolekeeper import authorize
from rolekeeper.routes.url_access import url_access
from testbed.roles import crd, policy_of, resource, role, table, url

POLICY = policy_of(
    role("urls", url("/**", "readWrite")),
    role("reader", resource("*", "*"), table(".**"), url("/**")),
    role("proposer", resource("a.io/*", "boxes", "readPropose")),
    role("a-writer", resource("a.io/v1", "*", "readWrite")),
    role("nodes", table(".namespace.node")),
    role(
        "closed",
        url("/apps/a.io/**", "none"),
        url("/core/query/**", "none"),
        url("/core/transaction/**", "none"),
    ),
    role("lab:all", resource("*", "*", "readWrite"), table(".**"), url("/**", "readWrite")),
    role("eda-system:all", resource("*", "*", "readWrite"), table(".**"), url("/**", "readWrite")),
    role(
        "lab:guard",
        resource("a.io/*", "boxes", "none"),
        table(".namespace.node", "none"),
        url("/core/alarm/**", "none"),
    ),
    role("lab:no-urls", url("/**", "none")),
    role("any-proposer", resource("*", "*", "readPropose")),
    role("url-reader", url("/**")),
    role("no-access", url("/core/access/**", "none")),
    role("lab:nodes", table(".namespace.node")),
    crd("a.io", "Rack", "racks", "Cluster"),
)
ADMIN = "system-administrator"
CORE = "/apps/core.eda.nokia.com/v1"


def box(namespace="lab", kind="Box", group="a.io"):
    return {"apiVersion": f"{group}/v1", "kind": kind, "metadata": {"name": "b", "namespace": namespace}}


def named(namespace="lab"):
    return {"gvk": {"group": "a.io", "version": "v1", "kind": "Box"}, "name": "b", "namespace": namespace}


def transaction(*operations, **more):
    return {"crs": [{"type": operation} for operation in operations], **more}


def create(**more):
    return {"create": {"value": box(**more)}}


def bulk(*namespaces):
    targets = [{"name": "b", "namespace": namespace} for namespace in namespaces]
    return {"bulkPatch": {"gvk": named()["gvk"], "nsNames": targets, "patchOps": []}}


def ask(roles, request):
    return authorize(POLICY.subject(roles.split()), request)


def http(roles, line, body=None):
    method, uri = line.split(" ", 1)
    return ask(roles, {"method": method, "uri": uri, "body": body})


# Each request, then who may make it, and who may not.
ROUTES = [
    ("GET /core/about", ["urls", "reader"], ["lab:all", ""]),
    ("OPTIONS /core/about", ["reader"], []),
    ("DELETE /core/about", ["urls", f"{ADMIN} lab:no-urls"], ["reader"]),
    ("get /core/about", ["urls"], ["reader"]),
    ("GET /core/admin/namespaces/lab/roles", ["urls"], ["lab:all"]),
    (
        "GET /core/alarm/v2/namespaces/lab/alarms",
        ["lab:all", "reader"],
        ["eda-system:all", "reader lab:guard"],
    ),
    ("GET /core/alarm/v2/namespaces/eda/alarms", ["reader lab:guard"], ["lab:all"]),
    ("GET /core/alarm/v2/alarms", ["reader"], ["lab:all", "reader lab:guard"]),
    ("GET /core/nodeconfig/v2/namespaces/lab/nodes/n", ["lab:all"], ["eda-system:all"]),
    ("GET /apps/a.io", ["urls"], ["a-writer"]),
    ("GET /apps/a.io/v1", ["urls"], ["a-writer"]),
    ("GET /apps/a.io/v1/_ui/icon.svg", ["urls"], ["a-writer"]),
    (
        "GET /apps/a.io/v1/namespaces/lab/boxes",
        ["lab:all", "proposer"],
        ["urls", "reader closed", "reader lab:guard"],
    ),
    (
        "GET /apps/a.io/v1/namespaces/lab/%62oxes/b/_revs",
        ["proposer"],
        ["reader lab:guard", "reader lab:no-urls"],
    ),
    ("PUT /apps/a.io/v1/namespaces/lab/boxes/b", ["lab:all", "a-writer"], ["proposer", "urls"]),
    ("PUT /apps/a.io/v1/namespaces/eda/boxes/b", ["a-writer lab:guard"], ["lab:all"]),
    ("POST /apps/a.io/v1/namespaces/lab/boxes/b/_topology", ["reader"], ["urls"]),
    ("DELETE /apps/a.io/v1/namespaces/lab/boxes/_topology", ["lab:all"], ["reader"]),
    ("PUT /apps/a.io/v1/namespaces/lab/racks/r", ["a-writer"], ["lab:all"]),
    ("GET /apps/a.io/v1/boxes", ["proposer"], ["lab:all", "reader lab:guard"]),
    ("GET /apps/a.io/v1/boxes/_deleted", ["proposer"], ["reader lab:guard"]),
    ("GET /apps/a.io/v1/boxes/cluster-wide", ["reader lab:guard"], ["lab:all"]),
    ("GET /apps/a.io/v1/boxes/b/c/d", ["a-writer"], ["proposer", "urls", "reader lab:guard"]),
    ("GET /apps/a.io/v1/namespaces/lab/Boxes", ["a-writer"], ["lab:all", "reader lab:guard"]),
    ("GET /apps/b.io/v1/namespaces/lab", ["reader lab:guard"], ["lab:all", "a-writer"]),
    (f"DELETE {CORE}/namespaces/lab", [ADMIN], ["lab:all", "eda-system:all"]),
    (f"GET {CORE}/namespaces/lab/_revs", ["reader"], ["lab:all"]),
    (f"POST {CORE}/namespaces/eda-system/roles", ["eda-system:all"], []),
    (f"POST {CORE}/namespaces/eda-system/clusterroles", [ADMIN], ["eda-system:all"]),
    ("POST /apps/identity.rolekeeper.io/v1/namespaces/eda-system/usergroups", [ADMIN], ["eda-system:all"]),
    ("GET /workflows/v1/a.io/v1/namespaces/lab/boxes/b/c/d", ["lab:all", "proposer"], ["urls"]),
    ("GET /workflows/v1/artifacts", ["reader"], ["urls", "a-writer", "reader lab:guard"]),
    (
        "GET /core/query/v1?query=.namespace.node",
        ["nodes"],
        ["urls", "lab:all", "nodes lab:guard", "nodes closed"],
    ),
    ("GET /core/query/v1/eql?query=.namespace.node+limit+1&namespaces=lab", ["lab:all", "nodes"], ["urls"]),
    ("GET /core/query/v1?query=.namespace.node&namespaces=eda", ["nodes lab:guard"], ["lab:all"]),
    (
        "GET /core/query/v1?query=.namespace.node&namespaces=lab,eda",
        ["nodes"],
        ["lab:all", "nodes lab:guard"],
    ),
    ('GET /core/query/v1?query=.namespace{.name=="a+b"}.node+limit+1', ["nodes"], []),
    ("GET /core/query/v1?query=.namespace.node(x)&namespaces=lab", ["reader"], ["nodes", "lab:all"]),
    ("GET /core/query/v1/nql?query=.namespace.node", ["reader"], ["nodes", "urls", "reader lab:guard"]),
    ("POST /core/query/v1", [ADMIN], ["reader", "urls"]),
    ("GET /core/db/v2/data?jsPath=.namespace.node", ["nodes"], ["lab:all", "urls", "nodes lab:guard"]),
    ("GET /core/db/v2/schema", ["reader"], ["nodes", "urls"]),
    ("POST /core/transaction/v2", [ADMIN], ["urls", "a-writer", "lab:all", f"{ADMIN} lab:guard"]),
    ("GET /core/transaction/v2/result/summary/4", ["reader"], ["urls", "reader lab:guard", "reader closed"]),
    ("POST /core/transaction/v2/restore/4", ["urls"], ["reader", "lab:all"]),
    ("GET /core/transaction/v3/result/diffs/nodecfg/4", ["reader lab:guard"], ["a-writer"]),
    ("POST /core/topology/v1/physical/state", ["urls"], ["lab:all", "urls lab:no-urls"]),
    (
        "GET /core/transaction/v2/result/diffs/nodecfg/4?namespace=lab",
        ["urls"],
        ["lab:all", "urls lab:no-urls"],
    ),
    ("GET /core/transaction/v2/result/diffs/nodecfg/4?namespace=eda", ["urls lab:no-urls"], ["lab:all"]),
    ("GET /core/transaction/v2/result/diffs/nodecfg/4", ["urls"], ["urls lab:no-urls"]),
    ("POST /core/transaction/v2/restore/4?namespace=lab", ["urls"], ["urls lab:no-urls"]),
    ("POST /core/transaction/v2/validate", ["reader"], ["urls", "reader lab:guard", "reader closed"]),
    ("POST /core/transaction/v3/resources", ["reader"], ["urls", "lab:all"]),
    ("DELETE /core/transaction/v3/resources", [ADMIN], ["reader"]),
    ("POST /core/transaction/v2/result/topology/4", ["reader"], ["urls"]),
    ("POST /core/transaction/v2/revert/4", [ADMIN], ["reader", "any-proposer", "urls"]),
    (
        "POST /core/mergerequest/v1",
        ["any-proposer"],
        ["urls", "proposer", "reader", "any-proposer lab:guard"],
    ),
    ("GET /core/mergerequest/v1/4", ["reader"], ["urls", "lab:all", "reader lab:no-urls"]),
    *(
        (f"POST /core/mergerequest/v1/4/{verb}", ["any-proposer"], ["urls", "reader"])
        for verb in ("close", "reopen")
    ),
    *(
        (f"POST /core/mergerequest/v1/4/{verb}", [ADMIN], ["urls", "any-proposer", "lab:all"])
        for verb in ("merge", "approve", "unapprove", "Close", "other")
    ),
    ("DELETE /core/mergerequest/v1/4", ["urls"], ["any-proposer", "lab:all"]),
    ("GET /core/workflows/v1?labelSelector=a&labelSelector=b", ["reader"], ["urls", "reader lab:guard"]),
    ("GET /core/branches/v1/crdiff/abc?namespace=lab", ["reader"], ["urls", "lab:all", "reader lab:guard"]),
    ("GET /core/branches/v1/DiffSummary", ["reader"], ["urls"]),
    ("GET /core/branches/v1/status", ["urls"], ["any-proposer"]),
    (
        "GET /core/query/v1/nql?query=x&namespaces=lab",
        ["lab:all", "reader"],
        ["lab:nodes", "lab:all lab:guard"],
    ),
    ("GET /core/query/v1/nql?query=x&namespaces=lab,eda", ["reader"], ["lab:all", "reader closed"]),
    ("GET /core/query/v1/nql?query=x&namespaces=eda", ["reader lab:guard"], ["lab:all", "urls"]),
    ("GET /core/query/v1?query=.namespace.node&stream=a&stream=b", ["nodes"], ["urls"]),
    ("POST /core/query/v1/parse/eql", ["reader"], ["urls", "nodes"]),
    (
        "GET /core/db/v2/schema?tableName=.namespace.node",
        ["nodes", "lab:nodes"],
        ["urls", "nodes lab:guard", "lab:nodes lab:no-urls"],
    ),
    ("POST /core/autocomplete/v1/kind", ["url-reader"], ["lab:all"]),
    ("POST /core/autocomplete/v1/query", ["reader"], ["urls", "urls any-proposer", "reader lab:guard"]),
    ("POST /core/autocomplete/v1/gvk", ["url-reader any-proposer"], ["urls", "any-proposer"]),
    ("POST /core/autocomplete/v1/other", ["reader"], ["urls any-proposer"]),
    ("POST /core/chat/v1/chats/4/export", ["url-reader"], ["lab:all"]),
    ("POST /core/chat/v1", ["urls"], ["url-reader"]),
    ("POST /core/access/v1/checkaccess", ["", "lab:no-urls"], [f"{ADMIN} no-access"]),
    ("GET /core/access/v1/namespaces", [""], ["no-access"]),
    ("DELETE /core/access/v1/namespaces", ["urls"], ["", "reader"]),
]


@pytest.mark.parametrize(("line", "may", "may_not"), ROUTES, ids=[route[0] for route in ROUTES])
def test_who_may_make_a_request(line, may, may_not):
    assert [roles for roles in (*may, *may_not) if http(roles, line).allowed] == may


@pytest.mark.parametrize(
    ("body", "may", "may_not"),
    [
        (transaction(create()), ["lab:all", "a-writer"], ["proposer", "urls", "a-writer closed"]),
        (transaction(create(), dryRun=True), ["proposer"], ["reader", "proposer lab:no-urls"]),
        (transaction(create(), {"delete": named("eda")}), ["a-writer"], ["lab:all"]),
        (
            transaction({"patch": {"target": named()}}, {"modify": {"value": box()}}),
            ["lab:all"],
            ["a-writer lab:guard"],
        ),
        (transaction({"replace": {"value": box(None)}}), ["a-writer"], ["lab:all"]),
        (
            transaction(create(namespace="eda-system", kind="ClusterRole", group="core.eda.nokia.com")),
            [ADMIN],
            ["eda-system:all"],
        ),
        (transaction(create(kind="Rack")), ["a-writer"], ["lab:all"]),
        (transaction(create(kind="RACK")), ["a-writer"], ["lab:all"]),
        (transaction({"create": {"value": {**box(kind="Node"), "apiVersion": "v1"}}}), [ADMIN], ["lab:all"]),
        (transaction({"apply": {"value": box()}}, {"update": {"value": box()}}), ["lab:all"], ["proposer"]),
        (transaction(bulk("lab", "lab")), ["lab:all"], ["a-writer lab:guard"]),
        (transaction(bulk("lab", "eda")), ["a-writer"], ["lab:all"]),
        (transaction(), [], [ADMIN]),
    ],
)
def test_a_transaction_is_judged_by_its_inputs(body, may, may_not):
    for sent in (body, json.dumps(body).encode()):
        assert [roles for roles in (*may, *may_not) if http(roles, "POST /core/transaction/v2", sent)] == may


@pytest.mark.parametrize("line", ["POST /core/mergerequest/v1", "PUT /core/mergerequest/v1/4"])
def test_a_merge_request_needs_read_propose_on_its_inputs(line):
    everyone = ["proposer", "lab:all", "urls", "reader", "proposer lab:guard", "proposer lab:no-urls"]
    assert [roles for roles in everyone if http(roles, line, transaction(create()))] == everyone[:2]
    assert not http("proposer", line, transaction(create(), create(kind="Cup")))
    assert not http(ADMIN, line, transaction())


def test_a_roles_tables_count_for_a_query_in_words_however_many_rules_the_caller_has():
    many = [role(f"c{n}", *(url(f"/{n}/{m}") for m in range(800))) for n in range(3)]
    policy = policy_of(*many, role("lab:all", table(".**")), role("guard", table(".a", "none")))
    request = {"method": "GET", "uri": "/core/query/v1/nql?namespaces=lab"}
    held = ["c0", "c1", "c2", "lab:all"]
    assert policy.subject(held).scopes["lab"].partial
    assert [authorize(policy.subject(held + more), request).allowed for more in ([], ["guard"])] == [
        True,
        False,
    ]


def test_topology_state_is_judged_in_the_bodys_namespace():
    line = "POST /core/topology/v1/physical/state"
    assert [http("lab:all", line, {"namespace": name}).allowed for name in ("lab", "eda", None)] == [
        True,
        False,
        False,
    ]


@pytest.mark.parametrize(
    ("line", "body", "why"),
    [
        ("GET /core/alarm/../admin", None, "dot segment"),
        ("GET /Apps/a.io/v1/boxes", None, "must start with /apps"),
        ("GET /core/%44B/v2/data", None, "must start with /core/db"),
        ("DELETE /apps/A.io/v1/Boxes", None, "must be lower-case DNS names"),
        ("GET /core/query/v1?query=" + ".a" * 5000, None, "longer than 8192"),
        ("GET /core/about?a=1#/x", None, "has a #"),
        ("GET /core/query/v1?query=.a&%71uery=.b", None, "parameter is repeated"),
        ("GET /core/query/v1/nql?namespaces=lab&namespaces=eda", None, "is repeated: namespaces"),
        ("GET /core/db/v2/schema?tableName=.a&tableName=.b", None, "is repeated: tableName"),
        ("GET /core/transaction/v2/result/diffs/nodecfg/4?namespace=a&namespace=b", None, "is repeated"),
        ("GET /core/transaction/v2/result/diffs/nodecfg/4?namespace=Lab", None, "must be a lower-case"),
        ("POST /core/MergeRequest/v1/4/merge", None, "must start with /core/mergerequest"),
        (
            "POST /core/transaction/v2",
            transaction(bulk()),
            "crs[0].type.bulkPatch: nsNames must not be empty",
        ),
        ("POST /core/transaction/v2", transaction(bulk("lab", 1)), "bulkPatch.nsNames[1]: namespace must be"),
        ("POST /core/transaction/v2", transaction(*[bulk(*["lab"] * 5001)] * 2), "more than 10000 inputs"),
        ("GET /core/query/v1?query=.a&namespaces=lab;x", None, "has a ;"),
        ("GET /core/query/v1?query=.a&namespaces=lab,", None, "empty name"),
        ("GET /apps/a.io/v1/namespaces/Lab/boxes", None, "the namespace must be"),
        ("POST /core/transaction/v2", b'{"crs": [], "crs": []}', "a key is repeated"),
        ("POST /core/transaction/v2", transaction(create(), dryRun=True, DryRun=False), "must spell dryRun"),
        ("POST /core/transaction/v2", {**transaction(create()), "cr\u017f": []}, "must spell crs"),
        ("POST /core/transaction/v2", transaction(create(), dryRun="false"), "must be true or false"),
        (
            "POST /core/transaction/v2",
            transaction({**create(), "delete": named()}),
            "crs[0].type must hold exactly",
        ),
        (
            "POST /core/transaction/v2",
            transaction({"create": {"value": {}}}),
            "crs[0].type.create.value: apiVersion",
        ),
        ("POST /core/topology/v1/x/state", {"Namespace": "lab"}, "must spell namespace"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_what_could_be_read_in_two_ways_is_refused_to_everyone(line, body, why):
    verdict = http(ADMIN, line, body)
    assert not verdict
    assert why in verdict.reason


def one(namespace="lab", kind="Box"):
    return {"group": "a.io", "version": "v1", "kind": kind, "namespace": namespace, "name": "b"}


@pytest.mark.parametrize(
    ("action", "may"),
    [
        *((action, ["a-writer"]) for action in ("commit", "revert")),
        *((action, ["proposer", "a-writer"]) for action in ("dryRun", "mergeRequest", "branchCommit")),
        ("viewResult", ["reader", "proposer", "a-writer"]),
    ],
)
def test_each_action_needs_its_level_on_every_input(action, may):
    for given_as in (
        {"inputs": [one(), one("eda")]},
        {"transaction": transaction(create(), create(namespace="eda"))},
    ):
        everyone = ["urls", "lab:all", "reader", "proposer", "a-writer"]
        assert [roles for roles in everyone if ask(roles, {"action": action, **given_as})] == may
    assert "empty list" in ask(ADMIN, {"action": action, "inputs": []}).reason


def test_a_result_shows_only_the_readable_inputs_and_names_the_rest():
    assert ask("reader lab:guard", {"action": "viewResult", "inputs": [one(), one("eda")]}).as_json() == {
        "allowed": False,
        "reason": "Box.a.io/v1 lab/b needs read, and the role lab:guard denies it",
        "blocked": [
            {"index": 0, "input": "Box.a.io/v1 lab/b", "needs": "read", "access": "none", "denied": True}
        ],
        "visible": [1],
    }


def test_restore_and_node_diffs_go_by_url_and_a_subflow_by_its_root():
    everyone = ["urls", "reader", "a-writer", "lab:all"]
    assert [r for r in everyone if ask(r, {"action": "restore", "id": 4})] == ["urls"]
    assert [r for r in everyone if ask(r, {"action": "nodeConfigDiff", "id": 4})] == ["urls", "reader"]
    assert not ask("urls lab:no-urls", {"action": "nodeConfigDiff", "id": 4})
    ping = one(kind="Ping")
    assert ask(
        "proposer", {"action": "workflowResult", "workflow": {**ping, "parent": {**ping, "parent": one()}}}
    )
    assert not ask("proposer", {"action": "workflowResult", "workflow": {**one(), "parent": ping}})
    assert "takes id" in ask(ADMIN, {"action": "restore", "inputs": []}).reason


WORDS = st.sampled_from(
    [
        "core",
        "apps",
        "workflows",
        "v1",
        "v2",
        "a.io",
        "namespaces",
        "lab",
        "boxes",
        "_x",
        "transaction",
        "query",
        "mergerequest",
        "branches",
        "autocomplete",
        "db",
        "%ff",
        "..",
        "é",
    ]
)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | WORDS,
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(
            st.sampled_from(["crs", "type", "create", "value", "delete", "gvk", "action", "inputs", "uri"]),
            inner,
            max_size=2,
        )
    ),
)


@settings(derandomize=True, max_examples=400, deadline=None)
@given(st.sampled_from(["GET", "POST"]), st.lists(WORDS, max_size=7), st.text("?&=.%q", max_size=5), JSON)
def test_nothing_crashes_and_nothing_is_allowed_without_a_role(method, segments, query, body):
    assert not http("", f"{method} /{'/'.join(segments)}{query}", body)
    assert not http("", "POST /core/transaction/v2", body)
    assert not ask("", body)


def test_many_namespaces_cost_one_look_and_no_selector_is_quoted():
    many = ",".join(f"n{number}" for number in range(4000))
    verdict = http("lab:all", f'GET /core/query/v1?query=.a{{.b=="private"}}&namespaces=lab,{many}')
    assert verdict.reason == "the table .a in n3999 needs read, and has none"


def test_the_level_on_a_url_is_never_more_than_is_enforced():
    seen = set()
    for line, may, may_not in ROUTES:
        uri = line.split(" ", 1)[1]
        for roles, namespace in product((*may, *may_not), (None, "lab")):
            access = url_access(POLICY.subject(roles.split()), uri, namespace).access
            methods = {"none": [], "read": ["GET"], "readWrite": ["GET", "POST", "PUT", "DELETE"]}[access]
            body = None
            if uri.endswith("/state") and access == "readWrite":
                methods, body = ["POST"], {"namespace": namespace}
            assert all(http(roles, f"{method} {uri}", body) for method in methods), (roles, uri, namespace)
            seen.add(access)
    assert len(seen) == 3


@pytest.mark.parametrize(
    ("roles", "uri", "namespace", "access"),
    [
        ("urls", "/apps/a.io/v1/namespaces/lab/boxes", None, "none"),
        ("a-writer", "/apps/a.io/v1/namespaces/lab/boxes", None, "readWrite"),
        ("urls reader", "/core/mergerequest/v1/4", None, "read"),
        ("lab:all", "/core/admin/users", "lab", "none"),
        ("lab:all", "/core/alarm/v2/namespaces/lab/alarms", "lab", "readWrite"),
        ("lab:all", "/core/topology/v1/physical/state", "lab", "readWrite"),
        ("urls lab:no-urls", "/core/about", "lab", "none"),
        (ADMIN, "/core/transaction/v2", None, "readWrite"),
        (ADMIN, "/core/../a", None, "none"),
    ],
)
def test_the_level_on_a_url(roles, uri, namespace, access):
    assert url_access(POLICY.subject(roles.split()), uri, namespace).access == access
