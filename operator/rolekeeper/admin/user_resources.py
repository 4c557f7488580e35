"""The User resources that would undo a command. Each function gives their names, by username and by id."""

from collections.abc import Callable

from rolekeeper.api.claims import claim_of, oldest_claims
from rolekeeper.api.users import UserSpec
from rolekeeper.kube.client import Kube, KubeError
from rolekeeper.kube.resources import USERS, Selection


async def managing(kube: Kube, namespace: str) -> dict[str, str]:
    return await _names(kube, namespace, lambda _: True)


async def keeping_disabled(kube: Kube, namespace: str) -> dict[str, str]:
    return await _names(kube, namespace, lambda spec: spec is not None and spec.enabled is False)


async def _names(kube: Kube, namespace: str, which: Callable[[UserSpec | None], bool]) -> dict[str, str]:
    try:
        objects = await kube.list(Selection(USERS, namespace))
    except KubeError as error:
        if error.status != 404:  # no CRD, so no Users
            raise
        objects = []
    # By id too, since a user can be renamed in Keycloak, or by it.
    ids = {claim_of(UserSpec, obj): obj.get("status", {}).get("id") for obj in objects}
    claims = [claim for claim in oldest_claims(ids).values() if which(claim.spec)]
    return {key: claim.name for claim in reversed(claims) for key in (claim.target, ids[claim]) if key}
