"""Stops a server on SIGTERM or SIGINT."""

import asyncio
import logging
import signal
from collections.abc import Coroutine
from typing import Any

log = logging.getLogger(__name__)

_SECONDS_TO_CLEAN_UP = 5


async def run_until_stopped(work: Coroutine[Any, Any, None], grace: float | None = None) -> None:
    """Run `work`, and cancel it on a signal."""
    loop, task, asked = asyncio.get_running_loop(), asyncio.create_task(work), False

    def stop() -> None:
        nonlocal asked
        asked = True
        # Again later, since a TaskGroup that is failing anyway swallows a cancellation.
        if task.cancel():
            log.info("stopping on a signal")
            loop.call_later(grace or _SECONDS_TO_CLEAN_UP, stop)

    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, stop)
    try:
        await task
    except asyncio.CancelledError as error:
        if not asked:  # or the process would end in silence, as if all were well
            raise RuntimeError("cancelled, though no signal came") from error
