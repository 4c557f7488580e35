"""What an operator writes when nothing changes."""

import time

from benchmarks.row import Row
from testbed.audit import Audit

_SECONDS = 25  # long enough for every watch to be renewed, and for discovery to be asked again


def rows(stage):
    stage.fill(1000)
    audit = Audit(stage.cluster.control_plane.audit_log)
    with stage.operator():
        time.sleep(_SECONDS)
        written = [write.resource for write in audit.writes()]
    assert "leases" in written, "the audit log must show the operator's writes"
    others = len(written) - written.count("leases")
    yield Row(f"writes in {_SECONDS} idle seconds, the Lease's aside", "", others, at_most=0)
