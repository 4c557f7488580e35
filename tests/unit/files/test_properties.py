"""Seeded properties of the file reader."""

import json

import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from rolekeeper.files import load_yaml, parse

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)

values = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**63) | st.floats(-1e9, 1e9) | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner, max_size=3),
    max_leaves=10,
)
encodings = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])

ROLE = b"""\
apiVersion: core.eda.nokia.com/v1
kind: ClusterRole
metadata:
  name: guard
spec:
  urlRules:
    - path: /vault/**
      permissions: none
"""


@seeded
@given(
    values,
    encodings,
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from(["json", "block", "flow"]),
    st.booleans(),
)
def test_what_is_written_is_read_back(value, encoding, newline, form, raw):
    if form == "json":
        text = json.dumps([value], indent=1, ensure_ascii=not raw)
    else:
        text = yaml.safe_dump(
            [value], default_style='"', default_flow_style=form == "flow", allow_unicode=raw
        )
    loaded = load_yaml("a", text.replace("\n", newline).encode(encoding))
    assert ([node.body for node in loaded.documents], loaded.problems) == ([[value]], [])


@seeded
@given(st.lists(st.integers(0, 3), min_size=1, max_size=6), st.booleans())
def test_a_place_is_the_line_that_holds_the_value(gaps, as_json):
    body = {"rules": [{"pad": [0] * gap, "path": f"/p{i}/"} for i, gap in enumerate(gaps)]}
    text = json.dumps(body, indent=2) if as_json else "# a comment\n---\n" + yaml.safe_dump(body)
    [node] = load_yaml("a", text.encode()).documents
    for i in range(len(gaps)):
        assert f"/p{i}/" in text.split("\n")[node.place("rules", i, "path").line - 1]


pieces = st.binary(max_size=3) | st.sampled_from(
    [
        *b"* &a *a <<: {{ [ ] { } ' \" ? - ! !!int !!binary %YAML \\ud800 # | items: kind:".split(),
        b"\n",
        b"\n---\n",
        b": ",
        b"\t",
        b"  ",
    ]
)


@seeded
@given(st.lists(st.tuples(st.integers(0, len(ROLE)), st.integers(0, 12), pieces), max_size=4))
def test_damage_never_raises_and_gives_only_json(edits):
    content = ROLE
    for at, length, piece in edits:
        content = content[:at] + piece + content[at + length :]
    for document in parse([("a", content)]).documents:
        assert json.loads(json.dumps(document.body, allow_nan=False)) == document.body


@seeded
@given(st.sampled_from(["apiVersion", "kind", "metadata", "spec", "items", "status"]), values)
def test_no_value_of_a_top_level_field_loses_the_role_silently(field, value):
    result = parse([("a", json.dumps(yaml.safe_load(ROLE) | {field: value}).encode())])
    assert result.documents or any(problem.fatal for problem in result.problems)


def test_no_one_character_slip_loses_the_denial_silently():
    spec = yaml.safe_load(ROLE)["spec"]
    for at in range(ROLE.index(b"  urlRules")):
        for piece in (b"", b"x", b" ", b":", b"\n", b"\xe9"):
            for content in (ROLE[:at] + piece + ROLE[at + 1 :], ROLE[:at] + piece + ROLE[at:]):
                result = parse([("a", content)])
                # What is wrong inside a spec is for the compiler to find.
                kept = any(str(spec["urlRules"]) in str(d.body.get("spec")) for d in result.documents)
                assert kept or any(problem.fatal for problem in result.problems), content
