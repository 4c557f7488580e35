"""Decides what the truststore should hold now."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

from rolekeeper.api.names import CA_SECRET, TRUSTSTORE_SECRET, Json
from rolekeeper.trust.bundle import EMPTY, Bundle, changes
from rolekeeper.trust.notice import Notice
from rolekeeper.trust.record import ANNOTATION, Record, UnknownFormat, load_record
from rolekeeper.trust.rotation import Keycloak, Pace, Rotation, rotate
from rolekeeper.trust.source import Source, data_of
from rolekeeper.trust.store import (
    HAND_OVER,
    PKCS12,
    Store,
    files_for,
    other_owner,
    pkcs12_hash,
    recover,
)

REPAIRED = "TruststoreRepaired"


@dataclass(frozen=True)
class Plan:
    store: Store | None = None  # None: write nothing, and leave the workload alone
    change: Notice | None = None  # what writing it does
    problem: Notice | None = None  # needs a person
    withdraw_at: datetime | None = None
    rotation: Rotation | None = None


def plan(
    source: Source | None,
    found: Json | None,
    *,
    remembered: Store | None,
    keycloak: Keycloak,
    pace: Pace,
    now: datetime,
    grace: timedelta,
) -> Plan:
    """`found` is the truststore Secret as it is, and `remembered` as this process last left it."""
    in_use = bool(remembered or keycloak.digest)
    if found and (owner := other_owner(found, in_use=in_use)):
        conflict = Notice("TruststoreConflict", f"{TRUSTSTORE_SECRET} {owner}: {HAND_OVER}")
        return Plan(problem=conflict if source or in_use else None)
    try:
        stored = _stored(found, keycloak.digest)
    except UnknownFormat as error:
        return Plan(problem=Notice("UnknownFormat", str(error)))

    last = remembered if remembered and remembered.bundle else _with_clock(stored, remembered)
    bundle, missing_since = _choose(source, last, now, grace)
    problem = _problem(source, last)
    if bundle is None and last is None:
        return Plan(problem=problem)

    rotation = rotate(bundle, source, last, keycloak, pace, now) if bundle else None
    store = _build(rotation, last, stored, missing_since)
    files = data_of(found) if found else None
    if found and found.get("immutable") and bundle and store.files != files:
        return Plan(problem=Notice("TruststoreConflict", f"{TRUSTSTORE_SECRET} is immutable: delete it"))
    return Plan(
        store, _change(last, store, files), problem, missing_since and missing_since + grace, rotation
    )


def _stored(found: Json | None, workload_digest: str | None) -> Store | None:
    """What the cluster says we last wrote. The workload's digest stands in for a lost record."""
    annotations = (found["metadata"].get("annotations") if found else None) or {}
    record = load_record(annotations.get(ANNOTATION))
    files = data_of(found) if found else {}
    if record is None and workload_digest:
        record = Record(digest=workload_digest)
    if record is None and found and (annotations.get(ANNOTATION) or files):
        record = Record(digest="unknown")  # ours, but nothing vouches for its content
    return Store(record, recover(files, record), files) if record else None


def _with_clock(stored: Store | None, remembered: Store | None) -> Store | None:
    """A lost truststore has no annotation in which to count the grace period."""
    return (
        replace(stored, record=remembered.record) if stored and remembered and not stored.bundle else stored
    )


def _choose(
    source: Source | None, last: Store | None, now: datetime, grace: timedelta
) -> tuple[Bundle | None, datetime | None]:
    """The current CAs, and since when they have outlived their source."""
    kept = last.bundle.current if last and last.bundle else None
    if source:
        return source.bundle or kept, None
    if last is None or kept == EMPTY:
        return kept, None
    since = min(last.record.missing_since or now, now).astimezone(UTC)
    return (EMPTY, None) if now - since >= grace else (kept, since)


def _problem(source: Source | None, last: Store | None) -> Notice | None:
    if not (source and source.error):
        return None
    if last and last.bundle is None:
        lost = f"{TRUSTSTORE_SECRET} was changed or deleted, and cannot be rebuilt until this is fixed"
        return Notice("TruststoreLost", f"{lost}: {source.error}")
    kept = "; the last good truststore is kept" if last and last.bundle != EMPTY else ""
    return Notice("InvalidCA", source.error + kept)


def _build(
    rotation: Rotation | None, last: Store | None, stored: Store | None, missing_since: datetime | None
) -> Store:
    record = rotation.record if rotation else last.record if last else Record(digest="")
    record = record.model_copy(update={"missing_since": missing_since})
    if rotation is None:
        return Store(record, None, {})
    bundle = rotation.bundle
    # The hash catches a file with the right certificates that Java would not read as trusted.
    intact = (
        known.files.get(PKCS12)
        for known in (last, stored)
        if known and known.bundle == bundle and known.record.pkcs12_sha256 in (None, pkcs12_hash(known.files))
    )
    files = files_for(bundle, next(intact, None))
    record = record.model_copy(update={"digest": bundle.digest, "pkcs12_sha256": pkcs12_hash(files)})
    return Store(record, bundle, files, rotation.verified)


def _change(last: Store | None, store: Store, files: dict[str, bytes] | None) -> Notice | None:
    if store.bundle is None:
        return None
    if last and last.record.digest == store.record.digest:
        what = "deleted" if files is None else "edited"
        repaired = Notice(REPAIRED, f"{TRUSTSTORE_SECRET} was {what}, and has been restored")
        reordered = last.bundle and last.bundle.in_file_order != store.bundle.in_file_order
        return None if files == store.files or (reordered and files == last.files) else repaired
    if store.bundle == EMPTY:
        return Notice("TrustWithdrawn", f"{CA_SECRET} is gone, so its CAs are no longer trusted")
    return Notice("TrustChanged", changes((last and last.bundle) or EMPTY, store.bundle))
