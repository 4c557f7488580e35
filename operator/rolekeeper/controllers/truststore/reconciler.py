"""Keeps `keycloak-truststore` in step with `ldap-ca-secret`, and restarts Keycloak once a change."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from math import inf

from rolekeeper.api.names import CA_SECRET, TRUSTSTORE_SECRET, Json
from rolekeeper.api.times import timestamp
from rolekeeper.controllers.runtime.outcome import Outcome, State
from rolekeeper.controllers.runtime.reconciler import Context, Reconciler
from rolekeeper.controllers.truststore.metrics import TruststoreMetrics
from rolekeeper.controllers.truststore.rollout import progress
from rolekeeper.controllers.truststore.waits import overlap_wait, window_wait
from rolekeeper.controllers.truststore.workload import (
    CannotMount,
    digest_of,
    is_mounted,
    lost_its_mount,
    parse_workload,
    patch_for,
)
from rolekeeper.kube import events
from rolekeeper.kube.client import STRATEGIC_MERGE, KubeError
from rolekeeper.kube.informer import Informer, resource_version
from rolekeeper.kube.resources import SECRETS, Resource, Selection
from rolekeeper.trust.bundle import EMPTY
from rolekeeper.trust.notice import Notice
from rolekeeper.trust.plan import REPAIRED, Plan, plan
from rolekeeper.trust.record import Rollout
from rolekeeper.trust.rotation import Keycloak, Pace, Rotation
from rolekeeper.trust.source import DROP, Source, data_of, read_source
from rolekeeper.trust.store import Store, secret_for

_STALLED = "RolloutStalled"
_RETRY_REFUSED = timedelta(seconds=10)
_PACE_IGNORED = Notice(
    "SettingIgnored",
    "the CA overlap and the restart window do nothing while restarting is left to others: "
    f"for an overlap, put both CAs in {CA_SECRET}",
)
_MOUNT_REMOVED = (
    "something removed the truststore's mount, and putting it back costs a restart. A chart that renders "
    "empty volumes or volumeMounts does so at each client-side upgrade: declare the optional Secret volume "
    f"{TRUSTSTORE_SECRET} and its mount in that chart's values"
)


@dataclass(frozen=True)
class _Step:
    """What this pass does about the workload."""

    rollout: Rollout | None = None  # to be recorded
    patch: Json | None = None
    remounts: bool = False
    finished: bool = False
    waiting: Notice | None = None
    problem: Notice | None = None
    stall: str | None = None  # what holds up the rollout
    deadline: datetime | None = None
    window: datetime | None = None  # when a restart that waits may begin


class Truststore(Reconciler):
    name = "truststore"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._namespace = self.settings.base_namespace
        self._kind, self._workload_name = parse_workload(self.settings.keycloak_workload)
        self._workload = f"{self._kind.kind.lower()}/{self._workload_name}"
        self._metrics = TruststoreMetrics(context.metrics)
        self._remembered: Store | None = None
        self._recorded: set[Notice] = set()
        self._had_problem = False
        self._last_stall: str | None = None
        pace = Pace(timedelta(seconds=self.settings.ca_overlap), self.settings.restart_window)
        self._pace = pace if self.settings.manage_workload else Pace()
        self._ignored = None if self._pace == pace else _PACE_IGNORED
        self.ca_secret = self._informer(SECRETS, CA_SECRET)
        self.secret = self._informer(SECRETS, TRUSTSTORE_SECRET)
        self.workload = self._informer(self._kind, self._workload_name)

    def _informer(self, resource: Resource, name: str) -> Informer[str]:
        informer = Informer(self.kube, Selection(resource, self._namespace, name), resource_version)
        informer.listen(self.wake)
        return informer

    async def reconcile(self) -> Outcome:
        # The input is read last: whoever acts on a newer one then invalidates the versions that we hold.
        found = await self.kube.get(SECRETS, self._namespace, TRUSTSTORE_SECRET)
        workload = None
        if self.settings.manage_workload:
            workload = await self.kube.get(self._kind, self._namespace, self._workload_name)
        ca_secret = await self.kube.get(SECRETS, self._namespace, CA_SECRET)

        now = datetime.now(UTC)
        source = _source(ca_secret, now) if ca_secret else None
        planned = plan(
            source,
            found,
            remembered=self._remembered,
            keycloak=_keycloak(workload),
            pace=self._pace,
            now=now,
            grace=timedelta(seconds=self.settings.ca_removal_grace),
        )
        step = self._step(planned, workload, now)
        if (rotation := planned.rotation) and rotation.held and rotation.closed_until:
            step = _until_window(step, rotation, rotation.closed_until)

        # The Secret first, so that no new Pod can start with the old trust.
        if planned.store:
            found = await self._write_store(planned.store, step.rollout, planned.change, found)
        about_workload = self._about(self._kind, self._workload_name, workload)
        step = await self._roll(step, about_workload)
        self._last_stall = step.stall

        about_store = self._about(SECRETS, TRUSTSTORE_SECRET, found)
        about_input = self._about(SECRETS, CA_SECRET, ca_secret) if ca_secret else about_store
        await self._record_events(source, planned, step, about_input, about_workload)
        self._metrics.input_invalid.set(bool(source and source.error))
        self._metrics.waiting(rotation.ends if rotation else {}, step.window)
        self._metrics.rolling.set(step.rollout is not None)
        self._metrics.stalled.set(bool(step.problem and step.problem.reason == _STALLED))
        return replace(self._summary(source, planned, step), requeue_after=_next_deadline(planned, step, now))

    def _step(self, planned: Plan, workload: Json | None, now: datetime) -> _Step:
        store, rotation = planned.store, planned.rotation
        if not (store and store.bundle and rotation and self.settings.manage_workload):
            return _Step()
        if workload is None:
            missing = Notice("WorkloadMissing", f"waiting for {self._workload} to exist")
            return _Step(waiting=None if store.bundle == EMPTY else missing)
        try:
            patch = patch_for(workload, store.bundle.digest, self.settings)
        except CannotMount as error:
            message = f"cannot mount the truststore in {self._workload}: {error}"
            return _Step(problem=Notice("CannotMount", message))
        if not store.verified and digest_of(workload) not in (None, store.bundle.digest):
            return _Step()  # it may be forged, and the patch would vouch for it: wait for readable input
        if patch and rotation.closed_until:
            return _until_window(_Step(), rotation, rotation.closed_until)
        if patch:
            starting = Notice("RollingOut", f"restarting {self._workload}")
            return _Step(Rollout(), patch, lost_its_mount(workload), waiting=starting, deadline=now)
        if store.record.rollout is None:
            return _Step()
        since, timeout = store.record.rollout.since or now, self.settings.rollout_timeout
        state = progress(workload, (now - since).total_seconds(), timeout, self._last_stall)
        if state.done:
            return _Step(finished=True)
        rollout = store.record.rollout.model_copy(update={"since": since})
        if state.stall:
            message = f"{self._workload} may still run with the old trust, as {state.stall}"
            return _Step(rollout, problem=Notice(_STALLED, message), stall=state.stall)
        waiting = Notice("RollingOut", f"restarting {self._workload}: {state.detail}")
        return _Step(rollout, waiting=waiting, deadline=since + timedelta(seconds=timeout))

    async def _write_store(
        self, store: Store, rollout: Rollout | None, change: Notice | None, found: Json | None
    ) -> Json | None:
        store = replace(store, record=store.record.model_copy(update={"rollout": rollout}))
        if secret := secret_for(store, self._namespace, found):
            found = await self.kube.put(SECRETS, secret)
        self._remembered = store
        self._metrics.trusting(store.bundle or EMPTY)
        if change:
            repaired = change.reason == REPAIRED
            self._metrics.repairs.inc(repaired)
            about = self._about(SECRETS, TRUSTSTORE_SECRET, found)
            await events.record(self.kube, about, change.reason, change.message, warning=repaired)
        return found

    async def _roll(self, step: _Step, about: Json) -> _Step:
        if step.patch:
            name = self._workload_name
            try:
                await self.kube.patch(self._kind, self._namespace, name, step.patch, kind=STRATEGIC_MERGE)
            except KubeError as error:
                if error.status not in (400, 403, 422):
                    raise
                refused = Notice(_STALLED, f"the patch of {self._workload} is refused: {error}")
                return _Step(step.rollout, problem=refused, deadline=datetime.now(UTC) + _RETRY_REFUSED)
            self._metrics.started.inc()
            if step.remounts:
                await events.record(self.kube, about, "MountRemoved", _MOUNT_REMOVED, warning=True)
            await events.record(self.kube, about, "RolloutStarted", "restarting, to load the truststore")
        elif step.finished:
            self._metrics.completed.inc()
            await events.record(self.kube, about, "RolloutComplete", "every Pod has the current truststore")
        return step

    async def _record_events(
        self, source: Source | None, planned: Plan, step: _Step, about_input: Json, about_workload: Json
    ) -> None:
        """An Event when a trouble appears and when all are over, but none while one lasts."""
        problems = [planned.problem, _absence(planned)]
        current = {n: about_input for n in (*_warnings(source, planned), self._ignored, *problems) if n}
        waits = {n: about_input for n in (overlap_wait(planned.rotation), _window_wait(planned, step)) if n}
        current |= waits
        if step.problem:
            current[step.problem] = about_workload
        for notice, about in current.items():
            if notice not in self._recorded:
                await events.record(
                    self.kube, about, notice.reason, notice.message, warning=notice not in waits
                )
        self._recorded = set(current)
        # The end of a workload's trouble is told by its rollout, and that of an absence by the withdrawal.
        if self._had_problem and source and not any(problems):
            await events.record(self.kube, about_input, "Recovered", f"the truststore follows {CA_SECRET}")
        self._had_problem = any(problems)

    def _summary(self, source: Source | None, planned: Plan, step: _Step) -> Outcome:
        if problem := planned.problem or step.problem:
            return Outcome(State.STALLED, problem.reason, problem.message)
        if absence := _absence(planned):
            return Outcome(State.RECONCILING, absence.reason, absence.message)
        bundle = (planned.store.bundle if planned.store else None) or EMPTY
        message = f"the truststore holds {bundle}" if source else f"there is no Secret {CA_SECRET}"
        for wait in (overlap_wait(planned.rotation), _window_wait(planned, step)):
            if wait and wait != step.waiting:
                message += f"; {wait.message}"
        if step.waiting:
            return Outcome(State.RECONCILING, step.waiting.reason, f"{step.waiting.message}; {message}")
        if source is None:
            return Outcome(State.READY, "NoCA", f"{message}, so no CA is added")
        if not self.settings.manage_workload:
            message += "; mounting and restarting are left to others"
        if warnings := _warnings(source, planned):
            message += f"; see the Events: {', '.join(sorted({w.reason for w in warnings}))}"
        return Outcome(State.READY, "Trusted", message)

    def _about(self, resource: Resource, name: str, obj: Json | None) -> Json:
        return events.reference(resource, self._namespace, name, obj["metadata"]["uid"] if obj else None)


def _source(secret: Json, now: datetime) -> Source:
    return read_source(data_of(secret), now, (secret["metadata"].get("annotations") or {}).get(DROP))


def _keycloak(workload: Json | None) -> Keycloak:
    if workload is None:
        return Keycloak()
    return Keycloak(digest_of(workload), is_mounted(workload), progress(workload, 0, inf).done)


def _until_window(step: _Step, rotation: Rotation, opens: datetime) -> _Step:
    return replace(step, waiting=step.waiting or window_wait(rotation, opens), window=opens)


def _window_wait(planned: Plan, step: _Step) -> Notice | None:
    return window_wait(planned.rotation, step.window) if planned.rotation and step.window else None


def _warnings(source: Source | None, planned: Plan) -> tuple[Notice, ...]:
    return (source.warnings if source else ()) + (planned.rotation.warnings if planned.rotation else ())


def _absence(planned: Plan) -> Notice | None:
    if planned.withdraw_at is None:
        return None
    when = timestamp(planned.withdraw_at)
    return Notice("CASecretMissing", f"{CA_SECRET} is gone: unless it returns, the trust ends at {when}")


def _next_deadline(planned: Plan, step: _Step, now: datetime) -> float | None:
    """Seconds until time alone changes something."""
    bundle = (planned.store.bundle if planned.store else None) or EMPTY
    expiries = [c.expires for c in bundle.certificates if c.expires > now]
    ends = [end for end in (planned.rotation.ends.values() if planned.rotation else ()) if end and end > now]
    moments = [m for m in (planned.withdraw_at, step.deadline, step.window, *ends, *expiries) if m]
    return (min(moments) - now).total_seconds() if moments else None
