"""Where a question is not judged as it may seem to be."""

from collections.abc import Iterator

from rolekeeper.api.names import IDENTITY_GROUP, ROLE_GROUP
from rolekeeper.review.questions.principals import Principal
from rolekeeper.review.questions.requests import has_a_say, needs_inputs
from rolekeeper.review.questions.targets import Target
from rolekeeper.rules.model import scope_of


def scope_notes(target: Target, namespace: str | None) -> Iterator[str]:
    if target.scope(namespace) != namespace:
        yield f"{target} is judged with no namespace, so only ClusterRoles count"
    if any(needs_inputs(method, target.name) for method in target.methods):
        yield f"{target} is judged with its body unseen: ask about the resources that it would hold"
    elif target.methods and namespace and not has_a_say(namespace, target.methods, target.name):
        yield f"{target} is judged as the authorizer would, and it sees no namespace {namespace} there"


def list_notes(principal: Principal) -> Iterator[str]:
    groups = {
        group.partition("/")[0] for rule in principal.rules if scope_of(rule.role) for group in rule.groups
    }
    if groups & {"*", ROLE_GROUP, IDENTITY_GROUP}:
        yield "ClusterRoles, Namespaces and identity kinds are judged with no namespace, whatever Roles list"
    if any(groups & {"*", group} for group, _ in principal.plurals.cluster_wide):
        yield "cluster-wide kinds are judged with no namespace, whatever Roles list"
