"""One term as leader: runs kopf's operators and the reconcilers, and says how they are doing."""

from collections.abc import Callable
from functools import partial

from prometheus_client import Counter, Gauge

from rolekeeper.api.report import ControllerReport
from rolekeeper.controllers.handlers import informers_by_registry
from rolekeeper.controllers.jobs import Jobs
from rolekeeper.controllers.runtime.outcome import State
from rolekeeper.controllers.runtime.reconciler import Context, Reconciler
from rolekeeper.kube.kopf_operator import KopfOperator
from rolekeeper.kube.tasks import run_together


class Manager:
    def __init__(self, context: Context, on_new_state: Callable[[], None]) -> None:
        self.context = context
        self.jobs = Jobs(context)
        self._operators = [
            KopfOperator(context.kube, registry, informers, memo=self.jobs)
            for registry, informers in informers_by_registry(self.jobs).items()
        ]
        self.informers = [informer for operator in self._operators for informer in operator.informers]
        self._on_new_state = on_new_state
        self._reasons: dict[str, str] = {}
        self._measure()

    async def run(self) -> None:
        await run_together(
            *(operator.run() for operator in self._operators),
            *(reconciler.run() for reconciler in self.jobs.reconcilers),
        )

    def report(self) -> dict[str, ControllerReport]:
        return {
            c.name: ControllerReport(
                state=c.outcome.state, reason=c.outcome.reason, message=c.outcome.message
            )
            for c in self.jobs.reconcilers
        }

    def _measure(self) -> None:
        registry, by_controller = self.context.metrics, ["controller"]
        self._passes = Counter("rolekeeper_reconciles", "Passes made.", by_controller, registry=registry)
        self._state = Gauge(
            "rolekeeper_controller_state",
            "1 for the state it is in.",
            ["controller", "state"],
            registry=registry,
        )
        stale = Gauge(
            "rolekeeper_watch_stale_seconds", "How long a watch has been down.", ["watch"], registry=registry
        )
        for informer in self.informers:
            stale.labels(str(informer.selection)).set_function(partial(getattr, informer, "stale_seconds"))
        for reconciler in self.jobs.reconcilers:
            reconciler.after_each_pass(partial(self._passed, reconciler))

    def _passed(self, reconciler: Reconciler) -> None:
        self._passes.labels(reconciler.name).inc()
        if self._reasons.get(reconciler.name) != reconciler.outcome.reason:
            self._reasons[reconciler.name] = reconciler.outcome.reason
            self._on_new_state()
        for state in State:
            self._state.labels(reconciler.name, state).set(reconciler.outcome.state is state)
