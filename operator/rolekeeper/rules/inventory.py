"""A compiled policy, together with the objects that it came from."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from rolekeeper.api.claims import Claim, S, claim_of, oldest_claims
from rolekeeper.api.errors import PolicyError
from rolekeeper.api.groups import UserGroupSpec
from rolekeeper.api.names import IDENTITY_API_VERSION
from rolekeeper.api.users import UserSpec
from rolekeeper.files import Document, Place, Sources
from rolekeeper.rules.compiler import reference_of
from rolekeeper.rules.model import KindMap, Rule, RuleSet
from rolekeeper.rules.objects import compile_objects, is_group, is_role


@dataclass(frozen=True)
class Inventory:
    sources: Sources
    base_namespace: str
    role_quota: int
    discovered: KindMap | None = None  # from a cluster; CRDs among the sources add to it

    @cached_property
    def rules(self) -> RuleSet:
        objects = (document.body for document in self.sources.documents)
        return compile_objects(
            objects, base_namespace=self.base_namespace, role_quota=self.role_quota, kinds=self.discovered
        )

    @cached_property
    def role_documents(self) -> dict[str, Document]:
        """By reference."""
        return {
            reference: document
            for document in self.sources.documents
            if is_role(document.body) and (reference := reference_of(document.body, self.base_namespace))
        }

    @cached_property
    def _claims_by_kind(self) -> dict[str, dict[Claim[Any], Document]]:
        return {}

    def claims(self, kind: str, model: type[S]) -> dict[Claim[S], Document]:
        """Every object of an identity kind in the base namespace."""
        if kind not in self._claims_by_kind:
            self._claims_by_kind[kind] = {
                claim_of(model, document.body): document
                for document in self.sources.documents
                if (document.body["apiVersion"], document.body["kind"]) == (IDENTITY_API_VERSION, kind)
                and document.body["metadata"]["namespace"] == self.base_namespace
            }
        return self._claims_by_kind[kind]

    def counted(self, kind: str, model: type[S]) -> dict[str, tuple[Claim[S], Document]]:
        """Those of them that count, by target."""
        claims = self.claims(kind, model)
        return {target: (claim, claims[claim]) for target, claim in oldest_claims(claims).items()}

    def place_of(self, rule: Rule) -> Place | None:
        """The rule, or for a stand-in its role. None for what is built in or missing."""
        document = self.role_documents.get(rule.role)
        path = () if rule.position is None else ("spec", rule.type, rule.position)
        return document.place(*path) if document else None

    def require_whole(self) -> "Inventory":
        fatal = [str(problem) for problem in self.sources.problems if problem.fatal]
        if fatal := [*fatal, *self._doubts("UserGroup", UserGroupSpec, trust_ages=True)]:
            raise PolicyError("\n".join(fatal))
        return self

    def warnings(self) -> Iterator[str]:
        yield from map(str, self.sources.problems)
        for document in self.sources.documents:
            if is_group(document.body) and document.body["metadata"]["namespace"] != self.base_namespace:
                yield f"{document.place()}: ignored: a UserGroup counts only in {self.base_namespace}"
        for reference, document in self.role_documents.items():
            if (role := self.rules.roles[reference]).error:
                place = document.place(*(role.faults[0].path if role.faults else ()))
                yield f"{place}: role {reference} grants nothing: {role.error}"

    def require_certain(self) -> "Inventory":
        """For files that are to be applied: a cluster would not believe the ages that they claim."""
        doubts = [
            *self._doubts("UserGroup", UserGroupSpec, trust_ages=False),
            *self._doubts("User", UserSpec, trust_ages=False),
        ]
        if doubts:
            raise PolicyError("\n".join(doubts))
        return self

    def _doubts(self, kind: str, model: type[S], *, trust_ages: bool) -> Iterator[str]:
        """No cluster can hold these, or files cannot say which one it would use."""
        places: dict[str, Place] = {}
        for claim, document in self.claims(kind, model).items():
            for fault in claim.faults:
                yield f"{document.place(*fault.path)}: {kind} {claim.name}: {fault}"
            if not (trust_ages and document.body["metadata"].get("creationTimestamp")):
                if first := places.get(claim.target):
                    yield f"{document.place()}: the {kind} at {first} stands for {claim.target} too: keep one"
                places[claim.target] = document.place()
