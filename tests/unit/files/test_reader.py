"""The file reader: forms that mean the same, and mistakes that could lose a rule."""

import io
import json
import os
import subprocess
import sys

import pytest
import yaml

from rolekeeper.files import Place, building, decoding, load_yaml, parse, read

ROLE = """\
apiVersion: core.eda.nokia.com/v1
kind: Role
metadata:
  name: night-shift
  namespace: plant
spec:
  description: Café crew
  urlRules:
    - path: /core/alarm/**
      permissions: read
    - permissions: none
      path: /core/admin/**
"""
BODY = yaml.safe_load(ROLE)
CLUSTER_ROLE = ROLE.replace("kind: Role", "kind: ClusterRole")
NO_NAMESPACE = ROLE.replace("  namespace: plant\n", "")
GROUP = "apiVersion: identity.rolekeeper.io/v1\nkind: UserGroup\nmetadata: {name: crew}\nspec: {roles: [a]}\n"
SECRET = "apiVersion: v1\nkind: Secret\nmetadata: {name: s}\nstringData:\n"
OTHERS = """\
# Source: chart/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {name: "system:thing", labels: {app: a, app: b}}
rules: [{apiGroups: [""], resources: [pods], verbs: [get]}]
---
{apiVersion: core.eda.nokia.com/v1, kind: TopoNode, metadata: {name: leaf}, spec: {os: "{{ os }}"}}
---
{apiVersion: example.org/v1, kind: Quota, spec: {resourceRules: [{resources: [pods]}]}}
---
{apiVersion: identity.oci.example.org/v1, kind: User, spec: {}}
---
{apiVersion: iam.example.org/v1, kind: Role, spec: {permissions: [a]}}
---
- {name: Good First Issue, description: A label}
"""


def sources(content, name="a.yaml", **options):
    return parse([(name, content.encode() if isinstance(content, str) else content)], **options)


def found(result):
    return [(problem.code, problem.place.line, problem.fatal) for problem in result.problems]


def bodies(result):
    return [document.body for document in result.documents]


def names(result):
    return [body["metadata"]["name"] for body in bodies(result)]


SAME = {
    **{
        f"{encoding}-{len(mark)}": (mark + ROLE).encode(encoding)
        for encoding in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
        for mark in ("", "\ufeff")
    },
    "crlf": ROLE.replace("\n", "\r\n"),
    "cr": ROLE.replace("\n", "\r"),
    "joined": "\ufeff" + OTHERS + "---\n\ufeff" + ROLE + "\x1a",
    "empty documents": "---\n---\n# nothing\n---\n" + ROLE + "...\n---\nnull\n",
    "json": json.dumps(BODY, indent="\t"),
    "json array": json.dumps([BODY]),
    "json stream": '{"kind": "Pod", "apiVersion": "v1"}\n' + json.dumps(BODY),
    "flow yaml": yaml.safe_dump(BODY, default_flow_style=True),
    "list": yaml.safe_dump({"apiVersion": "v1", "kind": "List", "items": [BODY]}),
    "typed list": json.dumps(
        {
            "apiVersion": BODY["apiVersion"],
            "kind": "RoleList",
            "items": [{"metadata": BODY["metadata"], "spec": BODY["spec"]}],
        }
    ),
    "empty list": "{apiVersion: v1, kind: List, items: null}\n---\n" + ROLE,
    "flat": json.dumps([BODY["metadata"] | BODY["spec"]]),
    "merge": ROLE.replace("- path: /core/alarm", "- &r\n      path: /core/alarm").replace(
        "- permissions: none", "- <<: *r\n      permissions: none"
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_forms_that_mean_the_same(form):
    result = sources(SAME[form])
    assert (bodies(result), result.problems) == ([BODY], [])


def test_a_dump_is_read_without_complaint():
    extra = (
        "  labels: null\n  creationTimestamp: 2025-01-02T03:04:05Z\n  managedFields: [{manager: a}]\nspec:"
    )
    result = sources(ROLE.replace("spec:", extra) + "status: {conditions: []}\n")
    assert result.problems == []
    assert bodies(result)[0]["metadata"]["creationTimestamp"] == "2025-01-02T03:04:05Z"


@pytest.mark.parametrize(
    ("old", "new", "code", "line"),
    [
        ("  description: Café crew", "  urlRules: []", "repeated-key", 8),
        ("admin/**\n", "admin/**\napiVersion: v1\nkind: Pod\nspec: {}\n", "repeated-key", 13),
        ("      path: /core/admin/**", "      <<: {permissions: read}", "ambiguous-merge", 12),
        ("/core/admin/**", "*", "unquoted-star", 12),
        ("/core/admin/**", "[a, *]", "unquoted-star", 12),
        ("/core/admin/**", "*.example.org/v1", "unquoted-star", 12),
        ("/core/admin/**", "*nothing", "unknown-alias", 12),
        ("/core/admin/**", "&a [*a]", "unknown-alias", 12),
        ("/core/admin/**", "!Ref path", "bad-tag", 12),
        ("/core/admin/**", "!!binary /w==", "bad-tag", 12),
        ("/core/admin/**", "{{ .Values.path }}", "unrendered-template", 12),
        ("/core/admin/**", "/core/${AREA}/**", "unrendered-template", 12),
        ("/core/admin/**", '"/core/{{ .area }}"', "unrendered-template", 12),
        ("  urlRules:", "  {{- if .Values.urls }}\n  urlRules:", "unrendered-template", 8),
        ("plant", '"{{ .Release.Namespace }}"', "unrendered-template", 5),
        ("/core/admin/**", "/core/\x07", "bad-encoding", 12),
        ("  urlRules", "\turlRules", "syntax", 8),
        ("kind: Role", "kind: Rol", "wrong-kind", 2),
        ("kind: Role", "kind: role", "wrong-kind", 2),
        ("kind: Role", "kind: Permissions", "wrong-kind", 2),
        ("kind: Role\n", "", "wrong-kind", 1),
        ("com/v1", "com/v1alpha1", "wrong-api-version", 1),
        ("nokia", "nokai", "wrong-api-version", 1),
        ("core.eda.nokia.com", "rbac.authorization.k8s.io", "wrong-api-version", 1),
        ("spec:", "sepc:", "misspelt-field", 6),
        ("spec:", "content:", "misplaced-field", 6),
        ("spec:", "status:", "misplaced-field", 8),
        ("spec:\n", "", "misplaced-field", 7),
        ("  urlRules:", "urlRules:", "misplaced-field", 8),
        ("  namespace:", "  namespce:", "misspelt-field", 5),
        ("  namespace:", "namespace:", "misplaced-field", 5),
        ("  name: night-shift\n", "", "missing-name", 3),
        ("  namespace: plant\n", "", "missing-namespace", 3),
        ("night-shift", "plant:night", "invalid-name", 4),
        ("night-shift", "Night", "invalid-name", 4),
        ("night-shift", "123", "invalid-name", 4),
        ("plant", "no", "invalid-namespace", 5),
        ("plant", "a.b", "invalid-namespace", 5),
    ],
)
def test_what_could_lose_a_rule_is_fatal(old, new, code, line):
    assert (code, line, True) in found(sources(ROLE.replace(old, new)))


@pytest.mark.parametrize(
    ("old", "new", "code"),
    [
        ("UserGroup", "UserGruop", "wrong-kind"),
        ("rolekeeper", "rolekeper", "wrong-api-version"),
        ("/v1", "/v2", "wrong-api-version"),
        ("apiVersion: identity.rolekeeper.io/v1\n", "", "wrong-api-version"),
        ("spec: {roles: [a]}", "roles: [a]", "misplaced-field"),
    ],
)
def test_a_group_gone_wrong_is_fatal(old, new, code):
    assert [(p.code, p.fatal) for p in sources(GROUP.replace(old, new)).problems] == [(code, True)]


def test_a_list_without_items_is_fatal():
    assert found(sources(json.dumps({"kind": "List", "itmes": [BODY]}))) == [("bad-list", 1, True)]


@pytest.mark.parametrize(
    ("text", "code", "line"),
    [
        (ROLE.partition("\n")[2], "missing-api-version", 1),
        (CLUSTER_ROLE, "wrong-namespace", 5),
        (ROLE + "---\n" + ROLE, "repeated-object", 17),
        (ROLE + "owner: me\n", "unknown-field", 13),
        (ROLE.encode("cp1252"), "guessed-encoding", 7),
    ],
)
def test_warnings_keep_the_role(text, code, line):
    result = sources(text)
    assert found(result) == [(code, line, False)]
    assert [(b["apiVersion"], b["spec"]) for b in bodies(result)] == [(BODY["apiVersion"], BODY["spec"])]


def test_two_specs_for_one_role_name_both_places():
    [problem] = parse([("a", ROLE.encode()), ("b", ROLE.replace("none", "read").encode())]).problems
    assert (problem.code, problem.fatal, str(problem.place)) == ("conflicting-object", True, "b:4")
    assert "a:4" in problem.message


def test_default_namespaces():
    crd = "{apiVersion: apiextensions.k8s.io/v1, kind: CustomResourceDefinition, metadata: {name: a.b.c}}"
    flat = '{"name": "flat", "namespace": "", "urlRules": null}'
    text = "\n---\n".join([NO_NAMESPACE, ROLE, NO_NAMESPACE.replace("Role", "ClusterRole"), GROUP, crd, flat])
    result = sources(text, namespace="given", base_namespace="base")
    assert result.problems == []
    assert [(b["kind"], b["metadata"].get("namespace")) for b in bodies(result)] == [
        ("Role", "given"),
        ("Role", "plant"),
        ("ClusterRole", "base"),
        ("UserGroup", "base"),
        ("CustomResourceDefinition", None),
        ("ClusterRole", "base"),
    ]


def test_a_code_page_never_decides_a_path():
    text = ROLE.replace("é", "e")
    assert found(sources(text.replace("admin", "größe").encode("cp1252"))) == [("bad-encoding", 12, True)]
    assert found(sources(("# Привет\n" + text).encode("cp1251"))) == []
    assert found(sources(text.encode("utf-16")[:-1])) == [("bad-encoding", 12, True)]
    assert found(load_yaml("a", "a: 1\npath: /é".encode("cp1252"))) == [("bad-encoding", 2, True)]


def test_places():
    [document] = sources(ROLE).documents
    assert str(document.place("spec", "urlRules", 1, "path")) == "a.yaml:12"
    assert document.place("spec", "urlRules", 1, "absent", 0) == Place("a.yaml", 11)
    assert document.place("spec", "urlRules", 7).line == 8
    [flat] = sources(json.dumps(BODY["metadata"] | BODY["spec"], indent=1)).documents
    assert (flat.place("metadata", "namespace").line, flat.place("spec", "urlRules", 1).line) == (3, 10)
    [merged] = load_yaml("a", b"a: &a\n  k: 1\nb:\n  <<: *a\n").documents
    assert merged.place("b", "k").line == 2


def test_reading_goes_on_after_errors():
    result = sources("a: *\n---\nb: 'open\n---\n" + ROLE + "---\nc: [\n")
    assert found(result) == [("unquoted-star", 1, True), ("syntax", 4, True), ("syntax", 19, True)]
    assert result.documents[0].place("kind").line == 6
    assert sources("a: *\n---\n" * 50).problems[-1].code == "too-many-errors"


@pytest.mark.parametrize(
    ("content", "cause", "line"),
    [
        ("```yaml\n" + ROLE, "Markdown", 1),
        (ROLE.replace("  name: ", "  name:\xa0"), "no-break space", 4),
        ("// roles\n" + ROLE, "comment", 1),
        ("<<<<<<< HEAD\n" + ROLE, "conflict", 1),
        ('a: "表x"'.encode("cp932"), "not UTF-8", 1),
    ],
)
def test_a_syntax_error_names_its_cause(content, cause, line):
    [problem] = sources(content).problems
    assert cause in problem.message
    assert problem.place.line == line


def test_json():
    [problem] = sources('{\n"a": 1\n"b": 2}', "a.json").problems
    assert str(problem).startswith("a.json:3: not valid JSON")
    assert found(load_yaml("a", b'{"a": 1,\n"a": 2}')) == [("repeated-key", 2, True)]
    assert bodies(load_yaml("a", rb'["\ud83d\ude00", "\ud83d", "\/"]')) == [["😀", "\ufffd", "/"]]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[("y", True), ("Off", False), ("oFF", "oFF"), ("~", None), ("'no'", "no"), ("None", "None")],
        *[("010", 8), ("0o10", 8), ("09", 9), ("0x1F", 31), ("1_000", 1000), ("1e3", 1000), (".5", 0.5)],
        *[("1:30", "1:30"), ("2025-01-02", "2025-01-02"), ("=", "="), (".inf", ".inf"), (".**", ".**")],
        *[("!!str 1", "1"), ("!!binary aGk=", "hi"), ("{1: a, on: b}", {"1": "a", "true": "b"})],
        ("{<<: [{a: 1}, {a: 2, b: 2}], b: 3}", {"a": 1, "b": 3}),
    ],
)
def test_scalars_are_read_as_kubectl_reads_them(text, value):
    loaded = load_yaml("a", f"v: {text}".encode())
    assert (json.dumps(bodies(loaded), sort_keys=True), loaded.problems) == (json.dumps([{"v": value}]), [])


def chain(count, template):
    return "a0: &a0 [x]\n" + "".join(
        f"a{i + 1}: &a{i + 1} {template.replace('@', f'*a{i}')}\n" for i in range(count)
    )


GUARDED = {
    "wide aliases": (chain(30, "[@, @, @, @]"), "alias-bomb"),
    "long aliases": ("a: &a " + "x" * 100_000 + "\nb: [" + "*a, " * 1000 + "]", "alias-bomb"),
    "deep aliases": (chain(200, "[@]"), "too-deep"),
    "open brackets": ("[" * 200_000, "too-deep"),
    "deep json": ("[" * 200 + "]" * 200, "too-deep"),
    "deep blocks": ("- " * 200_000, "too-deep"),
}


@pytest.mark.parametrize("case", GUARDED)
def test_guards(case):
    text, code = GUARDED[case]
    assert [problem.code for problem in sources(text).problems] == [code]


def test_size_limits(monkeypatch):
    assert found(sources(b" " * (decoding.MAX_BYTES + 1))) == [("too-large", 0, True)]
    monkeypatch.setattr(building, "MAX_VALUES", 20)
    assert [problem.code for problem in sources(ROLE).problems] == ["too-large"]
    assert found(sources(str([1] * 30))) == [("too-large", 1, True)]


@pytest.mark.parametrize(
    "line",
    [
        "a: *hunter2",
        "a: !hunter2 b",
        "a: 'hunter2",
        "a: @hunter2",
        "hunter2: a\n  hunter2: b",
        "a: !hunter2!x b",
    ],
)
def test_messages_never_quote_a_secret(line):
    problems = load_yaml("a", f"{SECRET}  {line}\n".encode()).problems
    assert problems
    assert "hunter2" not in str(problems)


def write(path, name):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(ROLE.replace("night-shift", name), encoding="utf-8")


def test_folders(tmp_path):
    for file, name in {
        "z.YML": "z",
        "a/b.json": "b",
        "c.yaml": "c",
        ".git/d.yaml": "d",
        "e.txt": "e",
    }.items():
        write(tmp_path / file, name)
    (tmp_path / "a/loop").symlink_to(tmp_path)
    (tmp_path / "link.yaml").symlink_to("c.yaml")
    (tmp_path / "._c.yaml").write_bytes(b"\0\5\x16\7")
    result = read([tmp_path, tmp_path / "c.yaml", str(tmp_path / "e.txt")])
    assert (names(result), result.problems) == (["b", "c", "z", "e"], [])


def test_a_configmap_volume(tmp_path):
    write(tmp_path / "..2025_01_02/a.yaml", "a")
    (tmp_path / "..data").symlink_to("..2025_01_02")
    (tmp_path / "a.yaml").symlink_to("..data/a.yaml")
    result = read([tmp_path])
    assert ([d.file for d in result.documents], result.problems) == ([str(tmp_path / "a.yaml")], [])


def test_bad_paths_are_all_reported(tmp_path):
    (tmp_path / "empty").mkdir()
    write(tmp_path / "odd/good.yaml", "good")
    (tmp_path / "odd/dangling.yaml").symlink_to("nowhere")
    os.mkfifo(tmp_path / "odd/pipe.yaml")
    result = read([tmp_path / "absent", "", "a\0", tmp_path / "empty", tmp_path / "odd"])
    codes = ["not-found", "not-found", "unreadable", "no-files", "not-found", "unreadable"]
    assert (found(result), names(result)) == ([(code, 0, True) for code in codes], ["good"])


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(ROLE.encode("utf-16"))))
    result = read(["-", "-"])
    assert (bodies(result), result.problems, result.documents[0].file) == ([BODY], [], "<stdin>")


def test_empty_standard_input_gets_a_warning(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"\n")))
    assert found(read(["-"])) == [("empty-input", 0, False)]


def test_the_import_is_light():
    # The top package exports the compiler, so an empty one stands in for it.
    code = (
        "import importlib.util as u, sys; "
        "sys.modules['rolekeeper'] = u.module_from_spec(u.find_spec('rolekeeper')); "
        "import rolekeeper.files; print(*sys.modules)"
    )
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert {"pydantic", "kubernetes", "rich", "cryptography"}.isdisjoint(modules.split())
