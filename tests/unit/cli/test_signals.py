import asyncio

import pytest

from rolekeeper.cli.signals import run_until_stopped


def test_a_cancellation_that_no_signal_asked_for_is_a_crash():
    async def stray():
        raise asyncio.CancelledError

    with pytest.raises(RuntimeError, match="no signal came"):
        asyncio.run(run_until_stopped(stray()))
