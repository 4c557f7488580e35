"""UserGroup: the local group in Keycloak, and the state of its binding."""

from dataclasses import replace

from rolekeeper.api.claims import Claim
from rolekeeper.api.groups import ADMINISTRATORS_PATH, UserGroupSpec
from rolekeeper.api.text import brief
from rolekeeper.controllers.identity.ledger import Entry, Ledger
from rolekeeper.controllers.identity.reconciler import IdentityReconciler, Result, Shared
from rolekeeper.controllers.identity.request import Request
from rolekeeper.controllers.roles.cache import RuleCache
from rolekeeper.controllers.runtime.outcome import Outcome, State
from rolekeeper.keycloak.groups import find_group
from rolekeeper.keycloak.realm import Realm

_BOUND = Outcome(State.READY, "Bound", "its roles are bound in the rule cache")


class Groups(IdentityReconciler[UserGroupSpec]):
    name = "groups"

    def __init__(self, shared: Shared, cache: RuleCache) -> None:
        super().__init__(shared, cache.groups)
        self._cache = cache
        cache.after_each_pass(self.wake)

    def without_keycloak(self) -> Outcome:
        return _BOUND

    async def converge(self, request: Request[UserGroupSpec]) -> Outcome:
        if request.spec.federation:
            return _BOUND
        realm, name = request.realm, request.target.removeprefix("/")
        if found := await find_group(realm, name):
            adopt = request.spec.adopt or request.target == ADMINISTRATORS_PATH
            request.own(
                request.may_manage(
                    found, f"a group {request.target}, whose members hold these roles", adopt=adopt
                )
            )
            return _BOUND
        renamed = await realm.find("groups", request.entry.id) if request.entry and request.entry.id else None
        if renamed and not renamed.get("parentId"):
            await realm.put("groups", renamed["id"], body={**renamed, "name": name})
        else:
            await request.create(Entry(), lambda: realm.create("groups", body={"name": name}))
        return _BOUND

    async def release(self, realm: Realm, ledger: Ledger, target: str, entry: Entry) -> None:
        if entry.id and entry.deletion_policy == "Delete" and target != ADMINISTRATORS_PATH:
            await realm.delete("groups", entry.id)

    def complete_status(self, claim: Claim[UserGroupSpec], result: Result) -> Result | None:
        published = self._cache.published
        if not (claim.spec and published and claim in published.groups):
            return None
        missing = sorted({role for role in claim.spec.roles if role not in published.references})
        outcome = _BOUND if claim.spec.federation else result.outcome
        if missing and outcome.state is State.READY:
            effect = (
                "denies everything in its scope" if claim.spec.on_missing_role == "Deny" else "gives nothing"
            )
            why = f"no such role, which {effect}: {brief(', '.join(missing), 500)}"
            outcome = Outcome(State.RECONCILING, "RoleMissing", why)
        return replace(
            result, outcome=outcome, details={"path": claim.target, "missingRoles": missing or None}
        )
