"""Tasks that are meant to last."""

import asyncio
from collections.abc import Coroutine
from typing import Any


async def run_together(*work: Coroutine[Any, Any, None]) -> None:
    """Until one fails. A plain TaskGroup would go on in silence without one that ended or was cancelled."""
    try:
        async with asyncio.TaskGroup() as tasks:
            for coroutine in work:
                tasks.create_task(_for_ever(coroutine))
    finally:
        for coroutine in work:
            coroutine.close()  # one that never began would be warned about


async def _for_ever(coroutine: Coroutine[Any, Any, None]) -> None:
    try:
        await coroutine
    except asyncio.CancelledError as error:
        if (task := asyncio.current_task()) and task.cancelling():
            raise
        raise RuntimeError(f"{coroutine} was cancelled, though nobody asked") from error
    raise RuntimeError(f"{coroutine} has ended")
