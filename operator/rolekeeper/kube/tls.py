"""TLS that accepts what kubectl accepts."""

import os
import ssl
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path


@lru_cache(maxsize=4)  # aiohttp keeps connections for as long as the context is the same object
def tls_context(
    authority: bytes, certificate: bytes = b"", key: bytes = b"", verify: bool = True
) -> ssl.SSLContext:
    """With no `authority`, the system's CAs. Raises ValueError."""
    # Not the default context, which from Python 3.13 refuses a CA without key identifiers.
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # an intermediate CA will do
    if not verify:
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    elif not authority:
        context.load_default_certs()
    else:
        try:
            context.load_verify_locations(cadata=authority.decode("ascii", "ignore"))
        except (ssl.SSLError, ValueError):
            raise ValueError("the certificate authority is no certificate in PEM") from None
    if certificate:
        try:
            with _as_file(certificate + b"\n" + key) as path:
                context.load_cert_chain(path, password="")  # or OpenSSL would prompt for one
        except ssl.SSLError:
            raise ValueError("the client certificate and key are no pair in unencrypted PEM") from None
    return context


@contextmanager
def _as_file(secret: bytes) -> Iterator[str]:
    """`ssl` reads keys only from files. On Linux this one is on no disk, which may be read-only."""
    if hasattr(os, "memfd_create"):
        with os.fdopen(os.memfd_create("key"), "wb", buffering=0) as file:
            file.write(secret)
            yield f"/proc/self/fd/{file.fileno()}"
    else:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "key")
            path.write_bytes(secret)
            yield str(path)
