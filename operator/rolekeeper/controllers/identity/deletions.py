"""Tells a deleted resource from one that is only absent, and has its access withdrawn."""

import hashlib
import logging
import time
from collections.abc import Awaitable, Callable
from typing import Generic

from rolekeeper.api.claims import Claim, DeletionPolicy, S
from rolekeeper.controllers.identity.ledger import Entry, Ledger
from rolekeeper.controllers.runtime.claims import CachedClaim
from rolekeeper.controllers.runtime.reconciler import Context
from rolekeeper.keycloak.realm import KeycloakError, Realm, Unavailable
from rolekeeper.kube.informer import Informer
from rolekeeper.kube.resources import CRDS, NAMESPACES

log = logging.getLogger(__name__)

Release = Callable[[Realm, Ledger, str, Entry], Awaitable[None]]


class Deletions(Generic[S]):
    def __init__(
        self, context: Context, ledger: Ledger, informer: Informer[CachedClaim[S]], release: Release
    ) -> None:
        self._kube, self._settings = context.kube, context.settings
        self._ledger = ledger
        self._resource = informer.selection.resource
        self._release = release
        self._epoch: str | None = None
        self._policies: dict[str, DeletionPolicy] = {}  # by uid, as last seen and not yet in the ledger
        self._failures: dict[str, tuple[float, str]] = {}  # by target: when to try again, and what failed
        self._informer = informer
        informer.listen(self._changed)

    @property
    def problem(self) -> str | None:
        return next((why for _, why in self._failures.values()), None)

    def pending(self, target: str) -> bool:
        return target in self._failures

    def _changed(self, before: CachedClaim[S] | None, after: CachedClaim[S] | None) -> None:
        if before and after and before.claim is after.claim:
            return
        self._epoch = None
        changed = after or before
        for cached in [changed] if changed else self._informer.items.values():
            if policy := getattr(cached.claim.spec, "deletion_policy", None):
                self._policies[cached.state.uid] = policy

    async def record_policies(self) -> None:
        """Even while Keycloak is away, or a change to Retain could come too late."""
        if self._policies:
            seen = dict(self._policies)
            for entry in self._ledger.entries(self._resource.kind).values():
                entry.deletion_policy = seen.get(entry.uid, entry.deletion_policy)
            await self._ledger.save()
            self._policies = {
                uid: policy for uid, policy in self._policies.items() if seen.get(uid) != policy
            }

    async def epoch(self) -> str | None:
        """Names this life of the namespace and the CRD, and the realm. None while either is going."""
        if self._epoch is None:
            homes = [
                await self._kube.get(NAMESPACES, None, self._settings.base_namespace),
                await self._kube.get(CRDS, None, f"{self._resource.plural}.{self._resource.group}"),
            ]
            uids = [h["metadata"]["uid"] for h in homes if h and "deletionTimestamp" not in h["metadata"]]
            if len(uids) == len(homes):
                self._epoch = hashlib.sha256(" ".join([*uids, self._settings.realm]).encode()).hexdigest()[
                    :12
                ]
        return self._epoch

    async def release_gone(self, realm: Realm, counted: dict[str, Claim[S]]) -> None:
        """`counted` is by target. One failure holds up neither the other deletions nor anything else."""
        ledger, kind, epoch = self._ledger, self._resource.kind, await self.epoch()
        gone = [
            t
            for t, e in ledger.entries(kind).items()
            if e.epoch == epoch and not _inherits(counted.get(t), e)
        ]
        self._failures = {target: self._failures[target] for target in gone if target in self._failures}
        due = [target for target in gone if self._failures.get(target, (0,))[0] <= time.monotonic()]
        if not due:
            return
        # Asked again after the objects went, to be sure that no namespace or CRD took them.
        self._epoch = None
        epoch = await self.epoch()
        await ledger.refresh(surely=True)
        await self.record_policies()
        try:
            for target in due:
                if (entry := ledger.entries(kind).get(target)) and entry.epoch == epoch:
                    await self._release_one(realm, target, entry)
        finally:
            await ledger.save()

    async def _release_one(self, realm: Realm, target: str, entry: Entry) -> None:
        kind = self._resource.kind
        try:
            await self._release(realm, self._ledger, target, entry)
        except KeycloakError as error:
            hint = ": is its directory down, or disabled?" if entry.federated else ""
            why = f"cannot withdraw the deleted {kind} {target}: {error}{hint}"
            self._failures[target] = (time.monotonic() + self._settings.keycloak_resync, why)
            if isinstance(error, Unavailable):
                raise
            return
        self._failures.pop(target, None)
        self._ledger.entries(kind).pop(target, None)
        log.info("%s %s is gone, and was released with %s", kind, target, entry.deletion_policy)


def _inherits(claim: Claim[S] | None, entry: Entry) -> bool:
    """Another object that names the same thing inherits it only by asking to, where its kind can ask."""
    if claim is None:
        return False
    return claim.name == entry.name or bool(claim.spec and getattr(claim.spec, "adopt", True))
