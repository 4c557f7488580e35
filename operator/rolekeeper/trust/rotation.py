"""Paces a change of the trusted set: the overlap, the window, and dropping at once."""

from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

from rolekeeper.api.names import CA_SECRET
from rolekeeper.trust.bundle import EMPTY, Bundle, Certificate
from rolekeeper.trust.notice import Notice
from rolekeeper.trust.overlap import Overlap
from rolekeeper.trust.record import Record
from rolekeeper.trust.running import difference, running_set
from rolekeeper.trust.source import DROP, Source, twins_in
from rolekeeper.trust.store import Store
from rolekeeper.trust.window import Window

_DROP_LEFT = Notice(
    "DropAnnotationLeft",
    f"the previous CAs were dropped: remove {DROP} from {CA_SECRET}. While it stays, "
    "no CA gets an overlap, and it does not override the restart window again",
)


@dataclass(frozen=True)
class Pace:
    overlap: timedelta = timedelta()
    window: Window | None = None


@dataclass(frozen=True)
class Keycloak:
    """What the workload shows."""

    digest: str | None = None
    mounted: bool = False
    settled: bool = False  # every Pod runs the template


@dataclass(frozen=True)
class Rotation:
    bundle: Bundle
    record: Record
    verified: bool
    closed_until: datetime | None = None  # no restart before then
    held: Bundle | None = None  # what will be written then
    ends: dict[Certificate, datetime | None] = field(default_factory=dict)
    warnings: tuple[Notice, ...] = ()


def rotate(
    current: Bundle, source: Source | None, last: Store | None, keycloak: Keycloak, pace: Pace, now: datetime
) -> Rotation:
    """`current` is what the input asks for, or last did."""
    record, before = (last.record, last.bundle or EMPTY) if last else (Record(digest=""), EMPTY)
    running = running_set(last, keycloak.digest)
    known = before if last and last.verified else EMPTY
    vouched = running or known
    drop = bool(source and source.drop)
    overlap = Overlap(timedelta() if drop or current == EMPTY else pace.overlap, record, now)
    wanted, skipped = overlap.around(current, before, vouched)

    paced, stale = pace != Pace(), keycloak.digest not in (None, wanted.digest)
    removes = stale and not (running and set(running.certificates) <= set(wanted.certificates))
    dropping = paced and drop and removes and not record.drop_used
    urgent = dropping or bool(stale and record.urgent and keycloak.digest != record.digest)
    # Without any CA, logins through the directory fail already. A withdrawal has had its grace period.
    serving = keycloak.mounted and keycloak.digest not in (None, EMPTY.digest)
    patient = serving and not urgent and wanted != EMPTY
    closed_until = pace.window.closed_until(now) if pace.window and patient else None

    # The Secret waits too, so that a Pod that restarts by itself trusts what the others do.
    held = wanted if closed_until and running == before != wanted else None
    bundle = before if held else wanted
    loaded = keycloak.settled and keycloak.digest == bundle.digest
    drop_used = dropping or bool(record.drop_used and (drop or source is None))
    record = record.model_copy(
        update={
            "retiring": overlap.clocks(bundle, current, loaded=loaded) or None,
            "unpatched": difference(running, bundle) if paced else None,
            "urgent": urgent or None,
            "drop_used": drop_used or None,
        }
    )
    verified = bool(source and source.bundle) or set(bundle.certificates) <= {
        *vouched.certificates,
        *known.certificates,
    }
    twins = twins_in(wanted.hidden & wanted.retiring)
    warnings = tuple(w for w in (skipped, twins, _DROP_LEFT if drop and drop_used else None) if w)
    ends = replace(overlap, record=record).ends(bundle)
    return Rotation(bundle, record, verified, closed_until, held, ends, warnings)
