"""How long until a standby leads."""

import time

from benchmarks.row import Row
from testbed.leadership import leader_among


def rows(stage):
    stage.fill(1000)
    leader = stage.cluster.start_operator()
    for work, end, target in (("a kill", "kill", 20), ("a clean stop", "terminate", 5)):
        standby = stage.cluster.start_operator()
        assert standby.metric("rolekeeper_leader") == 0
        started = time.monotonic()
        getattr(leader.process, end)()
        # It counts roles only once it has listed them all and found the cache up to date.
        standby.wait_until(lambda standby=standby: standby.metric("rolekeeper_roles", state="ready"))
        yield Row(f"takeover after {work}", "s", time.monotonic() - started, at_most=target)
        leader.process.wait()
        leader = leader_among([standby])
    leader.stop()
