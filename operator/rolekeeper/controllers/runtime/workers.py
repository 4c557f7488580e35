"""Work in the background, so that an object that waits for a server holds up no other."""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable, Hashable

AT_ONCE = 8
_MOST_UNDER_WAY = 32  # with those that gave up their slots, and may all want one again


class Lane:
    def __init__(self) -> None:
        self.slots = asyncio.Semaphore(AT_ONCE)
        self.wanting: set[Slot] = set()  # those that hold a slot, or wait for one
        self.under_way = 0

    @property
    def has_room(self) -> bool:
        return len(self.wanting) < AT_ONCE and self.under_way < _MOST_UNDER_WAY


class Slot:
    """A task's place among the few of its lane that are at work."""

    def __init__(self, lane: Lane, on_free: Callable[[], object]) -> None:
        self._lane, self._on_free = lane, on_free
        self._is_held = False
        lane.wanting.add(self)

    async def take(self) -> None:
        """Ahead of every task that is yet to start."""
        self._lane.wanting.add(self)
        self._is_held = await self._lane.slots.acquire()

    def give_up(self) -> None:
        self._lane.wanting.discard(self)
        if self._is_held:
            self._is_held = False
            self._lane.slots.release()
            self._on_free()


class Workers:
    """One task at a time for each key, and a few at work in each lane.

    None starts until a slot is free, so that the most urgent is next.
    """

    def __init__(self, on_free: Callable[..., object]) -> None:
        self._on_free = on_free
        self._tasks: dict[str, tuple[Lane, asyncio.Task[None]]] = {}
        self._lanes: dict[Hashable, Lane] = defaultdict(Lane)

    def can_start(self, key: str, lane: Hashable) -> bool:
        return self._lanes[lane].has_room and key not in self._tasks

    def start(self, key: str, lane: Hashable, work: Callable[[Slot], Awaitable[None]]) -> None:
        slot = Slot(self._lanes[lane], self._on_free)

        async def in_slot() -> None:
            try:
                await slot.take()
                await work(slot)
            finally:
                slot.give_up()

        task = asyncio.create_task(in_slot())
        task.add_done_callback(self._on_free)
        self._tasks[key] = (self._lanes[lane], task)
        self._lanes[lane].under_way += 1

    def reap(self) -> None:
        """Makes room, and raises what one of the ended tasks raised."""
        ended = [self._tasks.pop(key) for key, (_, task) in list(self._tasks.items()) if task.done()]
        for lane, _ in ended:
            lane.under_way -= 1
        if errors := [error for _, task in ended if (error := task.exception())]:
            raise errors[0]

    async def cancel(self) -> None:
        tasks = [task for _, task in self._tasks.values()]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
