"""Which CAs stay trusted for a while after they have left `ldap-ca-secret`."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from rolekeeper.trust.bundle import Bundle, Certificate, some_of
from rolekeeper.trust.notice import Notice
from rolekeeper.trust.reader import MAX_CERTIFICATES, MAX_DER_BYTES
from rolekeeper.trust.record import Record, Retiring


@dataclass(frozen=True)
class Overlap:
    length: timedelta
    record: Record
    now: datetime

    def around(self, current: Bundle, before: Bundle, vouched: Bundle) -> tuple[Bundle, Notice | None]:
        """`current` with the CAs that retire beside it, or alone and why."""
        leaving = (set(before.certificates) & set(vouched.certificates)) - set(current.certificates)
        staying = {c for c in leaving if self.now - (self._since(c) or self.now) < self.length}
        both = Bundle.of([*current.certificates, *staying]).with_retiring(staying)
        if (
            len(both.certificates) > MAX_CERTIFICATES
            or sum(len(c.der) for c in both.certificates) > MAX_DER_BYTES
        ):
            message = (
                f"no overlap for {some_of(staying)}: old and new together are too many for one truststore"
            )
            return current, Notice("OverlapSkipped", message)
        if both == before and both.hidden != before.hidden:
            # Twins changed places. Keycloak must load that, and only another set restarts it.
            staying -= both.hidden
            both = Bundle.of([*current.certificates, *staying]).with_retiring(staying)
        return both, None

    def clocks(self, bundle: Bundle, current: Bundle, *, loaded: bool) -> tuple[Retiring, ...]:
        """One starts once every Pod has `loaded` the bundle, and is reset when its CA returns."""
        known = {entry.fingerprint: entry for entry in self.record.retiring or ()}
        start, back = self.now if loaded else None, set(current.certificates)
        return tuple(
            known.get(c.fingerprint, Retiring(fingerprint=c.fingerprint)).model_copy(
                update={"since": None if c in back else self._since(c) or start}
            )
            for c in sorted(bundle.retiring)
        )

    def ends(self, bundle: Bundle) -> dict[Certificate, datetime | None]:
        """None: its clock has not started."""
        return {c: (since := self._since(c)) and since + self.length for c in bundle.retiring}

    def _since(self, certificate: Certificate) -> datetime | None:
        fingerprint = certificate.fingerprint
        since = next((e.since for e in self.record.retiring or () if e.fingerprint == fingerprint), None)
        return since and min(since, self.now).astimezone(UTC)
