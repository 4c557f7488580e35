"""Says what a rotation is waiting for, and until when. Pure."""

from datetime import datetime

from rolekeeper.api.times import timestamp
from rolekeeper.trust.bundle import changes, some_of
from rolekeeper.trust.notice import Notice
from rolekeeper.trust.rotation import Rotation


def window_wait(rotation: Rotation, opens: datetime) -> Notice:
    what = f" (to be {changes(rotation.bundle, rotation.held)})" if rotation.held else ""
    return Notice("WaitingForWindow", f"the restart waits for the window at {timestamp(opens)}{what}")


def overlap_wait(rotation: Rotation | None) -> Notice | None:
    if not (rotation and rotation.ends):
        return None
    each = (
        f"{certificate} at {timestamp(end)}"
        if end
        else f"{certificate} once Keycloak has restarted, plus the overlap"
        for certificate, end in rotation.ends.items()
    )
    return Notice("CARetiring", f"retiring {some_of(each)}")
