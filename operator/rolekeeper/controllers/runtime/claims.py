"""The cluster's objects of one identity kind, each read once per change of its spec."""

from dataclasses import dataclass
from typing import Generic

from rolekeeper.api.claims import Claim, S, claim_of
from rolekeeper.api.names import Json
from rolekeeper.controllers.runtime.reconciler import Context
from rolekeeper.controllers.runtime.status import ObjectState
from rolekeeper.kube.informer import Informer
from rolekeeper.kube.resources import Resource, Selection


@dataclass(frozen=True)
class CachedClaim(Generic[S]):
    state: ObjectState
    claim: Claim[S]  # the same object for as long as the spec is the same


def claims_informer(context: Context, resource: Resource, model: type[S]) -> Informer[CachedClaim[S]]:
    def transform(obj: Json, before: CachedClaim[S] | None) -> CachedClaim[S]:
        state = ObjectState.of(resource, obj)
        same = before is not None and state.has_spec_of(before.state)
        return CachedClaim(state, before.claim if before and same else claim_of(model, obj))

    return Informer(context.kube, Selection(resource, context.settings.base_namespace), transform)
