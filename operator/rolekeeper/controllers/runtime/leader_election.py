"""One operator process: a standby until it has the Lease, and again when it loses it."""

import asyncio
import logging

from prometheus_client import CollectorRegistry, Gauge, ProcessCollector, generate_latest

from rolekeeper.api.report import CONFIRMATION_ANNOTATION, REPORT_ANNOTATION, Report
from rolekeeper.controllers.runtime.manager import Manager
from rolekeeper.controllers.runtime.reconciler import Context
from rolekeeper.controllers.runtime.settings import Settings
from rolekeeper.kube.client import Kube
from rolekeeper.kube.lease import Lease, LeaseLost
from rolekeeper.kube.tasks import run_together

log = logging.getLogger(__name__)

# While the Lease can be renewed the API server is up, so a watch down for this long is our fault.
_DEAD_WATCH_SECONDS = 60


class Replica:
    def __init__(self, kube: Kube, settings: Settings) -> None:
        self._kube = kube
        self._settings = settings
        self._lease = Lease(kube, settings.base_namespace)
        self._manager: Manager | None = None
        self._metrics = CollectorRegistry()
        ProcessCollector(registry=self._metrics)
        leader = Gauge("rolekeeper_leader", "1 on the replica that has the Lease.", registry=self._metrics)
        leader.set_function(lambda: self._manager is not None)

    async def run(self) -> None:
        try:
            while True:
                log.info("standing by as %s", self._lease.identity)
                await self._lease.acquire()
                log.info("leading")
                # With no await before it, or for a moment we would be ready as a standby is.
                context = Context(self._kube.guarded(self._lease.check), self._settings, self._lease)
                self._manager = Manager(context, self._lease.renew_soon)
                # A task of its own: on Python 3.11 a failed TaskGroup leaves its task marked cancelling.
                await asyncio.create_task(self._lead(self._manager))
        finally:
            await self._lease.release()

    async def _lead(self, manager: Manager) -> None:
        def annotations() -> dict[str, str]:
            report = Report(holder=self._lease.identity, controllers=manager.report())
            annotated = {
                REPORT_ANNOTATION: report,
                CONFIRMATION_ANNOTATION: manager.jobs.cache.confirmation(),
            }
            return {key: value.model_dump_json() for key, value in annotated.items() if value}

        try:
            await run_together(self._lease.hold(annotations), manager.run())
        except* LeaseLost as lost:
            log.warning("no longer leading: %s", lost.exceptions[0])
        finally:
            self._manager = None

    def why_unhealthy(self) -> str | None:
        for informer in self._manager.informers if self._manager else ():
            if informer.stuck_seconds > _DEAD_WATCH_SECONDS:
                return f"the watch on {informer.selection} is dead: {informer.problem}"
        return None

    def why_unready(self) -> str | None:
        if self._manager is None:
            return self._lease.problem
        for informer in self._manager.informers:
            if not informer.synced:
                return f"waiting for {informer.selection}: {informer.problem}"
        return None if self._manager.jobs.cache.published else self._manager.jobs.cache.outcome.message

    def metrics(self) -> bytes:
        own = generate_latest(self._metrics)
        return own + generate_latest(self._manager.context.metrics) if self._manager else own
