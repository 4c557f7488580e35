"""Keeps SIGTERM and SIGINT ours: kopf takes them each time that it starts a watch."""

import asyncio
import logging
import signal
from collections.abc import Callable, Coroutine
from contextvars import ContextVar
from typing import Any

log = logging.getLogger(__name__)

_SECONDS_TO_CLEAN_UP = 5
_stop: ContextVar[Callable[[], object]] = ContextVar("stop")


async def run_until_stopped(work: Coroutine[Any, Any, None]) -> None:
    """Run `work`, and cancel it on a signal."""

    asked = False

    def stop() -> None:
        nonlocal asked
        asked = True
        # Again later, since a TaskGroup that is failing anyway swallows a cancellation.
        if task.cancel():
            log.info("stopping on a signal")
            asyncio.get_running_loop().call_later(_SECONDS_TO_CLEAN_UP, stop)

    _stop.set(stop)
    task = asyncio.create_task(work)
    reclaim()
    try:
        await task
    except asyncio.CancelledError as error:
        if not asked:  # or the process would end in silence, as if all were well
            raise RuntimeError("cancelled, though no signal came") from error


def reclaim() -> None:
    if stop := _stop.get(None):
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop)
