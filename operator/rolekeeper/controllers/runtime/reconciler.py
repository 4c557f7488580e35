"""What every reconciler is given, and the loop that drives it."""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import ClassVar

from prometheus_client import CollectorRegistry

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.controllers.runtime.outcome import Outcome, State
from rolekeeper.controllers.runtime.settings import Settings
from rolekeeper.kube.client import Kube, KubeError
from rolekeeper.kube.lease import Lease

log = logging.getLogger(__name__)

_RETRY_SECONDS = (0.05, 0.2, 0.5, 1, 2, 5)


@dataclass
class Context:
    """Lives for one term as leader, so that nothing remembered outlasts the Lease."""

    kube: Kube
    settings: Settings
    lease: Lease
    metrics: CollectorRegistry = field(default_factory=CollectorRegistry)


class Reconciler(ABC):
    """Level-triggered: `wake` only says "look again", and `reconcile` writes only a difference."""

    name: ClassVar[str]

    def __init__(self, context: Context) -> None:
        self.kube = context.kube
        self.settings = context.settings
        self.outcome = Outcome(State.RECONCILING, "Starting", "not looked at yet")
        self._listeners: list[Callable[[], object]] = []
        self._woken = asyncio.Event()

    @abstractmethod
    async def reconcile(self) -> Outcome:
        """Raise to be retried with backoff; return `STALLED` to wait for a change."""

    def wake(self, *_: object) -> None:
        self._woken.set()

    def after_each_pass(self, listener: Callable[[], object]) -> None:
        self._listeners.append(listener)

    async def run(self) -> None:
        failures_in_a_row = 0
        while True:
            self._woken.clear()
            try:
                self._report(await self.reconcile())
                failures_in_a_row = 0
            except Exception as error:
                self._report_failure(error, first=failures_in_a_row == 0)
                await asyncio.sleep(_RETRY_SECONDS[min(failures_in_a_row, len(_RETRY_SECONDS) - 1)])
                failures_in_a_row += 1
                continue
            with suppress(TimeoutError):
                async with asyncio.timeout(self.outcome.requeue_after):
                    await self._woken.wait()

    def _report_failure(self, error: Exception, *, first: bool) -> None:
        if first and isinstance(error, KubeError) and error.status == 409:
            return  # someone wrote between our read and our write: the ordinary cue to look again
        self._report(self.retrying(error, first=first))

    def retrying(self, error: Exception, *, first: bool) -> Outcome:
        expected = isinstance(error, RolekeeperError)
        if first and not expected:
            log.error("%s failed", self.name, exc_info=error)
        message = str(error) if expected else f"unexpected {type(error).__name__}: see the operator's log"
        return Outcome(State.RECONCILING, "Retrying", message)

    def _report(self, outcome: Outcome) -> None:
        if outcome != self.outcome and not (outcome.state is self.outcome.state is State.READY):
            problem = outcome.state is State.STALLED or outcome.reason == "Retrying"
            level = logging.WARNING if problem else logging.INFO
            log.log(level, "%s: %s: %s", self.name, outcome.reason, outcome.message)
        self.outcome = outcome
        for listener in self._listeners:
            listener()


async def all_of(steps: Iterable[Awaitable[None]]) -> None:
    """Lets every step end before the first failure is raised, so that none outlives its pass."""
    for result in await asyncio.gather(*steps, return_exceptions=True):
        if result is not None:
            raise result
