import json
from collections import Counter
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rolekeeper.rules.questions import parse_question
from testbed import scanning_model, small_world
from testbed.roles import crd, policy_of, resource, role, table, url, verdict

ADMIN = policy_of().subject(["system-administrator"])


def holder(*rules, objects=()):
    return policy_of(role("r", *rules), *objects).subject(["r"])


@pytest.mark.parametrize("copied_rules", [2000, 0], ids=["merged", "layered"])
def test_the_engine_agrees_with_the_scanning_model(copied_rules, monkeypatch):
    monkeypatch.setattr("rolekeeper.rules.subject._COPIED_RULES", copied_rules)
    seen = Counter()
    for seed in range(300):
        random = Random(seed)
        objects = [small_world.random_role(random, reference) for reference in small_world.REFERENCES]
        policy = policy_of(*objects, kinds=small_world.KINDS)
        for _ in range(60):
            asked = small_world.random_question(random)
            question = parse_question(json.dumps(asked))
            expected = scanning_model.decide(objects, small_world.KINDS, asked)
            assert verdict(question.put_to(policy.subject(question.roles))) == expected, (seed, asked)
            seen[asked["type"], expected] += 1
    assert len(seen) == 3 + 4 + 5 + 5, "each type of question met each of its answers"


@pytest.mark.parametrize(
    ("pattern", "matched", "unmatched"),
    [
        ("/", ["/", "/?q=1"], ["/a"]),
        ("/a/", ["/a", "/a/", "/%61"], ["/", "/A", "/ab", "/a/b"]),
        ("/a/*", ["/a/b", "/a/b/", "/a/*"], ["/a", "/a/", "/a/b/c"]),
        ("/a/**", ["/a", "/a/b/c", "/a/.hidden", "/a/100%25"], ["/ab", "/"]),
        ("/caf\xe9/x y", ["/caf%C3%A9/x%20y", "/caf\xe9/x y"], ["/caf\xe9/x+y"]),
    ],
)
def test_urls_match_by_whole_segments(pattern, matched, unmatched):
    subject = holder(url(pattern))
    assert [verdict(subject.url(p)) for p in matched + unmatched] == (
        ["read"] * len(matched) + ["none"] * len(unmatched)
    )


@pytest.mark.parametrize(
    "path",
    [
        *[
            "",
            "a",
            "//",
            "/a//b",
            "/a//",
            "/a/./b",
            "/a/..",
            "/a/%2e%2E/b",
            "/a;x",
            "/a%3Bx",
            "/a#x",
            "/a%23",
        ],
        *["/a\\b", "/a%5cb", "/a%2fb", "/a%252Fb", "/a%00", "/a\n", "/a%0a", "/a%C2%85", "/a%ff", "/a%c0%af"],
        *["/a%", "/a%zz", "/\ud800", "/a%3Fb", "/a ", "http://host/a", "/" + "a" * 8192],
    ],
    ids=lambda path: ascii(path[:20]),
)
def test_an_ambiguous_url_is_refused_even_for_an_administrator(path):
    answer = ADMIN.url(path)
    assert (answer.access, answer.denied) == ("none", False)
    assert answer.error.startswith("the path ")


@pytest.mark.parametrize(
    "path", ['.a{.name=="x.y"}.b', '.a{.n=="}.c{"}.b{.m==1}', r'.a{.n=="\"}"}{.k==2}.b', ".a{.n=='x.y'}.b"]
)
def test_a_table_loses_its_key_selectors(path):
    assert verdict(holder(table(".a.b")).table(path)) == "read"


@pytest.mark.parametrize(
    "path", ["", ".", "a", ".a.", ".a..b", ".a.*", ".a{", '.a{"}', ".a}", ".a{}b", ".a where x", ".a{'}.b{'}"]
)
def test_an_unreadable_table_is_refused(path):
    assert verdict(ADMIN.table(path)) == "refused"


@settings(derandomize=True, max_examples=400, deadline=None)
@given(
    st.lists(st.sampled_from([*"/.%;?#\\ ab", "%2e", "%2F", "%25", "secret", "%73ecret", ".."]), max_size=8)
)
def test_no_spelling_gets_round_a_denial(pieces):
    from posixpath import normpath
    from urllib.parse import unquote

    path = "/" + "".join(pieces)
    lenient = normpath("/" + unquote(unquote(path.partition("?")[0])).replace("\\", "/").lstrip("/"))
    if lenient.split("/")[1].split(";")[0].split("#")[0] == "secret":
        assert not holder(url("/**"), url("/secret/**", "none")).url(path).allows("read")


def test_a_name_that_no_rule_could_spell_is_refused():
    answers = [
        ADMIN.resource("a.io", "v1", "Boxes"),
        ADMIN.resource("a.io", "v1", "boxes/status"),
        ADMIN.resource("A.io", "v1", "boxes"),
        ADMIN.resource("a.io", "*", "boxes"),
        ADMIN.resource("a.io", "v1", "boxes", "Lab"),
        ADMIN.kind("a.io", "v1", "Box "),
        ADMIN.url("/a", "lab "),
        ADMIN.table(".a", "*"),
    ]
    assert {verdict(answer) for answer in answers} == {"refused"}


def test_a_known_plural_replaces_the_guesses():
    rules = resource("*", "policies"), resource("*", "mice", "readWrite")
    subject = holder(*rules, objects=[crd("a.io", "Policy", "policys"), crd("a.io", "Mouse", "mice")])
    assert verdict(subject.kind("a.io", "v1", "Policy")) == "none"
    assert verdict(subject.kind("b.io", "v1", "Policy")) == "read"
    assert verdict(subject.kind("a.io", "v1", "Mouse")) == "readWrite"
    assert verdict(subject.table(".namespace.apps.cr.a_io.v1.mouse")) == "read"


def test_denials_and_implicit_table_grants():
    path = ".namespace.node.normal.a_io.v1.box.status"
    grant, denial = resource("a.io/*", "boxes"), resource("*", "boxes", "none")
    assert verdict(holder(grant).table(path)) == "read"
    assert verdict(holder(grant, table(".namespace.node.**", "none")).table(path)) == "denied"
    assert verdict(holder(grant, denial).table(path)) == "none"
    assert verdict(holder(grant, denial, table(".**")).table(path)) == "read"
    assert verdict(holder(resource("*", "*")).table(path.replace("box", "Box"))) == "none"


def test_a_permission_must_be_asked_what_it_allows():
    answer = holder(resource("*", "*", "readPropose")).resource("a.io", "v1", "boxes")
    assert [answer.allows(level) for level in ("read", "readPropose", "readWrite")] == [True, True, False]
    assert not holder(url("/**", "none")).url("/a").allows("read")
    with pytest.raises(TypeError, match="allows"):
        bool(answer)
    for level in ("none", "write"):
        with pytest.raises(ValueError, match="no level of access"):
            answer.allows(level)
    with pytest.raises(TypeError, match="not one string"):
        policy_of().subject("abc")
