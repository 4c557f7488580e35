"""What the identity kinds share: each object claims one thing in Keycloak."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, ClassVar, Generic, Literal, TypeVar

from pydantic import Field, ValidationError

from rolekeeper.api.checks import Checked, Constraint, ModelWithDefaults, must
from rolekeeper.api.faults import Fault, faults_of
from rolekeeper.api.names import Json

DeletionPolicy = Literal["Retain", "Delete"]
ObjectName = Annotated[
    str,
    Field(max_length=253),
    Checked(must(r"^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$", "must be an object's name, in lower case")),
]


class SecretKey(ModelWithDefaults):
    """One key of a Secret in the base namespace."""

    name: ObjectName = Field(description="The Secret's name.")
    key: str = Field("password", min_length=1, max_length=253, description="The key that holds the value.")


class IdentitySpec(ModelWithDefaults):
    constraints: ClassVar[tuple[Constraint, ...]] = ()

    @abstractmethod
    def target(self, name: str) -> str:
        """What an object of that name claims: no two objects of a kind may claim the same."""


S = TypeVar("S", bound=IdentitySpec)


@dataclass(frozen=True, eq=False)
class Claim(Generic[S]):
    name: str
    created: str
    target: str
    spec: S | None  # None if it is invalid
    faults: tuple[Fault, ...] = ()


def created_at(obj: Json) -> str:
    """Sorts by age. An object that is not in a cluster yet comes last."""
    return str(obj["metadata"].get("creationTimestamp") or "9999")


def claim_of(model: type[S], obj: Json) -> Claim[S]:
    name, written = obj["metadata"]["name"], obj.get("spec")
    try:
        spec = model.model_validate({} if written is None else written)
    except ValidationError as error:
        # Its target is still wanted: an object that turned invalid has not been deleted.
        texts = {k: v for k, v in written.items() if isinstance(v, str)} if isinstance(written, dict) else {}
        target = model.model_construct(None, **texts).target(name)
        return Claim(name, created_at(obj), target, None, tuple(faults_of(error, "spec")))
    faults = tuple(
        Fault(tuple(c.field.split(".")), c.cure) for c in model.constraints if not c.holds(name, spec)
    )
    return Claim(name, created_at(obj), spec.target(name), None if faults else spec, faults)


def oldest_claims(claims: Iterable[Claim[S]]) -> dict[str, Claim[S]]:
    """By target, oldest first: of several claims to one thing, only the oldest counts."""
    oldest: dict[str, Claim[S]] = {}
    for claim in sorted(claims, key=lambda claim: (claim.created, claim.name)):
        oldest.setdefault(claim.target, claim)
    return oldest
