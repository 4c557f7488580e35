"""Work in the background, so that an object that waits for a server holds up no other."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable, Hashable

AT_ONCE = 8


class Workers:
    """One task at a time for each key, and a few at a time in each lane."""

    def __init__(self, on_done: Callable[..., object]) -> None:
        self._on_done = on_done
        self._tasks: dict[str, tuple[Hashable, asyncio.Future[None]]] = {}
        self._busy: Counter[Hashable] = Counter()

    def can_start(self, key: str, lane: Hashable) -> bool:
        return key not in self._tasks and self._busy[lane] < AT_ONCE

    def start(self, key: str, lane: Hashable, work: Awaitable[None]) -> None:
        task = asyncio.ensure_future(work)
        task.add_done_callback(self._on_done)
        self._tasks[key] = (lane, task)
        self._busy[lane] += 1

    def reap(self) -> None:
        """Makes room, and raises what one of the ended tasks raised."""
        ended = [self._tasks.pop(key) for key, (_, task) in list(self._tasks.items()) if task.done()]
        self._busy.subtract(lane for lane, _ in ended)
        if errors := [error for _, task in ended if (error := task.exception())]:
            raise errors[0]

    async def cancel(self) -> None:
        tasks = [task for _, task in self._tasks.values()]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
