"""What all identity kinds do alike: who counts, when to look again, what a deletion means, and status."""

import time
from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Generic
from weakref import WeakKeyDictionary

from prometheus_client import Gauge

from rolekeeper.api.claims import Claim, S, oldest_claims
from rolekeeper.api.faults import summary
from rolekeeper.api.names import IDENTITY_GROUP, Json
from rolekeeper.controllers.identity.connection import Connection
from rolekeeper.controllers.identity.deletions import Deletions
from rolekeeper.controllers.identity.ledger import Entry, Ledger, LedgerError
from rolekeeper.controllers.identity.request import Job, Unmet, outcome_of
from rolekeeper.controllers.runtime.claims import Known
from rolekeeper.controllers.runtime.outcome import Outcome, State
from rolekeeper.controllers.runtime.reconciler import Context, Controller, all_of
from rolekeeper.controllers.runtime.status import StatusWriter
from rolekeeper.keycloak.realm import KeycloakError, Realm, Unavailable
from rolekeeper.kube.informer import Mirror
from rolekeeper.kube.secrets import MissingSecret, UnusableSecret

_AT_ONCE = 8
# Routine looks are spread out, so that their cost has a bound however many objects there are.
_SECONDS_BETWEEN_ROUTINE_BATCHES = 1


@dataclass(frozen=True)
class Keycloak:
    connection: Connection
    ledger: Ledger


@dataclass(frozen=True)
class Shared:
    context: Context
    keycloak: Keycloak | None
    objects: Gauge


@dataclass(frozen=True)
class Result:
    outcome: Outcome
    details: Json = field(default_factory=dict)  # further fields of the status
    due: float = 0  # when to look again; 0 is ahead of all routine
    attempts: int = 0


class Converger(Controller, Generic[S]):
    def __init__(self, shared: Shared, mirror: Mirror[Known[S]]) -> None:
        super().__init__(shared.context)
        self.mirror = mirror
        self.keycloak = shared.keycloak
        self._kind = mirror.selection.resource.kind
        self._objects = shared.objects
        self._writer = StatusWriter(self.kube)
        self._results: dict[Claim[S], Result] = {}
        self._said: WeakKeyDictionary[Claim[S], object] = WeakKeyDictionary()
        self._refused: dict[Claim[S], Outcome] = {}
        self._routine_at = 0.0
        self._redos = 0  # tells a look that what it waits for may have come meanwhile
        self._deletions: Deletions[S] | None = None
        self._connected: Outcome | None = None
        mirror.listen(self.wake)
        if self.keycloak:
            self._deletions = Deletions(shared.context, self.keycloak.ledger, mirror, self.release)
            self.keycloak.connection.after_each_pass(self._connection_looked)
            self.keycloak.ledger.mirror.listen(self.wake)

    @abstractmethod
    async def converge(self, job: Job[S]) -> Outcome:
        """Make Keycloak agree with one object, or raise `Unmet`."""

    @abstractmethod
    async def release(self, realm: Realm, ledger: Ledger, target: str, entry: Entry) -> None:
        """Its object was deleted."""

    def turned_away(self, claims: list[Claim[S]]) -> dict[Claim[S], Outcome]:
        """Of the claims that count, oldest first, those that are turned away all the same."""
        return {}

    def without_keycloak(self) -> Outcome:
        return Outcome(State.STALLED, "NoKeycloak", "the operator has no Keycloak URL: set keycloak.url")

    def conclude(self, claim: Claim[S], result: Result) -> Result | None:
        """Add what does not depend on Keycloak. None leaves the status as it is for now."""
        return result

    @property
    def caught_up(self) -> bool:
        """Whether no object has a change that is still to be applied."""
        results = (
            self._results.get(k.claim) for k in self.mirror.items.values() if k.claim not in self._refused
        )
        return self.mirror.whole and all(r and r.outcome.state is not State.RECONCILING for r in results)

    def redo(self, which: Callable[[Outcome], bool] = lambda _: True) -> None:
        self._results = {c: replace(r, due=0) if which(r.outcome) else r for c, r in self._results.items()}
        self._redos += 1
        self.wake()

    def _connection_looked(self) -> None:
        self.wake()
        if self.keycloak and self._connected != self.keycloak.connection.outcome:
            self._connected = self.keycloak.connection.outcome
            self.redo(lambda outcome: outcome.state is not State.READY)

    async def reconcile(self) -> Outcome:
        if not self.mirror.whole:
            return Outcome(State.RECONCILING, "Listing", f"waiting for {self.mirror.selection}")
        known = {known.claim: known for known in self.mirror.items.values()}
        oldest = oldest_claims(known)
        refused = self._refused = self._refusals(known, oldest)
        self._results = {c: r for c, r in self._results.items() if c in known and c not in refused}
        standstill, again_in = await self._standstill(), None
        if not standstill:
            again_in = await self._work([known[c] for c in oldest.values() if c not in refused], oldest)

        states: Counter[State] = Counter()
        for claim in known:
            fixed = refused.get(claim) or standstill
            result = Result(fixed) if fixed else self._results.get(claim)
            if result and claim not in refused:
                result = self.conclude(claim, result)
            states[result.outcome.state if result else State.RECONCILING] += 1
            if result:
                await self._write_status(claim, result)
        for state in State:
            self._objects.labels(self._kind, state).set(states[state])
        if self._deletions and (trouble := self._deletions.trouble):
            return Outcome(State.RECONCILING, "Retrying", trouble, again_in)
        return self._summary(states, again_in)

    def _summary(self, states: Counter[State], again_in: float | None) -> Outcome:
        for state in (State.STALLED, State.RECONCILING):
            if states[state]:
                plural = self.mirror.selection.resource.plural
                message = f"{states.total() - states[State.READY]} of {states.total()} not ready"
                return Outcome(
                    state, "NotReady", f"{message}: see kubectl get {plural}.{IDENTITY_GROUP}", again_in
                )
        return Outcome(State.READY, "Converged", f"{states.total()} ready", again_in)

    def _refusals(self, claims: Iterable[Claim[S]], oldest: dict[str, Claim[S]]) -> dict[Claim[S], Outcome]:
        refused = {}
        for claim in claims:
            if claim.spec is None:
                refused[claim] = Outcome(State.STALLED, "Invalid", summary(claim.faults))
            elif (first := oldest[claim.target]) is not claim:
                why = f"the older {self._kind} {first.name} already stands for {claim.target}"
                refused[claim] = Outcome(State.STALLED, "Duplicate", why)
        return refused | self.turned_away([claim for claim in oldest.values() if claim not in refused])

    async def _standstill(self) -> Outcome | None:
        """Why no object can be looked at."""
        if self.keycloak is None:
            return self.without_keycloak()
        try:
            await self.keycloak.ledger.refresh()
        except LedgerError as error:
            return Outcome(State.STALLED, "LedgerUnusable", str(error))
        if self._deletions:
            await self._deletions.record_policies()
        connection = self.keycloak.connection
        # At a start, statuses stay as they are until there is something to say.
        if connection.page or connection.outcome.reason in ("Starting", "Connected"):
            return None
        return Outcome(State.RECONCILING, "KeycloakUnavailable", connection.outcome.message)

    async def _work(self, counted: list[Known[S]], oldest: dict[str, Claim[S]]) -> float | None:
        """Deletions, then one batch of looks. Returns the seconds until there is more to do."""
        if not (self.keycloak and self._deletions and (page := self.keycloak.connection.page)):
            return None
        try:
            await self._deletions.release_gone(page.realm, oldest)
        except Unavailable:
            self.keycloak.connection.wake()
        epoch = await self._deletions.epoch()
        if epoch is None:
            return self.settings.keycloak_resync
        free = [known for known in counted if not self._deletions.pending(known.claim.target)]
        return await self._look_at_due(page.realm, self.keycloak.ledger, epoch, free)

    async def _look_at_due(
        self, realm: Realm, ledger: Ledger, epoch: str, counted: list[Known[S]]
    ) -> float | None:
        """One batch, changed objects first. Returns the seconds until the next."""

        def due(known: Known[S]) -> float:
            result = self._results.get(known.claim)
            return max(result.due, self._routine_at) if result and result.due else 0

        def urgency(known: Known[S]) -> float:
            result = self._results.get(known.claim)
            return result.due if result else -1

        now = time.monotonic()
        batch = sorted((known for known in counted if due(known) <= now), key=urgency)[:_AT_ONCE]
        if any(map(due, batch)):
            self._routine_at = now + _SECONDS_BETWEEN_ROUTINE_BATCHES
        looks = (self._look(realm, ledger, epoch, known) for known in batch)
        await all_of(looks)
        await ledger.save()
        return max(min(map(due, counted)) - time.monotonic(), 0) if counted else None

    async def _look(self, realm: Realm, ledger: Ledger, epoch: str, known: Known[S]) -> None:
        claim = known.claim
        assert claim.spec
        job = Job(
            realm,
            ledger,
            self._kind,
            claim.name,
            known.standing.uid,
            claim.created,
            claim.target,
            claim.spec,
            epoch,
        )
        redos = self._redos
        try:
            outcome = await self.converge(job)
        except (Unmet, KeycloakError, MissingSecret, UnusableSecret, LedgerError) as error:
            outcome = outcome_of(error)
            if isinstance(error, Unavailable) and self.keycloak:
                self.keycloak.connection.wake()
        earlier = self._results.get(claim)
        attempts = earlier.attempts + 1 if earlier and outcome.state is State.RECONCILING else 0
        pause = self.settings.keycloak_resync
        if outcome.state is State.RECONCILING:
            pause = min(pause, 0.25 * 2 ** min(attempts, 10))
        due = (
            0
            if self._redos != redos and outcome.state is not State.READY
            else time.monotonic() + (outcome.again_in or pause)
        )
        self._results[claim] = Result(outcome, job.details, due, attempts)

    async def _write_status(self, claim: Claim[S], result: Result) -> None:
        known = self.mirror.items.get((self.settings.base_namespace, claim.name))
        if not known or known.claim is not claim:
            return
        version, said = known.standing.version, (result.outcome, result.details)
        if self._said.get(claim) != (version, said):
            if written := await self._writer.report(known.standing, *said):
                self.mirror.wrote(written)
                version = written["metadata"]["resourceVersion"]
            self._said[claim] = (version, said)
