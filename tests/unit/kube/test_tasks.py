import asyncio

import pytest

from rolekeeper.kube.tasks import run_together


async def ends():
    pass


async def leaks_a_cancellation():
    raise asyncio.CancelledError


@pytest.mark.parametrize(("work", "why"), [(ends, "has ended"), (leaks_a_cancellation, "nobody asked")])
def test_a_task_that_stops_in_silence_ends_the_others_loudly(work, why):
    with pytest.raises(ExceptionGroup) as raised:
        asyncio.run(run_together(asyncio.Event().wait(), work()))
    assert raised.group_contains(RuntimeError, match=f"{work.__name__}.*{why}")
