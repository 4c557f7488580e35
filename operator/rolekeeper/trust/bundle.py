"""A set of trusted certificates, and the digest that names it."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field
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

    @classmethod
    def of(cls, certificates: Iterable[Certificate]) -> "Bundle":
        return cls(tuple(sorted(set(certificates))))

    @property
    def digest(self) -> str:
        """Changing how this is computed would restart Keycloak on upgrade. DER needs no separator."""
        return "sha256:" + hashlib.sha256(b"".join(c.der for c in self.certificates)).hexdigest()

    @property
    def oldest_first(self) -> list[Certificate]:
        """The order of the files: of two CAs with one subject and serial number, Keycloak keeps the last."""
        return sorted(self.certificates, key=lambda c: (c.parsed.not_valid_before_utc, c.expires))

    @property
    def pem(self) -> bytes:
        return b"".join(c.parsed.public_bytes(Encoding.PEM) for c in self.oldest_first)

    def __str__(self) -> str:
        if not self.certificates:
            return "no CA"
        first = min(self.certificates, key=lambda c: c.expires)
        if len(self.certificates) == 1:
            return f"{first} until {first.expires:%Y-%m-%d}"
        return f"{len(self.certificates)} CAs, of which {first} expires first, on {first.expires:%Y-%m-%d}"


EMPTY = Bundle()


def some_of(things: Iterable[object]) -> str:
    names = sorted(map(str, things))
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return "; ".join(names[:_NAMED]) + more
