"""What `ldap-ca-secret` asks us to trust, and what its author should hear about it."""

import base64
import warnings
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime

from cryptography import x509

from rolekeeper.api.names import CA_SECRET, Json
from rolekeeper.trust.bundle import Bundle, Certificate, some_of
from rolekeeper.trust.notice import Notice
from rolekeeper.trust.reader import PRIVATE_KEY, Unreadable, read_certificates
from rolekeeper.trust.store import unstorable

DROP = "rolekeeper.io/drop-previous-ca"
_KEYS = ("ca", "ca.crt")
# A TLS Secret must have its key, and cert-manager would put it back. We never read these.
_TLS_KEYS = ("tls.key", "tls-combined.pem")


@dataclass(frozen=True)
class Source:
    """Either a bundle or the reason why there is none."""

    bundle: Bundle | None
    error: str | None
    warnings: tuple[Notice, ...]
    drop: bool = False


def data_of(secret: Json) -> dict[str, bytes]:
    return {key: base64.b64decode(value or "") for key, value in (secret.get("data") or {}).items()}


def read_source(data: Mapping[str, bytes], now: datetime, drop: str | None = None) -> Source:
    """`drop` is the value of that annotation."""
    keys = [key for key in _KEYS if key in data]
    bundle, error, skipped = None, None, frozenset[str]()
    if not keys:
        error = f"{CA_SECRET} has no key ca or ca.crt (it has: {some_of(data) or 'none'})"
    else:
        try:
            reading = read_certificates(data[keys[0]])
            if damaged := unstorable(reading.bundle):
                raise Unreadable(f"the certificate {damaged} is damaged")
            bundle, skipped = reading.bundle, reading.skipped
        except Unreadable as unreadable:
            error = f"{CA_SECRET}, key {keys[0]}: {unreadable}"

    notices = list(_doubts(bundle, now)) if bundle else []
    removable = [value for key, value in data.items() if not (key in _TLS_KEYS and "tls.crt" in data)]
    if PRIVATE_KEY in skipped or any(b"PRIVATE KEY-----" in value for value in removable):
        message = f"{CA_SECRET} holds a private key, which is not needed and was not copied: remove it"
        notices.append(Notice("PrivateKey", message))
    if others := skipped - {PRIVATE_KEY}:
        notices.append(Notice("InputIgnored", f"left out what is not a certificate: {some_of(others)}"))
    if len({data[key] for key in keys}) > 1:
        notices.append(Notice("InputIgnored", "the key ca.crt is ignored, because there is a key ca"))
    if drop not in (None, "true", "false"):
        notices.append(Notice("InputIgnored", f'the annotation {DROP} is ignored: write "true"'))
    return Source(bundle, error, tuple(notices), drop == "true")


def _doubts(bundle: Bundle, now: datetime) -> Iterator[Notice]:
    """These are trusted all the same: the author may know better."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # as in the reader
        leaves = [c for c in bundle.certificates if not _is_ca(c)]
    if expired := [f"{c} on {c.expires:%Y-%m-%d}" for c in bundle.certificates if c.expires <= now]:
        yield Notice("CertificateExpired", f"expired: {some_of(expired)}")
    if leaves:
        yield Notice("NotACA", f"not a CA, so the trust ends when the server renews it: {some_of(leaves)}")
    if twins := twins_in(bundle.hidden):
        yield twins


def twins_in(hidden: Collection[Certificate]) -> Notice | None:
    if not hidden:
        return None
    return Notice(
        "DuplicateSerial",
        "of CAs with the same subject and serial number Keycloak keeps one, "
        f"so it will ignore {some_of(hidden)}: reissue with another serial number",
    )


def _is_ca(certificate: Certificate) -> bool:
    parsed = certificate.parsed
    try:
        return parsed.extensions.get_extension_for_class(x509.BasicConstraints).value.ca
    except x509.ExtensionNotFound:
        return parsed.version is x509.Version.v1 and parsed.subject == parsed.issuer
    except (ValueError, TypeError, KeyError, x509.DuplicateExtension, x509.UnsupportedGeneralNameType):
        return True  # we cannot tell, and Java reads extensions less strictly
