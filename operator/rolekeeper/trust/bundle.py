"""A set of trusted certificates, and the digest that names it."""

import hashlib
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from rolekeeper.api.text import brief

_NAMED = 3


@dataclass(frozen=True, order=True)
class Certificate:
    der: bytes = field(repr=False)
    subject: str = field(compare=False)  # fit for a log line or a terminal
    expires: datetime = field(compare=False)
    parsed: x509.Certificate = field(compare=False, repr=False)

    @classmethod
    def of(cls, parsed: x509.Certificate) -> "Certificate":
        subject = brief(parsed.subject.rfc4514_string()) or "(no subject)"
        return cls(parsed.public_bytes(Encoding.DER), subject, parsed.not_valid_after_utc, parsed)

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(self.der).hexdigest()

    def __str__(self) -> str:
        # A renewed CA keeps its subject, so the subject alone would not tell the two apart.
        return f"{self.subject} ({self.fingerprint[:8]})"


@dataclass(frozen=True)
class Bundle:
    certificates: tuple[Certificate, ...] = ()
    retiring: frozenset[Certificate] = field(default=frozenset(), compare=False)  # some of those

    @classmethod
    def of(cls, certificates: Iterable[Certificate]) -> "Bundle":
        return cls(tuple(sorted(set(certificates))))

    def with_retiring(self, retiring: Iterable[Certificate]) -> "Bundle":
        return replace(self, retiring=frozenset(retiring))

    @property
    def current(self) -> "Bundle":
        return Bundle(tuple(c for c in self.certificates if c not in self.retiring))

    @property
    def digest(self) -> str:
        """Changing how this is computed would restart Keycloak on upgrade. DER needs no separator."""
        return "sha256:" + hashlib.sha256(b"".join(c.der for c in self.certificates)).hexdigest()

    @property
    def in_file_order(self) -> list[Certificate]:
        """Retiring first, then by age: of CAs with one subject and serial number, Keycloak keeps the last."""
        return sorted(
            self.certificates,
            key=lambda c: (c not in self.retiring, c.parsed.not_valid_before_utc, c.expires),
        )

    @property
    def hidden(self) -> set[Certificate]:
        """Those that Keycloak ignores for a later twin."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # as in the reader
            kept = {(c.parsed.subject, c.parsed.serial_number): c for c in self.in_file_order}
        return set(self.certificates) - set(kept.values())

    @property
    def pem(self) -> bytes:
        return b"".join(c.parsed.public_bytes(Encoding.PEM) for c in self.in_file_order)

    def __str__(self) -> str:
        if not self.certificates:
            return "no CA"
        first = min(self.certificates, key=lambda c: c.expires)
        if len(self.certificates) == 1:
            return f"{first} until {first.expires:%Y-%m-%d}"
        return f"{len(self.certificates)} CAs, of which {first} expires first, on {first.expires:%Y-%m-%d}"


EMPTY = Bundle()


def changes(before: Bundle, after: Bundle) -> str:
    old, new = set(before.certificates), set(after.certificates)
    verbs = (("added", new - old), ("removed", old - new))
    return ", ".join(f"{verb} {some_of(which)}" for verb, which in verbs if which)


def some_of(things: Iterable[object]) -> str:
    names = sorted(map(str, things))
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return "; ".join(names[:_NAMED]) + more
