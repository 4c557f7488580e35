import asyncio
import threading
from contextlib import suppress
from types import SimpleNamespace

import kopf

from rolekeeper.kube.informer import Informer, resource_version
from rolekeeper.kube.kopf_operator import KopfOperator, new_registry
from rolekeeper.kube.resources import SECRETS, Selection


def test_a_kopf_that_swallows_its_cancellation_holds_up_nobody():
    """kopf does so when it is stopped just as a watch ends, as after a freeze."""
    registry, started, released = new_registry(), threading.Event(), threading.Event()

    @kopf.on.startup(registry=registry)
    async def refuse_to_stop(**_):
        started.set()
        while not released.is_set():
            with suppress(asyncio.CancelledError):
                await asyncio.sleep(0.01)

    async def never_answer(*_, **__):
        await asyncio.Event().wait()

    async def stops():
        kube = SimpleNamespace(connection=SimpleNamespace(server=""), request=never_answer)
        informer = Informer(kube, Selection(SECRETS, "a"), resource_version)
        task = asyncio.create_task(KopfOperator(kube, registry, [informer], None).run())
        assert await asyncio.to_thread(started.wait, 30)
        task.cancel()
        await asyncio.wait([task], timeout=30)
        released.set()
        return task.cancelled()

    assert asyncio.run(stops())
