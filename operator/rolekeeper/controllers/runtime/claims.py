"""The cluster's objects of one identity kind, each read once per change of its spec."""

from dataclasses import dataclass
from typing import Generic

from rolekeeper.api.claims import Claim, S, claim_of
from rolekeeper.api.names import Json
from rolekeeper.controllers.runtime.reconciler import Context
from rolekeeper.controllers.runtime.status import Standing
from rolekeeper.kube.informer import Mirror
from rolekeeper.kube.resources import Resource, Selection


@dataclass(frozen=True)
class Known(Generic[S]):
    standing: Standing
    claim: Claim[S]  # the same object for as long as the spec is the same


def mirror_claims(context: Context, resource: Resource, model: type[S]) -> Mirror[Known[S]]:
    def keep(obj: Json, before: Known[S] | None) -> Known[S]:
        standing = Standing.of(resource, obj)
        same = before is not None and standing.has_spec_of(before.standing)
        return Known(standing, before.claim if before and same else claim_of(model, obj))

    return context.mirror(Selection(resource, context.settings.base_namespace), keep)
