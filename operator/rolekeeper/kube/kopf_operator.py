"""Runs a kopf operator for some informers. All that we do to work round kopf is in this file.

Each operator has a thread and an event loop of its own, which is how kopf is meant to be embedded. On our
loop it would take the process's signals, and on stopping cancel every task that began after it did.
"""

import asyncio
import logging
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future, InvalidStateError
from contextlib import suppress
from contextvars import ContextVar
from typing import Any, cast

import aiohttp
import kopf

from rolekeeper.api.names import MANAGER
from rolekeeper.kube.client import Kube
from rolekeeper.kube.informer import RETRY_SECONDS, WATCH_SECONDS, Informer
from rolekeeper.kube.kubeconfig import CredentialsError
from rolekeeper.kube.tasks import run_together

log = logging.getLogger(__name__)
# kopf's own logs can hold a Secret's data. The informers report its failures.
logging.getLogger("kopf").setLevel(logging.CRITICAL)

_SECONDS_TO_STOP = 1
_thread: ContextVar["_Thread"] = ContextVar("thread")


def new_registry() -> kopf.OperatorRegistry:
    """For one operator's handlers, which must be plain functions under `kopf.on.event`.

    kopf's other kinds of handler copy objects, Secrets too, into annotations, or add finalizers.
    """
    registry = kopf.OperatorRegistry()

    @kopf.on.login(registry=registry)
    async def login(**_: Any) -> kopf.AiohttpSession:
        return _thread.get().login

    @kopf.on.cleanup(registry=registry)
    async def cleanup(**_: Any) -> None:
        _thread.get().end()  # now: after a failure, kopf takes five seconds to return

    return registry


class KopfOperator:
    """The informers must share their namespace and differ in kind, as the registry's handlers do."""

    def __init__(
        self, kube: Kube, registry: kopf.OperatorRegistry, informers: Sequence[Informer[Any]], memo: object
    ) -> None:
        self.kube, self.registry, self.informers, self.memo = kube, registry, informers, memo
        (self.namespace,) = {informer.selection.namespace for informer in informers}
        self._restart = asyncio.Event()

    def __str__(self) -> str:
        return ", ".join(str(informer.selection) for informer in self.informers)

    async def run(self) -> None:
        await run_together(self._run_kopf(), *(informer.run(self.restart) for informer in self.informers))

    def restart(self, why: str) -> None:
        """kopf retries a failed request by itself, so this is rare."""
        self._restart.set()
        for informer in self.informers:
            informer.watch_broke(why)

    async def _run_kopf(self) -> None:
        short_lives = 0
        while True:
            thread, began = _Thread(self, self._restart), time.monotonic()
            thread.start()
            try:
                await self._restart.wait()
            finally:
                # Never waited for: kopf can swallow its own cancellation, and must not hold up a failover.
                thread.stop()
            short_lives = short_lives + 1 if time.monotonic() - began < WATCH_SECONDS else 0
            await asyncio.sleep(RETRY_SECONDS[min(short_lives, len(RETRY_SECONDS) - 1)])
            self._restart = asyncio.Event()


class _Thread(threading.Thread, Executor):
    """One life of the operator. As kopf's executor, it has the handlers run on the loop that made it."""

    def __init__(self, operator: KopfOperator, stale: asyncio.Event) -> None:
        super().__init__(name="kopf", daemon=True)
        self._operator = operator
        self._stale = stale  # from then on, nothing that kopf says counts
        self._home = asyncio.get_running_loop()
        self._loop = asyncio.new_event_loop()
        self._stop_flag = asyncio.Event()
        self._pending: set[Future[None]] = set()

    def stop(self) -> None:
        self._stale.set()
        for result in list(self._pending):  # kopf would wait for these for ever, were our loop to close
            self._settle(result)
        with suppress(RuntimeError):  # it has ended already
            self._loop.call_soon_threadsafe(self._stop_flag.set)
            self._loop.call_soon_threadsafe(self._loop.call_later, _SECONDS_TO_STOP, self._cancel_all)

    def _cancel_all(self) -> None:
        """Again and again, since kopf cancels a task only once, and then waits for it."""
        for task in asyncio.all_tasks(self._loop):
            task.cancel()
        self._loop.call_later(_SECONDS_TO_STOP, self._cancel_all)

    def end(self) -> None:
        self.submit(self._operator.restart, "kopf has stopped")

    def submit(self, function: Callable[..., object], /, *args: Any, **kwargs: Any) -> Future[Any]:
        result: Future[None] = Future()

        def call() -> None:
            try:
                if not self._stale.is_set():
                    function(*args, **kwargs)
            except Exception:  # kopf would swallow it, and the event with it
                log.exception("cannot take in a change to %s", self._operator)
                self._operator.restart("an event could not be taken in")
            self._settle(result)

        self._pending.add(result)
        if self._stale.is_set():
            self._settle(result)
        else:
            with suppress(RuntimeError):  # that loop has just closed, after `stop`
                self._home.call_soon_threadsafe(call)
        return result

    def _settle(self, result: Future[None]) -> None:
        self._pending.discard(result)
        with suppress(InvalidStateError):
            result.set_result(None)

    def run(self) -> None:
        _thread.set(self)
        # A kopf that stops leaves failed tasks to the garbage collector, and asyncio complains of each.
        self._loop.set_exception_handler(lambda _, context: log.debug("kopf: %s", context["message"]))
        try:
            with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
                runner.run(self._operate())
        except asyncio.CancelledError:
            pass
        except Exception as error:  # its text could quote an object
            log.warning("kopf failed with %s, watching %s", type(error).__name__, self._operator)
        finally:
            self.end()

    async def _operate(self) -> None:
        operator = self._operator
        async with aiohttp.ClientSession(middlewares=[self._observe]) as session:
            self.login = kopf.AiohttpSession(server=operator.kube.connection.server, aiohttp_session=session)
            await kopf.operator(
                registry=operator.registry,
                settings=self._settings(),
                memo=operator.memo,
                stop_flag=self._stop_flag,
                standalone=True,  # we elect a leader by Lease
                identity=cast(Any, MANAGER),  # the default looks up this host in DNS
                clusterwide=operator.namespace is None,
                namespaces=[operator.namespace] if operator.namespace else [],
            )

    def _settings(self) -> kopf.OperatorSettings:
        settings = kopf.OperatorSettings()
        for selection in (informer.selection for informer in self._operator.informers):
            kind = (selection.resource.group, selection.resource.version, selection.resource.plural)
            if fields := selection.query.get("fieldSelector"):
                settings.watching.field_selectors[kind] = fields
            if selection.labels:
                settings.watching.label_selectors[kind] = selection.labels
        settings.watching.server_timeout = WATCH_SECONDS
        settings.networking.error_backoffs = [*RETRY_SECONDS, *[RETRY_SECONDS[-1]] * 1000]
        settings.execution.executor = self
        settings.queueing.idle_timeout = 0.1
        settings.scanning.disabled = True  # it needs the right to read every CRD and namespace
        settings.posting.enabled = False
        settings.process.ultimate_exiting_timeout = None  # or a failed operator kills the process
        settings.persistence.finalizer = "rolekeeper.io/never-set"  # or kopf removes others' default one
        settings.persistence.diffbase_storage = _NoDiffBase()
        return settings

    async def _observe(
        self, request: aiohttp.ClientRequest, _send: aiohttp.ClientHandlerType
    ) -> aiohttp.ClientResponse:
        """kopf tells its handlers nothing of a gap in a watch, so the informers hear of it from here."""
        if self._stale.is_set():
            raise asyncio.CancelledError
        informers = self._operator.informers
        informer = next((i for i in informers if request.url.path.endswith(i.selection.path)), None)
        affected = [informer] if informer else informers  # all wait for API discovery
        watching = "watch" in request.url.query
        if informer and not watching:
            self.submit(informer.watch_expired)
            if not informer.selection.name:
                # kopf needs only a version from its list. Ours brings the objects, far cheaper.
                request.url = request.url.update_query(fieldSelector="metadata.name=.none.")
        try:
            response = await self._send(request, affected)
        except (aiohttp.ClientError, OSError, CredentialsError) as error:
            why, status = f"cannot reach Kubernetes: {error}", 0
        else:
            why, status = f"{request.url.path}: HTTP {response.status}", response.status
        if not informer and status == 404:
            return response  # a group has gone during API discovery, which kopf expects
        if not 0 < status < 300:
            for each in affected:
                self.submit(each.watch_broke, why)
        elif informer and watching:
            self.submit(informer.watch_opened, int(request.url.query["resourceVersion"]))
        if 0 < status < 300 or status in (410, 429):
            return response
        if status:
            response.close()
        # kopf retries this. A 401 or a 404 would stop the operator, and the other kinds' watches with it.
        raise aiohttp.ClientConnectionError(why)

    async def _send(
        self, request: aiohttp.ClientRequest, affected: Sequence[Informer[Any]]
    ) -> aiohttp.ClientResponse:
        """As a request of our own, since a middleware cannot change the TLS context of kopf's."""

        def throttled(seconds: float) -> None:
            for informer in affected:
                self.submit(informer.watch_throttled, seconds)

        return await self._operator.kube.connection.send(
            request.session, request.method, request.url, {}, on_throttled=throttled
        )


class _NoDiffBase(kopf.DiffBaseStorage):
    """By default kopf parses an annotation of each object first, and drops the event if it is not JSON."""

    def build(self, **_: Any) -> Any:
        return {}

    def fetch(self, **_: Any) -> None:
        return None

    def store(self, **_: Any) -> None:
        return None
