from rolekeeper.review.questions.grid import Grid
from rolekeeper.rules.objects import compile_objects
from testbed.objects import identity
from testbed.roles import resource, role, table, url


def row(rule_type, *rules, namespace=None, local=()):
    """Of a group with those rules, and `local` ones in the namespace lab."""
    group = identity("UserGroup", "g", roles=["r", "lab:r"])
    grid = Grid(compile_objects([role("r", *rules), role("lab:r", *local), group]), rule_type, namespace)
    areas = grid.areas(["/g"])
    cells = zip(areas, grid.row("/g", areas), strict=True)
    return {area: level.name + " in part" * (not whole) for area, (level, whole) in cells}


def test_a_denial_within_an_area_makes_it_partial():
    rules = url("/a/**"), url("/a/b", "none"), url("/c/**"), url("/c/d", "readWrite")
    expected = {
        "/a/**": "READ in part",
        "/a/b": "DENIED",
        "/c/**": "READ_WRITE in part",
        "/c/d": "READ_WRITE",
    }
    assert row("urlRules", *rules) == expected


def test_an_api_group_is_whole_only_with_every_resource():
    rules = resource("a.io", "*"), resource("b.io/v1", "boxes", "readPropose"), table(".**", "none")
    assert row("resourceRules", *rules) == {"a.io/*": "READ", "b.io/v1": "READ_PROPOSE in part"}


def test_tables_are_judged_with_the_implicit_ones():
    found = row("tableRules", resource("*", "*"), table(".namespace.**", "none"), local=[table(".other")])
    assert found == {".namespace.**": "DENIED"}
    assert row(
        "tableRules", resource("*", "*"), table(".namespace.apps.**"), table(".namespace.apps.x", "none")
    ) == {
        ".namespace.apps.**": "READ in part",
        ".namespace.apps.x": "DENIED",
    }


def test_a_role_counts_only_in_its_namespace():
    for namespace, expected in ((None, "READ"), ("other", "READ"), ("lab", "DENIED")):
        assert row("urlRules", url("/a"), namespace=namespace, local=[url("/a", "none")]) == {"/a": expected}
