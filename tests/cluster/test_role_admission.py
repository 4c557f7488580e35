"""What the API server makes of roles, with no operator running."""

from collections import Counter

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from rolekeeper.api import roles as limits
from rolekeeper.kube.resources import ROLES
from rolekeeper.rules.compiler import compile_role
from testbed.roles import resource, role, table, url


def admitted(cluster, spec):
    path = ROLES.path("default") + "?dryRun=All&fieldValidation=Strict"
    status, answer = cluster.request("POST", path, {**role("default:r"), "spec": spec})
    assert status in (201, 400, 422), answer
    return status == 201


def mutated(*valid):
    """A valid text, with something put into it or cut from it."""
    odd = [*"*/.-_?#{}[]%;\\ \n\tA\"'(,\x7f\x85\xa0\xe9\u2028", "**", "..", "//", "%2F"]
    bits = st.sampled_from(odd) | st.sampled_from(["", "a", "0", "b-c", "xy", "z9"])
    return st.builds(lambda text, at, bit, cut: text[:at] + bit + text[at + cut :],
                     st.sampled_from(valid), st.integers(0, 8), bits, st.integers(0, 2))  # fmt: skip


LEVEL = st.sampled_from(["read"] * 12 + ["None", "readPropose", "readwrite", "READ", "", None, 1])
RULE = st.one_of(
    st.builds(url, mutated("/", "/a/b", "/a/*", "/a/**/", "/.a"), LEVEL),
    st.builds(table, mutated(".a", ".a.b-c", ".a.*", ".**"), LEVEL),
    st.tuples(st.just("coreAccessItems"), mutated("*", "ab/cd", "a/b1/c", "*/b/*", "a/*/c", "*/*/c")),
    *(
        st.tuples(
            st.just("resourceRules"),
            st.fixed_dictionaries({"apiGroups": groups, "resources": plurals, "permissions": LEVEL}),
        )
        for groups, plurals in [
            (
                st.lists(mutated("*", "*/*", "a.io", "a.io/*", "a-b.io/v1"), min_size=1, max_size=1),
                st.just(["*"]),
            ),
            (st.just(["*"]), st.lists(mutated("*", "boxes", "a-b2"), max_size=1)),
        ]
    ),
)


def test_the_api_server_and_the_models_accept_the_same_roles(cluster):
    seen = Counter()

    @settings(derandomize=True, max_examples=900, deadline=None, suppress_health_check=list(HealthCheck))
    @given(RULE)
    def agree(rule):
        spec = role("r", rule)["spec"]
        valid = compile_role("r", spec).error is None
        assert admitted(cluster, spec) == valid
        seen[rule[0], valid] += 1

    agree()
    assert len(seen) == 8
    assert min(seen.values()) >= 20


def test_they_agree_on_shapes_and_at_every_limit(cluster):
    def names(count, form):
        return " ".join(form % number for number in range(count))

    def with_text(length):
        whole, rest = divmod(length, 500)
        return role("r", *[url("/" + "\xe9" * 499)] * whole, table("." + "a" * (rest - 1)))

    at_limit = {
        limits.MAX_PATH_RULES: lambda n: role("r", *[url("/a")] * n, *[table(".a")] * n),
        limits.MAX_PATH_LENGTH: lambda n: role("r", url("/" + "\xe9" * (n - 1))),
        limits.MAX_GROUPS_PER_RULE: lambda n: role("r", resource(names(n, "g%d.io/v1"), "*")),
        limits.MAX_RESOURCE_RULES: lambda n: role(
            "r", *[resource("*", "a " * limits.MAX_RESOURCES_PER_RULE)] * n
        ),
        limits.MAX_RULE_TEXT: with_text,
        32: lambda n: role("r", coreAccessItems=[f"{'a' * n}/{'b' * n}/{'c' * 20}"] * limits.MAX_CORE_ITEMS),
        limits.MAX_DESCRIPTION: lambda n: role("r", description="x" * n),
    }
    cases = [(make(limit + over)["spec"], not over) for limit, make in at_limit.items() for over in (0, 1)]
    cases += [(role("r", resource("*", names(limits.MAX_RESOURCES_PER_RULE + 1, "r%d")))["spec"], False)]
    cases += [({"coreAccessItems": ["*"] * (limits.MAX_CORE_ITEMS + 1)}, False)]
    cases += [(spec, True) for spec in (None, {}, {"urlRules": None, "description": None}, {"urlRules": []})]
    cases += [
        (spec, False) for spec in ({"urlRule": []}, {"urlRules": [None]}, {"urlRules": [{"path": "/"}]})
    ]
    for spec, valid in cases:
        assert (admitted(cluster, spec), compile_role("r", spec).error is None) == (valid, valid), str(spec)[
            :200
        ]


@pytest.mark.parametrize("kind", ["r", "default:r"])
def test_kubectl_names_the_field_and_the_cure(cluster, kind):
    refusal = cluster.apply(role(kind, resource("*.io", "TopoNode"), url("/a/*/b")), check=False)
    assert refusal.returncode == 1
    for field, cure in [
        ("spec.resourceRules[0].apiGroups[0]", "partial wildcard"),
        ("spec.resourceRules[0].resources[0]", "write toponodes for TopoNode"),
        ("spec.urlRules[0].path", "end with /* for one segment"),
    ]:
        assert any(field in line and cure in line for line in refusal.stderr.splitlines()), refusal.stderr


def test_kubectl_finds_and_explains_our_kinds(cluster):
    cluster.apply(role("top"), role("eda-system:local"))
    assert cluster.kubectl("get", "ecr,er", "-o", "name").stdout.split() == [
        "clusterrole.core.eda.nokia.com/top",
        "role.core.eda.nokia.com/local",
    ]
    listed = cluster.kubectl("get", "rolekeeper").stdout
    assert listed.split()[:4] == ["NAME", "READY", "REASON", "AGE"]
    assert "local" in listed
    assert "zero or more" in cluster.kubectl("explain", "edarole.spec.urlRules.path").stdout
