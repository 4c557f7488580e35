"""The diff against asking every question of a small world."""

import json
import re
from collections import Counter
from copy import deepcopy
from itertools import product
from random import Random

import pytest

from rolekeeper import Policy
from rolekeeper.review.diff.changes import diff
from rolekeeper.rules.core_items import core_item
from rolekeeper.rules.core_items import covers as covers_item
from rolekeeper.rules.objects import compile_objects
from rolekeeper.rules.questions import parse_question
from testbed import scanning_model, small_world
from testbed.objects import identity
from testbed.roles import crd, resource, role, table, url, verdict

TAILS = [list(tail) for length in range(4) for tail in product("abc", repeat=length)]
GROUPS, VERSIONS = ["a.io", "b.io", "c.io"], ["v1", "v2", "v3"]
KINDS = ["policy", "policys", "policie", "box", "boxe", "chassis", "a", "thing"]
IMPLICIT = [start.split(".")[1:] for start in scanning_model.IMPLICIT]
REQUESTS = {
    "url": [*TAILS, list("abab"), list("ccccc")],
    "table": [
        *(start + tail for start in small_world.TABLE_STARTS for tail in TAILS if start + tail),
        *([*s, g.replace(".", "_"), v, k] for s, g, v, k in product(IMPLICIT, GROUPS, VERSIONS, KINDS)),
    ],
    "gvr": [list(names) for names in product(GROUPS, VERSIONS, [*small_world.PLURALS[1:], "things"])],
}


def answer(subject, kind, segments, namespace):
    if kind == "gvr":
        return verdict(subject.resource(*segments, namespace))
    separator, ask = ("/", subject.url) if kind == "url" else (".", subject.table)
    return verdict(ask(separator + separator.join(segments), namespace))


def matches(pattern, kind, segments):
    """Reads a pattern as docs/reference/diff.md says to."""
    parts = [part for part in re.split(r"\." if kind == "table" else "/", pattern) if part]
    if parts[-1:] == ["**"]:
        parts, segments = parts[:-1], segments[: len(parts) - 1]
    return len(parts) == len(segments) and all(
        part == "*" or (name in part.strip("!{}").split(",")) != part.startswith("!")
        for part, name in zip(parts, segments, strict=True)
    )


def covers(change, kind, segments, namespace):
    in_scope = namespace == change["namespace"] or (
        change["namespace"] is None and namespace not in change["exceptNamespaces"]
    )
    return (
        in_scope
        and matches(change["pattern"], kind, segments)
        and not any(matches(pattern, kind, segments) for pattern in change["except"])
    )


def changes_between(old, new):
    """As JSON, each with its witness checked."""
    sides = [compile_objects(objects) for objects in (old, new)]
    policies = [Policy(rules) for rules in sides]
    changes = [change.as_json() for change in diff(*sides)]
    for change in changes:
        question = parse_question(json.dumps(change["witness"]))
        answers = [verdict(question.put_to(p.subject(question.roles, question.groups))) for p in policies]
        assert answers == [change["before"], change["after"]], change
        assert answers[0] != answers[1]
    return changes, policies


def random_pair(random):
    def group():
        roles = random.sample(["one", "two", "lab:one", "gone"], random.randint(1, 3))
        return identity("UserGroup", "g", roles=roles, onMissingRole=random.choice(["Ignore"] * 4 + ["Deny"]))

    old = [*(small_world.random_role(random, r) for r in ("one", "two", "lab:one")), group()]
    new = deepcopy(old)
    for _ in range(random.randint(1, 3)):
        rule_type, rule = small_world.random_rule(random)
        rules = random.choice(new[:3])["spec"].setdefault(rule_type, [])
        rules[: random.randrange(2)] = [rule][: random.randrange(4)]
    if random.random() < 0.3:
        new[3] = group()
    return [[*side, *[crd("a.io", "Policy", "policys")] * (random.random() < 0.7)] for side in (old, new)]


def test_the_regions_hold_exactly_the_requests_whose_answer_changes():
    seen = Counter()
    for seed in range(60):
        changes, policies = changes_between(*random_pair(Random(seed)))
        for key, name in [("role", "one"), ("role", "lab:one"), ("group", "/g")]:
            subjects = [policy.subject(**{f"{key}s": [name]}) for policy in policies]
            for (kind, requests), namespace in product(REQUESTS.items(), [None, "lab"]):
                own = [c for c in changes if c.get(key) == name and c["type"] == kind]
                for segments in requests:
                    before, after = (answer(subject, kind, segments, namespace) for subject in subjects)
                    found = [(c["before"], c["after"]) for c in own if covers(c, kind, segments, namespace)]
                    assert found == [(before, after)] * (before != after), (seed, name, segments, namespace)
                    seen[key, kind] += before != after
        seen["gvk"] += any(change["type"] == "gvk" for change in changes)
    assert len(+seen) == 7


def rows(old, new):
    changes, _ = changes_between(old, new)
    return [(c["pattern"], *c["except"], c["before"], c["after"], c["widening"]) for c in changes]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ([url("/a/**")], [url("/a/", "Read"), url("/a/*"), url("/a/**"), url("/a/b/c")]),
        ([url("/a/**", "none"), url("/a/b")], [url("/a/**", "none")]),
        (
            [resource("a.io/v1 b.io/*", "x y")],
            [resource("b.io/* a.io/v1", "y"), resource("a.io/v1 b.io/*", "x")],
        ),
        ([resource("*", "*")], [resource("*/*", "* x"), table(".namespace.apps.cr.a_io.v1.box.**")]),
    ],
)
def test_a_rewrite_that_means_the_same_is_no_change(old, new):
    assert rows([role("r", *old)], [role("r", *new)]) == []


def test_a_denial_counts_where_the_role_grants_nothing():
    guard = role("r", url("/a/**", "none"))
    assert rows([], [guard]) == [("/a/**", "none", "denied", False)]
    assert rows([guard], []) == [("/a/**", "denied", "none", True)]


def test_a_region_is_a_pattern_and_its_exceptions():
    kept = url("/a/b/**", "none"), url("/c d,e/*", "readWrite")
    assert rows([role("r", url("/**"), *kept)], [role("r", url("/**", "readWrite"), *kept)]) == [
        ("/**", "/a/b/**", "/c d,e/*", "read", "readWrite", True)
    ]


def test_a_resource_rule_brings_its_implicit_tables():
    known = crd("a.io", "Box", "boxes")
    assert rows([known], [known, role("r", resource("a.io/*", "boxes"))]) == [
        ("a.io/*/boxes", "none", "read", True),
        (".namespace.{apps,resources}.cr.a_io.*.{box,boxe,boxes}.**", "none", "read", True),
        (".namespace.node.normal.a_io.*.{box,boxe,boxes}.**", "none", "read", True),
    ]


def test_a_new_crd_can_change_what_a_rule_means():
    rules = role("r", resource("a.io/v1", "mice"))
    assert rows([rules], [rules, crd("a.io", "Mouse", "mice")])[0] == ("a.io/v1/mouse", "none", "read", True)


def test_the_deepest_and_widest_roles_stay_small():
    wide = resource(" ".join(f"g{n}/v1" for n in range(64)), " ".join(f"r{n}" for n in range(256)))
    assert len(rows([], [role("r", wide, url("/a" * 256), table(".a" * 256))])) == 5


def test_a_bare_group_is_every_version():
    assert rows([role("r", resource("a.io", "x"))], [role("r", resource("a.io/*", "x"))]) == []


def test_the_regions_of_core_items_hold_exactly_those_whose_answer_changes():
    forms = ["/".join(parts) for count in (2, 3) for parts in product(["a", "other", "*"], repeat=count)]
    forms = ["*", *(form for form in forms if not form.endswith("*/*"))]
    asked = ["/".join(parts) for count in (2, 3) for parts in product(["a", "other", "z"], repeat=count)]
    random, seen = Random(3), set()

    def side():
        broken = {"urlRule": [{}]} if random.random() < 0.1 else {}
        return [role("r", coreAccessItems=random.sample(forms, random.randrange(5)), **broken)]

    for _ in range(200):
        changes, policies = changes_between(side(), side())
        for item in asked:
            before, after = (verdict(core_item(p.subject(["r"]), item, None)) for p in policies)
            found = [
                (c["before"], c["after"], c["widening"])
                for c in changes
                if c["type"] == "coreItem"
                and covers_item(c["pattern"], item)
                and not any(covers_item(pattern, item) for pattern in c["except"])
            ]
            widening = before == "denied" or after == "allowed"
            assert found == [(before, after, widening)] * (before != after), (item, changes)
            seen.update(found)
    assert len(seen) == 6
