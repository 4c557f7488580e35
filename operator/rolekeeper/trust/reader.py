"""Reads certificates in the forms that people paste.

The input can hold a private key, so no message quotes it. Whatever looks like a damaged
certificate refuses the whole input: skipping it would quietly withdraw a CA.
"""

import base64
import codecs
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.serialization import pkcs7

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.trust.bundle import Bundle, Certificate

# Within these, the PEM and the PKCS#12 file fit in one Secret together.
MAX_CERTIFICATES = 500
MAX_DER_BYTES = 300 * 1024
MAX_INPUT_BYTES = 1024 * 1024
_BASE64_LAYERS = 3

PRIVATE_KEY = "PRIVATE KEY"
_WANTED = {"CERTIFICATE", "X509 CERTIFICATE", "PKCS7", "CMS", "PKCS #7 SIGNED DATA"}
_SKIPPED = re.compile(r".*(PRIVATE KEY|PUBLIC KEY|PARAMETERS|CRL|CERTIFICATE REQUEST)")
_MARKER = re.compile(r"-----(BEGIN|END)\s([A-Z0-9#\s]{1,40})-----")
_REMAINS = re.compile(r"(BEGIN|END)\s(CERT|PKCS)|-----B(E|EG|EGI)?\s*\Z|-----BEGIN|MI[IG][A-Za-z0-9+/]{57}")
_BLANK = re.compile(r"[\s\u200b\ufeff]+")
_DER_START = re.compile(rb"\x30[\x80-\x84]|\x30.\x02\x01", re.DOTALL)
_DER_CERTIFICATE = re.compile(rb"\x30\x82..\x30(\x82..|\x81.)[\xa0\x02]", re.DOTALL)
_JAVA_KEYSTORES = (b"\xfe\xed\xfe\xed", b"\xce\xce\xce\xce")
_KEYSTORE = "a keystore (PKCS#12 or JKS) is not read: export its CAs as PEM"


class Unreadable(RolekeeperError):
    pass


@dataclass(frozen=True)
class Reading:
    bundle: Bundle
    skipped: frozenset[str]  # the kinds of block that were left out


Found = Iterator[Certificate | str]


def read_certificates(data: bytes) -> Reading:
    if len(data) > MAX_INPUT_BYTES:
        raise Unreadable(f"{len(data)} bytes are more than the limit of {MAX_INPUT_BYTES}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # real CAs have quirks, such as serial number 0, that Java accepts
        found = set(_anything(data, _BASE64_LAYERS))
    bundle = Bundle.of(item for item in found if isinstance(item, Certificate))
    skipped = frozenset(item for item in found if isinstance(item, str))
    count, size = len(bundle.certificates), sum(len(c.der) for c in bundle.certificates)
    if not count:
        raise Unreadable(f"no certificate, only: {', '.join(sorted(skipped)).lower() or 'an empty list'}")
    if count > MAX_CERTIFICATES:
        raise Unreadable(f"{count} certificates are more than the limit of {MAX_CERTIFICATES}")
    if size > MAX_DER_BYTES:
        raise Unreadable(f"the certificates take {size} bytes as DER, more than the limit of {MAX_DER_BYTES}")
    return Reading(bundle, skipped)


def _anything(data: bytes, layers: int) -> Found:
    if data.startswith(_JAVA_KEYSTORES):
        raise Unreadable(_KEYSTORE)
    if _DER_START.match(data):
        yield from _der(data)
        return
    if binary := _DER_CERTIFICATE.search(data):
        raise Unreadable(f"byte {binary.start()}: a DER certificate follows text: convert it to PEM")
    text = _text(data)
    if not _BLANK.sub("", text):
        raise Unreadable("it is empty (to withdraw the trust, delete the Secret)")
    if "-----" in text or re.search(r"(BEGIN|END)\sCERT", text):
        yield from _pem(text)
    elif layers and (inner := _base64(text)):
        try:
            yield from _anything(inner, layers - 1)
        except Unreadable as error:
            prefix = "after decoding base64: "
            raise Unreadable(prefix + str(error).removeprefix(prefix)) from None
    else:
        raise Unreadable("no certificate: expected PEM (-----BEGIN CERTIFICATE-----), DER or PKCS#7")


def _text(data: bytes) -> str:
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # PEM is ASCII, so dropping NULs also reads UTF-32, and UTF-16 that has no mark.
    text = data.decode("utf-16" if wide else "utf-8", "replace").replace("\0", "")
    text = re.sub(r"\r\n?", "\n", text)
    # Escapes left by JSON or a shell. They become spaces, so that line numbers stay the user's.
    return re.sub(r"\\{1,4}[nrt]", " ", text).replace("\\/", "/")


def _base64(text: str) -> bytes | None:
    compact = _BLANK.sub("", text)
    try:  # in pieces, since joined files have padding in the middle
        return b"".join(base64.b64decode(p, validate=True) for p in re.findall(r"[^=]+=*", compact))
    except ValueError:
        return None


def _pem(text: str) -> Found:
    def refuse(position: int, why: str) -> Unreadable:
        line = text.count("\n", 0, position) + 1
        return Unreadable(f"line {line}: {why}")

    def check_between(start: int, stop: int) -> None:
        if remains := _REMAINS.search(text, start, stop):
            raise refuse(remains.start(), "a block is cut off, or its -----BEGIN line is damaged")

    markers, position = _MARKER.finditer(text), 0
    for begin in markers:
        check_between(position, begin.start())
        label, end = " ".join(begin[2].split()), next(markers, None)
        if begin[1] == "END":
            raise refuse(begin.start(), f"END {label} has no BEGIN line: the start is cut off")
        if end is None or end[1] != "END" or end[2].split() != label.split():
            raise refuse(begin.start(), f"BEGIN {label} has no matching END line: the block is cut off")
        try:
            yield from _block(label, text[begin.end() : end.start()])
        except Unreadable as error:
            raise refuse(begin.start(), str(error)) from None
        position = end.end()
    check_between(position, len(text))
    if not position:
        raise Unreadable("no certificate: there is no line -----BEGIN CERTIFICATE-----")


def _block(label: str, body: str) -> Found:
    if skipped := _SKIPPED.fullmatch(label):
        yield skipped[1]
    elif label not in _WANTED:
        raise Unreadable(f"a {label} block is not read: convert it to a plain CERTIFICATE (openssl x509)")
    elif der := _base64(body):
        yield from _der(der)
    else:
        raise Unreadable(f"the {label} block is not valid base64: characters are missing or were added")


def _der(data: bytes) -> Found:
    """One value after another. An editor may have added line ends."""
    for _ in range(2 * MAX_CERTIFICATES):  # leaves room for repeats and keys
        header, length = _lengths(data)
        if header + length > len(data):
            raise Unreadable(f"the certificate is cut off after {len(data)} of {header + length} bytes")
        yield from _value(data[: header + length], header)
        data = data[header + length :].lstrip()
        if not data:
            return
    raise Unreadable(f"there are more DER values than the limit of {MAX_CERTIFICATES} certificates")


def _lengths(data: bytes) -> tuple[int, int]:
    """Of the first value's header, and of its content."""
    if data[0] != 0x30 or len(data) < 2:
        raise Unreadable("there are bytes that are not part of a certificate")
    if data[1] == 0x80:  # BER's "until the end", which some PKCS#7 writers use
        return 2, len(data) - 2
    if data[1] < 0x80:
        return 2, data[1]
    header = 2 + min(data[1] - 0x80, 4)
    return header, int.from_bytes(data[2:header])


def _value(der: bytes, header: int) -> Found:
    first_field = der[header : header + 3]
    if first_field == b"\x02\x01\x03":  # each of these starts with its version
        raise Unreadable(_KEYSTORE)
    if first_field in (b"\x02\x01\x00", b"\x02\x01\x01"):
        yield PRIVATE_KEY
        return
    try:
        if first_field.startswith(b"\x06"):
            yield from map(Certificate.of, pkcs7.load_der_pkcs7_certificates(der))
        else:
            yield Certificate.of(x509.load_der_x509_certificate(der))
    except (ValueError, TypeError, KeyError, x509.InvalidVersion, UnsupportedAlgorithm):
        raise Unreadable("the content is damaged, or is not an X.509 certificate or PKCS#7 list") from None
