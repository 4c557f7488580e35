"""The User resources that would undo a change to an account."""

from dataclasses import dataclass

from rolekeeper.api.claims import claim_of, oldest_claims
from rolekeeper.api.names import Json
from rolekeeper.api.users import UserSpec
from rolekeeper.kube.client import Kube, KubeError
from rolekeeper.kube.resources import USERS, Selection


@dataclass(frozen=True)
class UserResources:
    objects: list[Json]
    # By id too, since a user can be renamed in Keycloak, or by it.
    by_name_or_id: dict[str, Json]
    duplicates: dict[str, list[Json]]  # by the name of the User that counts in their place

    @classmethod
    async def read(cls, kube: Kube, namespace: str) -> "UserResources":
        try:
            objects = await kube.list(Selection(USERS, namespace))
        except KubeError as error:
            if error.status != 404:  # no CRD, so no Users
                raise
            objects = []
        claimed = {claim_of(UserSpec, obj): obj for obj in objects}
        oldest = oldest_claims(claimed)
        counted = [(target, claimed[claim]) for target, claim in oldest.items()]
        duplicates: dict[str, list[Json]] = {}
        for claim, obj in claimed.items():
            if claim is not oldest[claim.target]:
                duplicates.setdefault(oldest[claim.target].name, []).append(obj)
        keys = {
            key: obj
            for target, obj in reversed(counted)
            for key in (target, obj.get("status", {}).get("id"))
            if key
        }
        return cls([obj for _, obj in counted], keys, duplicates)

    def of(self, user: Json) -> Json | None:
        return self.by_name_or_id.get(user["id"]) or self.by_name_or_id.get(user["username"])

    def all_of(self, user: Json) -> list[Json]:
        """The one that counts is last: when it goes, another would begin to."""
        obj = self.of(user)
        return [*self.duplicates.get(obj["metadata"]["name"], ()), obj] if obj else []

    def managing(self, user: Json) -> str | None:
        return obj["metadata"]["name"] if (obj := self.of(user)) else None

    def keeping_disabled(self, user: Json) -> str | None:
        objects = filter(None, map(self.by_name_or_id.get, (user["id"], user["username"])))
        claims = (claim_of(UserSpec, obj) for obj in objects)
        return next((claim.name for claim in claims if claim.spec and claim.spec.enabled is False), None)
