"""The step between two versions of a role, against the readable model."""

from random import Random

from rolekeeper.api.roles import RoleSpec
from rolekeeper.review.diff.narrowing import narrowing
from testbed import scanning_model, small_world
from testbed.roles import resource, role, url

RANKS = {"denied": 0, "none": 0, "read": 1, "readPropose": 2, "readWrite": 3}


def test_the_step_allows_no_more_than_either_side_whatever_else_is_held():
    random, split = Random(15), 0
    for _ in range(150):
        common, removed, added = (
            [small_world.random_rule(random) for _ in range(random.randrange(3))] for _ in "123"
        )
        old, new = (role("one", *common, *own)["spec"] for own in (removed, added))
        found, besides = narrowing(old, new), small_world.random_role(random, "two")
        RoleSpec.model_validate(found.between)
        split += found.narrows and found.widens
        for _ in range(100):
            question = small_world.random_question(random) | {"roles": ["one", "two"]}
            before, between, after = (
                RANKS[scanning_model.decide([role("one", **spec), besides], small_world.KINDS, question)]
                for spec in (old, found.between, new)
            )
            assert between <= min(before, after), (old, new, question)
            assert (found.narrows or between == before) and (found.widens or between == after)  # noqa: PT018
    assert split > 30


def test_a_grant_that_falls_and_spreads_keeps_its_lower_level():
    old, new = role("r", url("/a/b/**", "readWrite")), role("r", url("/a/**"))
    assert narrowing(old["spec"], new["spec"]) == (True, True, role("r", url("/a/b/**"))["spec"])


def test_what_both_sides_allow_is_not_interrupted():
    old = role("r", url("/a/**", "readWrite"), url("/b/c"), resource("a.io/*", "x y"), coreAccessItems=["*"])
    new = role("r", url("/a/b"), url("/b/**"), resource("a.io/*", "y z"), coreAccessItems=["a/get"])
    between = role("r", url("/a/b"), url("/b/c"), resource("a.io/*", "y"), coreAccessItems=["a/get"])
    assert narrowing(old["spec"], new["spec"]) == (True, True, between["spec"])
