"""One kopf watch, and the only module that imports kopf.

Each watch is a kopf operator of its own, because kopf's namespace and selectors are operator-wide
and our RBAC names single Secrets. kopf tells handlers nothing of gaps in a watch, so its requests
pass through a middleware that does.
"""

import asyncio
import logging
import time
import traceback
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any, cast

import aiohttp
import kopf

from rolekeeper.api.names import MANAGER, Json
from rolekeeper.kube import signals
from rolekeeper.kube.client import Kube
from rolekeeper.kube.resources import Selection

log = logging.getLogger(__name__)
# kopf's own logs can hold a Secret's data, and we report its failures ourselves.
logging.getLogger("kopf").setLevel(logging.CRITICAL)


def _is_not_from_kopf(record: logging.LogRecord) -> bool:
    """A stopped kopf leaves tasks and generators to the garbage collector, and asyncio complains of each."""
    error = record.exc_info[1] if record.exc_info else None
    frames = traceback.walk_tb(error.__traceback__) if error else ()
    modules = {frame.f_globals.get("__name__", "").partition(".")[0] for frame, _ in frames}
    return "kopf" not in modules and "/kopf/" not in record.getMessage()


logging.getLogger("asyncio").addFilter(_is_not_from_kopf)

# The server ends each watch request after this long, so one that lasts longer has stalled.
_REQUEST_SECONDS = 20
_STALLED_SECONDS = _REQUEST_SECONDS + 5


class WatchBroken(Exception):
    """Events may have been missed."""


class _NoMemory(kopf.DiffBaseStorage):
    """By default kopf parses an annotation of each object first, and drops the event if it is not JSON."""

    def build(self, **_: Any) -> Any:
        return {}

    def fetch(self, **_: Any) -> None:
        return None

    def store(self, **_: Any) -> None:
        return None


class Watch:
    def __init__(self, kube: Kube, selection: Selection, on_event: Callable[[str, Json], None]) -> None:
        self._kube = kube
        self._selection = selection
        self._on_event = on_event
        self._opened_at: float | None = None
        self._failure: str | None = None
        self._news = asyncio.Event()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Enters once the server streams events."""
        connector = aiohttp.TCPConnector(ssl=self._kube.tls)
        async with aiohttp.ClientSession(
            connector=connector, middlewares=[self._observe], headers={"User-Agent": MANAGER}, trust_env=True
        ) as session:
            tasks = await self._spawn(session)
            try:
                while self._opened_at is None:
                    await self._next_news(_STALLED_SECONDS)
                yield
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)

    async def hold(self, seconds: float) -> None:
        """Return soon after that long if no event can have been missed; raise as soon as one can."""
        until = time.monotonic() + seconds
        while time.monotonic() < until:
            await self._next_news(_STALLED_SECONDS - (time.monotonic() - (self._opened_at or 0)))

    async def _next_news(self, patience: float) -> None:
        if not self._failure:
            try:
                async with asyncio.timeout(patience):
                    await self._news.wait()
            except TimeoutError:
                self._fail("the server went silent")
        self._news.clear()
        if self._failure:
            raise WatchBroken(self._failure)

    def _fail(self, why: str) -> None:
        self._failure = self._failure or why
        self._news.set()

    async def _spawn(self, session: aiohttp.ClientSession) -> list[asyncio.Future[Any]]:
        resource, namespace = self._selection.resource, self._selection.namespace
        registry = kopf.OperatorRegistry()

        @kopf.on.login(registry=registry)
        async def login(**_: Any) -> kopf.AiohttpSession:
            return kopf.AiohttpSession(server=self._kube.server, aiohttp_session=session)

        # `on.event` alone: the other handlers copy objects into annotations, or add finalizers.
        @kopf.on.event(resource.group, resource.version, resource.plural, registry=registry)
        async def forward(event: kopf.RawEvent, **_: Any) -> None:
            try:
                self._on_event(str(event["type"]), cast(Json, event["object"]))
            except Exception:  # kopf would swallow it, and the event with it
                log.exception("cannot take in a change to %s", self._selection)
                self._fail("an event could not be taken in")

        settings = kopf.OperatorSettings()
        settings.scanning.disabled = True
        settings.posting.enabled = False
        settings.persistence.finalizer = "rolekeeper.io/never-set"  # or kopf removes others' default one
        settings.persistence.diffbase_storage = _NoMemory()
        settings.process.ultimate_exiting_timeout = None
        settings.queueing.idle_timeout = 0.1
        settings.watching.server_timeout = _REQUEST_SECONDS
        tasks = await kopf.spawn_tasks(
            registry=registry,
            settings=settings,
            standalone=True,
            identity=cast(Any, MANAGER),  # the default looks up this host in DNS
            clusterwide=namespace is None,
            namespaces=[namespace] if namespace else [],
        )
        signals.reclaim()
        for task in tasks:
            task.add_done_callback(lambda _: self._fail("the watcher stopped"))
        return list(tasks)

    async def _observe(
        self, request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
    ) -> aiohttp.ClientResponse:
        watching = "watch" in request.url.query
        if request.url.path.endswith(self._selection.resource.path(self._selection.namespace)):
            query = self._selection.query
            if not watching:
                if self._opened_at is not None:
                    self._fail("the server no longer has the events since the last one seen")
                # kopf needs only a version from its list. Our own list brings the objects, far cheaper.
                query = {"fieldSelector": "metadata.name=.none.", **query}
            request.url = request.url.update_query(query)
        request.headers.update(await self._kube.credentials())
        request.server_hostname = self._kube.tls_server_name
        try:
            response = await send(request)
        except (aiohttp.ClientError, OSError) as error:
            self._fail(f"cannot reach Kubernetes: {error}")
            raise
        if response.status >= 400:
            self._fail(f"{request.url.path}: HTTP {response.status}")
        elif watching:
            self._opened_at = time.monotonic()
            self._news.set()
        return response
