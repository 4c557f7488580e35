"""The set that Keycloak was given.

Whoever can edit the truststore can forge its record too. The digest in the Pod template is the second
witness: only a set that matches it may be kept beyond what `ldap-ca-secret` asks for.
"""

import base64
from contextlib import suppress

from rolekeeper.trust.bundle import Bundle
from rolekeeper.trust.reader import Unreadable, read_certificates
from rolekeeper.trust.record import Difference
from rolekeeper.trust.store import Store

_MAX_REMOVED_BYTES = 64 * 1024  # all of an object's annotations share 256 KiB


def running_set(store: Store | None, workload_digest: str | None) -> Bundle | None:
    """None if the store cannot show which set has that digest."""
    if not (store and store.bundle):
        return None
    bundle, difference = store.bundle, store.record.unpatched
    if difference and bundle.digest != workload_digest:
        added = set(difference.added)
        certificates = [c for c in bundle.certificates if c.fingerprint not in added]
        with suppress(Unreadable):
            certificates += read_certificates(difference.removed.encode(errors="replace")).bundle.certificates
        bundle = Bundle.of(certificates)
    return bundle if bundle.digest == workload_digest else None


def difference(running: Bundle | None, bundle: Bundle) -> Difference | None:
    """What lets `running_set` work after a crash between writing the Secret and patching the workload."""
    if running is None or running == bundle:
        return None
    before, after = set(running.certificates), set(bundle.certificates)
    removed = b"".join(c.der for c in sorted(before - after))
    if len(removed) > _MAX_REMOVED_BYTES:
        return None
    added = tuple(sorted(c.fingerprint for c in after - before))
    return Difference(added=added, removed=base64.b64encode(removed).decode())
