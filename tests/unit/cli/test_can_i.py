import json

import pytest
import yaml

from testbed.objects import identity
from testbed.roles import crd, resource, role, table, url
from testbed.terminal import command, write_policy

FABRICS = "fabrics.example.com"
FABRIC_TABLE = ".namespace.resources.cr.fabrics_example_com.v1.fabric"
POLICY = (
    role("viewer", resource(f"{FABRICS}/*", "fabrics"), url("/core/alarm/**"), table(".namespace.node.*")),
    role("lab:editor", resource("*", "*", "readWrite")),
    role("lab:guard", resource(f"{FABRICS}/*", "fabrics", "none")),
    role("old", resource(f"{FABRICS}/v1", "fabrics", "readPropose")),
    role("links", resource("a.example.com/* b.example.com/*", "links")),
    role("restorer", url("/core/transaction/v2/restore/*", "readWrite")),
    role("chassis", resource("hw.example.com/*", "chassisz")),
    crd("hw.example.com", "Chassis", "chassisz"),
    identity("UserGroup", "noc", roles=["viewer", "lab:editor", "gone"]),
    identity("UserGroup", "guests", roles=["lab:guard"]),
    identity("UserGroup", "strict", roles=["viewer", "gone"], onMissingRole="Deny"),
    identity("UserGroup", "ops", federation="corp", roles=["viewer"]),
    identity("User", "night", groups=["noc", "guests"]),
    identity("User", "former", groups=["noc"], enabled=False),
)


@pytest.fixture(autouse=True)
def _policy(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_policy(*POLICY)


def can_i(words, **more):
    return command(f"can-i {words} -f policy.yaml", **more)


@pytest.mark.parametrize(
    ("words", "answer"),
    [
        *(
            (f"get {target} --role viewer", "yes")
            for target in (
                *("fabrics", "fabric", "Fabric", "Fabrics", "fabrics/v2", f"fabrics.{FABRICS}"),
                *(f"Fabric.{FABRICS}/v1", f"fabrics.v1.{FABRICS}", f"{FABRICS}/v1/fabrics"),
                *(f"{FABRICS}/*/Fabric", "/core/alarm/v2?all=true", ".namespace.node.a", FABRIC_TABLE),
            )
        ),
        *(
            (f"read {target} --role chassis", "yes")
            for target in ("Chassis", "chassis", "chassisz", "Chassisz")
        ),
        ("propose fabrics --role viewer", "no"),
        ("delete fabrics -n lab --as-group noc", "yes"),
        ("delete fabrics --as-group noc", "no"),
        ("list fabrics -n lab --as-group noc --role lab:guard", "no"),
        ("read fabrics -n lab --as Night", "no"),
        ("read fabrics -n other --as night", "yes"),
        ("read fabrics --as former", "no"),
        ("read fabrics --as-group strict", "no"),
        ("write /anything --as admin", "yes"),
        ("readPropose fabrics/v1 --role old", "yes"),
        ("readPropose fabrics --role old", "no"),
        ("write roles -n lab --role lab:editor", "yes"),
        ("write ClusterRole -n lab --role lab:editor", "no"),
        ("write usergroups -n lab --role lab:editor", "no"),
        ("restore 42 --role restorer", "yes"),
        ("nodeConfigDiff 42 --role restorer", "no"),
    ],
)
def test_answers(words, answer):
    done = can_i(words)
    assert (done.stdout.split("\n")[0], done.code) == (answer, int(answer == "no"))


@pytest.mark.parametrize(
    ("words", "remark"),
    [
        ("read fabrics --role old", f"only fabrics.{FABRICS}/v1"),
        ("write clusterroles -n lab --as-group noc", "is judged with no namespace"),
        ("--list --role lab:editor", "are judged with no namespace"),
        ("read fabrics --as night", "directory groups is unseen"),
        ("read fabrics --as nihgt", "no user nihgt: did you mean night?"),
        ("read fabrics --as-group ops", "no group /ops: did you mean /federations/corp/ops?"),
        ("read fabrics --role editor", "no role editor: did you mean lab:editor?"),
        (f"read fabrcs.{FABRICS} --role viewer", "did you mean fabrics?"),
        ("read fabrics.fabric.example.com --role viewer", f"did you mean {FABRICS}?"),
    ],
)
def test_what_could_mislead_is_remarked_on(words, remark):
    assert remark in can_i(words).stderr


@pytest.mark.parametrize(
    ("words", "why"),
    [
        ("read links", "links.a.example.com, links.b.example.com"),
        ("read fabrcs", "did you mean fabrics?"),
        (f"read {FABRICS}/v1", "is an API group"),
        ("read fabrics/mine", "with no object's name"),
        ("read ''", "is no target"),
        ("raed fabrics", "did you mean read?"),
        ("read /core/**", "no wildcard"),
        ("read /a/../b", "dot segment"),
        ("write .namespace", "can only be read"),
        ("read", "give one of"),
        ("read fabrics --list", "give one of"),
        ("commit fabrics", "takes --transaction"),
        ("restore last", "a transaction's number"),
        ("--transaction nonesuch", "nonesuch: there is no such file"),
        ("--transaction - -f -", "not both"),
    ],
)
def test_what_is_no_question_gets_no_answer(words, why):
    done = can_i(f"{words} --role viewer")
    assert (done.code, done.stdout) == (2, "")
    assert why in done.stderr


@pytest.mark.parametrize(
    ("words", "reasons"),
    [
        ("read fabrics --as-group noc", ["grants viewer"]),
        (
            "read fabrics -n lab --as night",
            ["denies lab:guard", "overridden lab:editor", "overridden viewer"],
        ),
        ("write fabrics --as-group noc", ["tooLow viewer", "otherNamespace lab:editor"]),
        ("read /core/alarms --role viewer --role links", ["nearest viewer"]),
        ("read fabrics/v2 --role links --role old", ["nearest old"]),
        ("read /other --role viewer", []),
        (f"read {FABRIC_TABLE} --role viewer", ["grants viewer implicit"]),
        (
            f"read {FABRIC_TABLE} -n lab --role viewer --role lab:guard",
            ["denies lab:guard implicit", "overridden viewer implicit"],
        ),
    ],
)
def test_reasons(words, reasons):
    (check,) = json.loads(can_i(f"{words} -o json").stdout)["checks"]
    assert [f"{r['effect']} {r['role']}" + " implicit" * r["implicit"] for r in check["reasons"]] == reasons


def test_an_explanation_has_the_chain_the_line_and_the_roles_that_fail(tmp_path):
    write_policy(*POLICY, role("gone", url("no-slash")))
    line = (tmp_path / "policy.yaml").read_text().split("\n").index("  - path: /core/alarm/**") + 1
    shown = can_i("read /core/alarm --as night --explain").stdout.splitlines()
    assert shown[:4] == [
        "yes",
        "/core/alarm: needs read, and has read",
        "  granted by: user night -> group /noc -> role viewer",
        f"    read on /core/alarm/** (policy.yaml:{line})",
    ]
    assert shown[4].startswith("user night -> group /noc -> role gone grants nothing: spec.urlRules[0].path")
    write_policy(*POLICY)
    assert "role gone does not exist" in can_i("read /a --as night --explain").stdout
    assert "onMissingRole: Deny" in can_i("read /a --as-group strict --explain").stdout


def test_the_list_is_what_is_left_after_denials():
    write_policy(role("all", url("/a/**", "readWrite")), role("lab:guard", url("/a/b", "none")))

    def listed(more):
        rows = json.loads(can_i(f"--list --role all --role lab:guard -o json {more}").stdout)["access"]
        return {(row["namespace"], row["access"], row["pattern"], *row["except"]) for row in rows}

    in_lab = {("lab", "readWrite", "/a/**", "/a/b"), ("lab", "denied", "/a/b")}
    assert listed("") == {(None, "readWrite", "/a/**"), *in_lab}
    assert listed("-n lab") == in_lab
    assert listed("-n other") == {("other", "readWrite", "/a/**")}


def fabric(name, namespace=None):
    return {
        "apiVersion": f"{FABRICS}/v1",
        "kind": "Fabric",
        "metadata": {"name": name, "namespace": namespace},
    }


def test_a_transaction_names_each_input_that_blocks_it():
    gvk = {"group": "core.eda.nokia.com", "version": "v1", "kind": "ClusterRole"}
    changes = [
        {"create": {"value": fabric("a", "lab")}},
        {"replace": {"value": fabric("b\x1b[2J", "prod")}},
        {"delete": {"gvk": gvk, "name": "c", "namespace": "lab"}},
    ]
    body = "crs:\n" + "".join(f"- {json.dumps({'type': change})}\n" for change in changes)
    done = can_i("--transaction - --as-group noc", input=body)
    assert (done.code, done.stdout.splitlines()) == (
        1,
        [
            "no",
            f"<stdin>:3: b\\x1b[2J, Fabric.{FABRICS}/v1 in prod: needs readWrite, and has read",
            "<stdin>:4: c, ClusterRole.core.eda.nokia.com/v1: needs readWrite, and has none",
        ],
    )
    assert "judged with no namespace" in done.stderr


def test_the_action_comes_from_the_verb_or_else_the_body():
    body = {"crs": [{"type": {"create": {"value": fabric("a", "lab")}}}]}
    for verb, more, code in [
        ("", {}, 1),
        ("", {"dryRun": True}, 0),
        ("mergeRequest", {}, 0),
        ("revert", {}, 1),
    ]:
        assert can_i(f"{verb} --transaction - --role old", input=json.dumps(body | more)).code == code
    assert can_i("--transaction - --as admin", input="crs: []").code == 1
    resources = yaml.safe_dump_all([fabric("a"), {"kind": "List", "items": [fabric("b", "lab")]}])
    assert can_i("--transaction - --role lab:editor -n lab", input=resources).code == 0
    assert can_i("--transaction - --role lab:editor", input=resources).code == 1


def test_a_workflow_is_judged_by_its_root():
    readable = {"group": FABRICS, "version": "v1", "kind": "Fabric"}
    other = readable | {"kind": "Ping"}
    assert can_i("--workflow - --role viewer", input=json.dumps(other | {"parent": readable})).code == 0
    assert can_i("--workflow - --role viewer", input=json.dumps(readable | {"parent": other})).code == 1


@pytest.mark.parametrize(
    ("words", "text", "why"),
    [
        ("--transaction", "# nothing", "<stdin>:1: the file is empty"),
        ("--transaction", "crs:\n- type: {}\n", "<stdin>:2: crs[0].type must hold exactly one"),
        ("--transaction", "Crs: []", "<stdin>:1: expected one transaction"),
        ("write --transaction", "crs: []", "use one of commit"),
        (
            "--workflow",
            "group: a\nversion: v1\nkind: A\nparnet: {}",
            "<stdin>:4: parnet: is not a known field",
        ),
    ],
)
def test_a_bad_file_names_its_line(words, text, why):
    done = can_i(f"{words} - --as admin", input=text)
    assert (done.code, done.stdout) == (2, "")
    assert why in done.stderr


def test_a_role_gives_nothing_on_a_cluster_wide_kind_and_its_core_items_are_listed():
    write_policy(
        role("lab:all", resource("*", "*", "readWrite"), coreAccessItems=["disk/*"]),
        crd("hw.example.com", "Rack", "racks", "Cluster"),
    )
    assert [can_i(f"write {name} -n lab --role lab:all").code for name in ("racks", "Rack")] == [1, 1]
    rows = json.loads(can_i("--list --role lab:all -o json").stdout)["access"]
    assert [(r["pattern"], r["access"]) for r in rows if r["type"] == "coreItem"] == [("disk/*", "allowed")]


def test_each_name_in_a_bulk_patch_is_placed_at_its_entry():
    gvk = {"group": FABRICS, "version": "v1", "kind": "Fabric"}
    names = [{"name": "a", "namespace": "lab"}, {"name": "b", "namespace": "prod"}]
    changes = [{"bulkPatch": {"gvk": gvk, "nsNames": names}}, {"apply": {"value": fabric("c", "prod")}}]
    body = "crs:\n" + "".join(f"- {json.dumps({'type': change})}\n" for change in changes)
    lines = can_i("--transaction - --as-group noc", input=body).stdout.splitlines()
    assert [line.partition(",")[0] for line in lines] == ["no", "<stdin>:2: b", "<stdin>:3: c"]
