"""One operator process: a standby until it has the Lease, and again when it loses it."""

import asyncio
import logging

from prometheus_client import CollectorRegistry, Gauge, ProcessCollector, generate_latest

from rolekeeper.api.report import CONFIRMATION_ANNOTATION, REPORT_ANNOTATION, Report
from rolekeeper.controllers.runtime.manager import Term
from rolekeeper.controllers.runtime.reconciler import Context
from rolekeeper.controllers.runtime.settings import Settings
from rolekeeper.kube.client import Kube
from rolekeeper.kube.lease import Lease, LeaseLost

log = logging.getLogger(__name__)

# While the Lease can be renewed the API server is up, so a watch down for this long is our fault.
_DEAD_WATCH_SECONDS = 60


class Replica:
    def __init__(self, kube: Kube, settings: Settings) -> None:
        self._kube = kube
        self._settings = settings
        self._lease = Lease(kube, settings.base_namespace)
        self._term: Term | None = None
        self._metrics = CollectorRegistry()
        ProcessCollector(registry=self._metrics)
        leader = Gauge("rolekeeper_leader", "1 on the replica that has the Lease.", registry=self._metrics)
        leader.set_function(lambda: self._term is not None)

    async def run(self) -> None:
        try:
            while True:
                log.info("standing by as %s", self._lease.identity)
                await self._lease.acquire()
                log.info("leading")
                # A task of its own: on Python 3.11 a failed TaskGroup leaves its task marked cancelling.
                await asyncio.create_task(self._lead())
        finally:
            await self._lease.release()

    async def _lead(self) -> None:
        context = Context(self._kube.guarded(self._lease.check), self._settings, self._lease)
        term = self._term = Term(context, self._lease.renew_soon)

        def annotations() -> dict[str, str]:
            report = Report(holder=self._lease.identity, controllers=term.report())
            said = {REPORT_ANNOTATION: report, CONFIRMATION_ANNOTATION: term.cache.confirmation()}
            return {key: value.model_dump_json() for key, value in said.items() if value}

        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._lease.hold(annotations))
                tasks.create_task(term.run())
        except* LeaseLost as lost:
            log.warning("no longer leading: %s", lost.exceptions[0])
        finally:
            self._term = None

    def why_unhealthy(self) -> str | None:
        for mirror in self._term.context.mirrors if self._term else ():
            if mirror.stuck_seconds > _DEAD_WATCH_SECONDS:
                return f"the watch on {mirror.selection} is dead: {mirror.problem}"
        return None

    def why_unready(self) -> str | None:
        if self._term is None:
            return self._lease.problem
        for mirror in self._term.context.mirrors:
            if not mirror.whole:
                return f"waiting for {mirror.selection}: {mirror.problem}"
        return None if self._term.cache.published else self._term.cache.outcome.message

    def metrics(self) -> bytes:
        own = generate_latest(self._metrics)
        return own + generate_latest(self._term.context.metrics) if self._term else own
