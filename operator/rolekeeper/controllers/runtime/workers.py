"""Work in the background, so that an object that waits for a server holds up no other."""

import asyncio
from collections import Counter, defaultdict
from collections.abc import Awaitable, Callable, Hashable

AT_ONCE = 8
_MOST_UNDER_WAY = 32  # with those that gave up their slots, and may all want one again


class Slot:
    """A task's place among the few of its lane that are at work."""

    def __init__(self, slots: asyncio.Semaphore, wanting: set["Slot"], on_free: Callable[[], object]) -> None:
        self._slots, self._wanting, self._on_free = slots, wanting, on_free
        self._is_held = False
        wanting.add(self)

    async def take(self) -> None:
        """Ahead of every task that is yet to start."""
        self._wanting.add(self)
        self._is_held = await self._slots.acquire()

    def give_up(self) -> None:
        self._wanting.discard(self)
        if self._is_held:
            self._is_held = False
            self._slots.release()
            self._on_free()


class Workers:
    """One task at a time for each key, and a few at work in each lane.

    None starts until a slot is free, so that the most urgent is next.
    """

    def __init__(self, on_free: Callable[..., object]) -> None:
        self._on_free = on_free
        self._tasks: dict[str, tuple[Hashable, asyncio.Task[None]]] = {}
        self._under_way: Counter[Hashable] = Counter()
        self._slots: dict[Hashable, asyncio.Semaphore] = defaultdict(lambda: asyncio.Semaphore(AT_ONCE))
        self._wanting: dict[Hashable, set[Slot]] = defaultdict(set)

    def can_start(self, key: str, lane: Hashable) -> bool:
        has_room = len(self._wanting[lane]) < AT_ONCE and self._under_way[lane] < _MOST_UNDER_WAY
        return has_room and key not in self._tasks

    def start(self, key: str, lane: Hashable, work: Callable[[Slot], Awaitable[None]]) -> None:
        slot = Slot(self._slots[lane], self._wanting[lane], self._on_free)

        async def in_slot() -> None:
            try:
                await slot.take()
                await work(slot)
            finally:
                slot.give_up()

        task = asyncio.create_task(in_slot())
        task.add_done_callback(self._on_free)
        self._tasks[key] = (lane, task)
        self._under_way[lane] += 1

    def reap(self) -> None:
        """Makes room, and raises what one of the ended tasks raised."""
        ended = [self._tasks.pop(key) for key, (_, task) in list(self._tasks.items()) if task.done()]
        self._under_way.subtract(lane for lane, _ in ended)
        if errors := [error for _, task in ended if (error := task.exception())]:
            raise errors[0]

    async def cancel(self) -> None:
        tasks = [task for _, task in self._tasks.values()]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
