"""What an author lacks, against asking every question of a small world."""

from collections import Counter
from itertools import product
from random import Random
from unittest.mock import patch

import pytest

from rolekeeper.api.roles import MAX_PATH_RULES
from rolekeeper.review.diff.cursors import Resources
from rolekeeper.review.diff.escalation import EVERYTHING, Author
from rolekeeper.rules.compiler import compile_role
from rolekeeper.rules.core_items import core_item
from rolekeeper.rules.indexes import Plurals
from rolekeeper.rules.questions import Question
from rolekeeper.rules.subject import Subject
from testbed import scanning_model, small_world
from testbed.roles import resource, role, table, url, verdict

RANKS = {"denied": 0, "none": 0, "read": 1, "readPropose": 2, "readWrite": 3, "allowed": 3}
REFERENCES = ["one", "two", "lab:one"]
ITEMS = ["*", "a/*", "*/get", "a/get", "a/*/get", "*/a/get", "a/a/*", "other/other"]
TAILS = [tail for length in range(4) for tail in product("abc", repeat=length)]
VERSIONS = list(product(["a.io", "b.io", "c.io"], ["v1", "v2"]))
KINDS = ["policy", "policie", "box", "chassis", "thing"]
TABLES = [
    *(".".join(["", *start, *tail]) for start in small_world.TABLE_STARTS for tail in TAILS if start or tail),
    *(
        f"{start}.{group.replace('.', '_')}.{version}.{kind}"
        for start, (group, version), kind in product(scanning_model.IMPLICIT, VERSIONS, KINDS)
    ),
]
QUESTIONS = [
    *((Subject.url, "/" + "/".join(tail)) for tail in TAILS),
    *((Subject.table, path) for path in TABLES),
    *(
        (Subject.resource, *where, name)
        for where in VERSIONS
        for name in [*small_world.PLURALS[1:], "things"]
    ),
    *((Subject.kind, *where, kind) for where in VERSIONS for kind in KINDS),
    *((core_item, "/".join(parts)) for n in (2, 3) for parts in product(["a", "get", "z"], repeat=n)),
]


def compiled(reference, *rules, **spec):
    return compile_role(reference, role(reference, *rules, **spec)["spec"])


# What a beneficiary may hold besides: nothing, all, every implicit table, or a bar to them.
BESIDES = [[], [EVERYTHING], *([compiled("r", resource("*", "*", level))] for level in ("readWrite", "none"))]


def ranks(roles, plurals):
    subject = Subject(roles, plurals)
    return [
        RANKS[verdict(ask(subject, *target, namespace))]
        for namespace in (None, "lab")
        for ask, *target in QUESTIONS
    ]


def oversteps(old, new, author):
    sides = (ranks(roles, author.plurals) for roles in (old, new, author.roles))
    return any(after > max(before, own) for before, after, own in zip(*sides, strict=True))


def is_example(gap, old, new, author):
    asked = Question.model_validate({key: value for key, value in gap.witness.items() if key != "users"})
    before, after, own = (verdict(asked.put_to(Subject(r, author.plurals))) for r in (old, new, author.roles))
    return (own, after) == (gap.before, gap.after) and RANKS[after] > max(RANKS[before], RANKS[own])


def random_grants(random, most):
    """Rules and items, each with the role that it is in."""

    def grant():
        if random.random() < 0.02:
            return "misspelt", {}  # so the role fails closed
        if random.random() < 0.15:
            return "coreAccessItems", random.choice(ITEMS)
        return small_world.random_rule(random)

    return [(random.choice(REFERENCES), grant()) for _ in range(random.randint(1, most))]


def altered(random, grants):
    """Nearly the same, since roles that have nothing in common make easy cases."""
    return [grant for grant in grants if random.random() < 0.85] + random_grants(random, 1)[
        : random.randrange(2)
    ]


def roles_of(grants):
    return [compiled(name, *(grant for where, grant in grants if where == name)) for name in REFERENCES]


def author_of(random, grants):
    return Author("ann", roles_of(grants), Plurals(random.choice([{}, small_world.KINDS])))


def test_an_author_lacks_something_of_some_roles_exactly_if_some_question_says_so():
    seen = Counter()
    for seed in range(300):
        random = Random(seed)
        grants = random_grants(random, 8)
        held, author = roles_of(grants), author_of(random, altered(random, grants))
        gap = author.lacks_of(held)
        assert is_example(gap, [], held, author) if gap else not oversteps([], held, author), seed
        seen[gap and (gap.type, gap.namespace)] += 1
    assert seen[None] > 100
    assert seen.keys() >= {*product(["url", "table", "gvr", "coreItem"], [None, "lab"])}


def test_an_author_lacks_something_for_a_change_exactly_if_anyone_could_gain_it():
    seen = Counter()
    for seed in range(150):
        random = Random(seed)
        grants = random_grants(random, 8)
        later = altered(random, grants)
        old, new = roles_of(grants), roles_of(later)
        author = author_of(random, altered(random, random.choice([grants, later])))
        sides = [([*old, *more], [*new, *more]) for more in (*BESIDES, roles_of(random_grants(random, 8)))]
        if gap := author.lacks_for(old, new):
            assert any(is_example(gap, *side, author) for side in sides), seed
            seen[gap.type, is_example(gap, old, new, author)] += 1
        else:
            assert not any(oversteps(*side, author) for side in sides), seed
            seen["harmless change"] += old != new
    assert seen["harmless change"] > 30
    assert seen.keys() >= {*product(["url", "table", "gvr"], [True, False]), ("coreItem", True)}


BOXES = resource("a.io", "boxes")
BOX_TABLE = ".namespace.apps.cr.a_io.v1.box"


@pytest.mark.parametrize(
    ("own", "old", "new", "expected"),
    [
        # Each plural is the author's, but one of a kind's possible plurals is denied them.
        ([BOXES, resource("a.io", "box", "none")], [], [BOXES], ("gvk", "denied", "read")),
        ([BOXES, table(BOX_TABLE, "none")], [], [BOXES], ("table", "denied", "read")),
        ([BOXES], [], [table(BOX_TABLE)], None),
        # Only a beneficiary with no table rule gains here.
        (
            [resource("*", "*", "readWrite"), table(BOX_TABLE, "none")],
            [resource("a.io", "boxes", "none")],
            [],
            ("table", "denied", "read"),
        ),
        # The role gave that table already, but not to one who is denied its resource.
        ([], [BOXES], [BOXES, table(BOX_TABLE)], ("table", "none", "read")),
        ([url("/a")], [url("/a", "none")], [], ("url", "read", "readWrite")),
        ([url("/a", "readWrite")], [url("/a", "none")], [], None),
        ([], [url("/a/**", "none")], [url("/a/**", "none"), url("/a/b", "readWrite")], None),
    ],
)
def test_cases_that_chance_seldom_makes(own, old, new, expected):
    author = Author("ann", [compiled("own", *own)], Plurals({}))
    gap = author.lacks_for([compiled("r", *old)], [compiled("r", *new)])
    assert (gap and (gap.type, gap.before, gap.after)) == expected


def test_an_answer_about_one_group_or_namespace_is_not_taken_for_another():
    both = compiled("r", resource("a.io b.io", "policies"))
    author = Author("ann", [both, compiled("lab:r", resource("a.io b.io", "policy", "none"))], Plurals({}))
    assert author.lacks_of([both]).namespace == "lab"
    for known, unknown in (("a.io", "b.io"), ("b.io", "a.io")):
        plurals = Plurals({known: small_world.KINDS["a.io"]})
        held = compiled("r", resource("a.io b.io", "policyes"))
        own = compiled("own", resource("a.io b.io", "policyes"), resource("a.io b.io", "policy", "none"))
        gap = Author("ann", [own], plurals).lacks_of([held])
        assert (gap.type, gap.witness["gvk"]["group"]) == ("gvk", unknown)


def test_groups_with_the_same_rules_are_walked_once_and_so_are_holders_of_the_same_role():
    def names(prefix, count):
        return " ".join(f"{prefix}x{number}" for number in range(count))

    large = compiled(
        "large",
        *(resource(names(f"g{n}", 64), names(f"r{n}", 8)) for n in range(5)),
    )
    assert large.error is None
    author = Author("ann", [large], Plurals({}))
    with patch.object(Resources, "by_kind", autospec=True, side_effect=Resources.by_kind) as judged:
        assert author.lacks_of([large]) is None
        first = judged.call_count
        assert author.lacks_of([large]) is None  # as for a group's next member
    assert judged.call_count == first
    assert 0 < first < 5 * 64 * 8


def test_one_rule_too_many_is_found_among_as_many_as_a_role_can_have():
    urls = [url(f"/a/{n}/b/**") for n in range(MAX_PATH_RULES)]
    tables = [table(f".a.t{n}.**") for n in range(MAX_PATH_RULES)]
    whole = compiled("whole", *urls, *tables)
    assert whole.error is None
    assert Author("ann", [whole], Plurals({})).lacks_of([whole]) is None
    for rules, missing in (([*urls[:-1], *tables], "/a/999/b"), ([*urls, *tables[:-1]], ".a.t999")):
        gap = Author("ann", [compiled("own", *rules)], Plurals({})).lacks_of([whole])
        assert gap.witness["path"].startswith(missing)
