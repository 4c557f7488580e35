"""From UserGroups to the roles of each group path."""

from collections.abc import Iterable

from rolekeeper.api.claims import Claim, oldest_claims
from rolekeeper.api.groups import ADMINISTRATORS_PATH, UserGroupSpec
from rolekeeper.api.names import ADMINISTRATOR
from rolekeeper.rules.model import Binding

# What an invalid UserGroup lists is unknown, and may be a denial. No role can have this name.
_DENY_ALL = Binding(("(invalid UserGroup)",), deny_if_missing=True)


def bindings_of(claims: Iterable[Claim[UserGroupSpec]]) -> dict[str, Binding]:
    bindings = {
        path: Binding(tuple(claim.spec.roles), claim.spec.on_missing_role == "Deny")
        if claim.spec
        else _DENY_ALL
        for path, claim in oldest_claims(claims).items()
    }
    return {**bindings, ADMINISTRATORS_PATH: Binding((ADMINISTRATOR,))}
