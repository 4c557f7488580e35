import asyncio
from unittest.mock import AsyncMock, Mock, patch

from rolekeeper.controllers.runtime.leader_election import Replica
from rolekeeper.controllers.runtime.manager import Manager
from rolekeeper.controllers.runtime.settings import Settings


def test_a_replica_that_takes_the_lease_is_at_no_moment_ready_before_it_has_listed():
    kube = Mock(get=AsyncMock(return_value=None), put=AsyncMock(side_effect=lambda _, lease: lease))

    async def reasons_at_each_turn():
        replica, reasons = Replica(kube, Settings()), []
        running = asyncio.create_task(replica.run())
        for _ in range(10):
            reasons.append(replica.why_unready())
            await asyncio.sleep(0)
        running.cancel()
        return reasons

    with patch.object(Manager, "run", lambda _: asyncio.Event().wait()):
        reasons = asyncio.run(reasons_at_each_turn())
    assert None not in reasons
    assert "not listed yet" in reasons[-1]
