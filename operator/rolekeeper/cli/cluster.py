"""How a command reaches the cluster."""

from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from rolekeeper.kube.client import Kube

T = TypeVar("T")


def with_cluster(work: Callable[["Kube"], Awaitable[T]]) -> T:
    import asyncio

    from rolekeeper.kube.client import connect

    async def connected() -> T:
        async with connect() as kube:
            return await work(kube)

    return asyncio.run(connected())
