"""The Secret `keycloak-truststore`: its files, and whose it is."""

import base64
import hashlib
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.serialization import NoEncryption, pkcs12
from cryptography.x509 import InvalidVersion

from rolekeeper.api.names import MANAGED_BY, MANAGER, TRUSTSTORE_SECRET, Json
from rolekeeper.api.text import brief
from rolekeeper.trust.bundle import EMPTY, Bundle, Certificate
from rolekeeper.trust.reader import Unreadable, read_certificates
from rolekeeper.trust.record import ANNOTATION, Record

PEM = "ca.pem"
PKCS12 = "truststore.p12"
(_MANAGED_BY_LABEL,) = MANAGED_BY
HAND_OVER = f"delete it, or label it {_MANAGED_BY_LABEL}={MANAGER}"


@dataclass(frozen=True)
class Store:
    record: Record
    bundle: Bundle | None  # None: the set that the record names is lost, and the files are left as found
    files: Mapping[str, bytes]
    verified: bool = False  # by the input or the workload, and not by its own record alone


def files_for(bundle: Bundle, known_pkcs12: bytes | None) -> dict[str, bytes]:
    """Each build of a PKCS#12 file differs, and others restart Keycloak on any change: reuse one."""
    if bundle == EMPTY:
        return {PEM: b""}  # the library writes no empty PKCS#12 file
    if known_pkcs12 and _read_pkcs12(known_pkcs12) == bundle.in_file_order:
        return {PEM: bundle.pem, PKCS12: known_pkcs12}
    # Java keeps one entry an alias, so the subject would not do.
    entries = [pkcs12.PKCS12Certificate(c.parsed, c.fingerprint.encode()) for c in bundle.in_file_order]
    return {PEM: bundle.pem, PKCS12: pkcs12.serialize_java_truststore(entries, NoEncryption())}


@lru_cache(maxsize=1)  # asked on every pass
def unstorable(bundle: Bundle) -> Certificate | None:
    """One that PKCS#12's stricter parser rejects: its file would look damaged, and be rewritten, for ever."""

    def survives(part: Bundle) -> bool:
        return _read_pkcs12(files_for(part, None)[PKCS12]) == part.in_file_order

    if survives(bundle):
        return None
    return next((c for c in bundle.certificates if not survives(Bundle((c,)))), bundle.certificates[0])


def pkcs12_hash(files: Mapping[str, bytes]) -> str | None:
    return hashlib.sha256(files[PKCS12]).hexdigest() if PKCS12 in files else None


def recover(files: Mapping[str, bytes], record: Record) -> Bundle | None:
    """The set that the record names, if either file still holds it."""
    bundle = next((bundle for bundle in _bundles_in(files) if bundle.digest == record.digest), None)
    retiring = {entry.fingerprint for entry in record.retiring or ()}
    return bundle and bundle.with_retiring(c for c in bundle.certificates if c.fingerprint in retiring)


def _bundles_in(files: Mapping[str, bytes]) -> Iterator[Bundle]:
    yield EMPTY
    with suppress(Unreadable):
        yield read_certificates(files.get(PEM, b"")).bundle
    yield Bundle.of(_read_pkcs12(files.get(PKCS12, b"")) or ())


def _read_pkcs12(data: bytes) -> list[Certificate] | None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # as in the reader
            content = pkcs12.load_pkcs12(data, None)
            certificates = [Certificate.of(entry.certificate) for entry in content.additional_certs]
    except (ValueError, TypeError, KeyError, InvalidVersion, UnsupportedAlgorithm):
        return None
    return None if content.key or content.cert else certificates


def other_owner(secret: Json, *, in_use: bool) -> str | None:
    """Why the Secret is not ours to write. Once `in_use`, losing our marks is only an edit."""
    meta = secret["metadata"]
    manager = (meta.get("labels") or {}).get(_MANAGED_BY_LABEL)
    if manager == MANAGER or ANNOTATION in (meta.get("annotations") or {}):
        return None
    if owners := meta.get("ownerReferences"):
        return "belongs to " + brief(f"{owners[0]['kind']} {owners[0]['name']}")
    if manager:
        return f"is managed by {manager}"
    return f"was not made by {MANAGER}" if secret.get("data") and not in_use else None


def secret_for(store: Store, namespace: str, found: Json | None) -> Json | None:
    """The Secret to write over the version found, or None if there is no difference."""
    if found is None and store.bundle is None:
        return None
    secret = found or {"metadata": {"namespace": namespace, "name": TRUSTSTORE_SECRET}, "type": "Opaque"}
    meta = secret["metadata"]
    labels = {**(meta.get("labels") or {}), **MANAGED_BY}
    annotations = {**(meta.get("annotations") or {}), ANNOTATION: store.record.dump()}
    wanted = {**secret, "metadata": {**meta, "labels": labels, "annotations": annotations}}
    if store.bundle is not None:
        wanted["data"] = {name: base64.b64encode(content).decode() for name, content in store.files.items()}
    return None if wanted == found else wanted
