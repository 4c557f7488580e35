"""The User resources that would undo a command. Each function gives their names, by username."""

from rolekeeper.api.claims import Claim, claim_of, oldest_claims
from rolekeeper.api.users import UserSpec
from rolekeeper.kube.client import Kube, KubeError
from rolekeeper.kube.resources import USERS, Selection


async def managing(kube: Kube, namespace: str) -> dict[str, str]:
    return {claim.target: claim.name for claim in await _claims(kube, namespace)}


async def keeping_disabled(kube: Kube, namespace: str) -> dict[str, str]:
    claims = await _claims(kube, namespace)
    return {claim.target: claim.name for claim in claims if claim.spec and claim.spec.enabled is False}


async def _claims(kube: Kube, namespace: str) -> list[Claim[UserSpec]]:
    try:
        objects = await kube.list(Selection(USERS, namespace))
    except KubeError as error:
        if error.status != 404:  # no CRD, so no Users
            raise
        objects = []
    return list(oldest_claims(claim_of(UserSpec, obj) for obj in objects).values())
