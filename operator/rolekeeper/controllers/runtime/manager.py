"""One term as leader: which controllers run, and how they are doing."""

import asyncio
from collections.abc import Callable
from functools import partial

from prometheus_client import Counter, Gauge

from rolekeeper.api.report import ControllerReport
from rolekeeper.controllers.identity.wiring import identity_controllers
from rolekeeper.controllers.roles.administrator import Administrator
from rolekeeper.controllers.roles.cache import RuleCache
from rolekeeper.controllers.roles.compiled import Roles
from rolekeeper.controllers.roles.discovery import Discovery
from rolekeeper.controllers.roles.status import RoleStatus
from rolekeeper.controllers.runtime.outcome import State
from rolekeeper.controllers.runtime.reconciler import Context, Reconciler
from rolekeeper.controllers.truststore.reconciler import Truststore


class Manager:
    def __init__(self, context: Context, on_new_state: Callable[[], None]) -> None:
        self.context = context
        roles = Roles(context)
        kinds = Discovery(context)
        self.cache = RuleCache(context, roles, kinds)
        truststore = Truststore(context)
        self.controllers: list[Reconciler] = [
            kinds,
            self.cache,
            RoleStatus(context, roles, self.cache),
            Administrator(context, roles),
            truststore,
            *identity_controllers(context, self.cache, truststore),
        ]
        self._on_new_state = on_new_state
        self._reasons: dict[str, str] = {}
        self._measure()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            for informer in self.context.informers:
                tasks.create_task(informer.follow())
            for controller in self.controllers:
                tasks.create_task(controller.run())

    def report(self) -> dict[str, ControllerReport]:
        return {
            c.name: ControllerReport(
                state=c.outcome.state, reason=c.outcome.reason, message=c.outcome.message
            )
            for c in self.controllers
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
        for informer in self.context.informers:
            stale.labels(str(informer.selection)).set_function(partial(getattr, informer, "stale_seconds"))
        for controller in self.controllers:
            controller.after_each_pass(partial(self._passed, controller))

    def _passed(self, controller: Reconciler) -> None:
        self._passes.labels(controller.name).inc()
        if self._reasons.get(controller.name) != controller.outcome.reason:
            self._reasons[controller.name] = controller.outcome.reason
            self._on_new_state()
        for state in State:
            self._state.labels(controller.name, state).set(controller.outcome.state is state)
