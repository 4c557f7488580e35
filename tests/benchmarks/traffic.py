"""A policy for the authorizer, and what a proxy would ask about it."""

import itertools
import random

from benchmarks.workload import namespace_of, numbered_role, reference_of
from testbed.objects import identity
from testbed.roles import role

ROLES, ROLES_PER_GROUP = 1000, 5
GROUPS = ROLES // ROLES_PER_GROUP
_RESOURCES = "/apps/{app}.example.com/v1/namespaces/{namespace}"
_SHAPES = (
    "/core/{app}/v1/items/{new}",
    "/core/{app}/v1/items/{new}/history",
    "/core/{app}/v1/admin/{new}",
    _RESOURCES + "/fabrics/{new}",
    _RESOURCES + "/nodes/{new}",
    _RESOURCES + "/secrets/{new}",
)
_METHODS = ("GET", "GET", "GET", "PUT")
_serial = itertools.count()


def held_by(group):
    return range(group * ROLES_PER_GROUP, (group + 1) * ROLES_PER_GROUP)


def policy_objects():
    """Four in five are ClusterRoles, since only those judge a URL that names no namespace."""
    for group in range(GROUPS):
        first, *others = held_by(group)
        yield numbered_role(first)
        yield from (role(f"role-{number}", **numbered_role(number)["spec"]) for number in others)
        references = [reference_of(first), *(f"role-{number}" for number in others)]
        yield identity("UserGroup", f"group-{group}", roles=references)


def bindings(count):
    """For a cluster, where every numbered role is a Role."""
    return [
        identity("UserGroup", f"group-{group}", roles=list(map(reference_of, held_by(group))))
        for group in range(count)
    ]


def always_allowed(tokens):
    for new in range(50):
        for group, token in enumerate(tokens):
            for number in held_by(group):
                uri = f"/apps/app{number}.example.com/v1/namespaces/{namespace_of(number)}/fabrics/id{new}"
                yield forward_auth(token, "GET", uri)


def tokens(issuer, count, **options):
    """(group, token) for that many users who have not been seen before."""
    for number in itertools.islice(_serial, count):
        group = number % GROUPS
        yield group, issuer.token(f"/group-{group}", preferred_username=f"user-{number}", **options)


def questions(callers):
    """(token, method, URI) for each (group, token), about a role that is held or one that is not."""
    choice = random.Random(1).choice
    for new, (group, token) in enumerate(callers):
        number = choice([*held_by(group), held_by(group).stop])
        uri = choice(_SHAPES).format(app=f"app{number}", namespace=namespace_of(0), new=f"id{new}")
        yield token, choice(_METHODS), uri


def forward_auth(token, method, uri):
    headers = {"Authorization": f"Bearer {token}", "X-Forwarded-Method": method, "X-Forwarded-Uri": uri}
    return "GET", "/v1/forward-auth", headers, None
