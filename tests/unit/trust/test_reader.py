import json
import textwrap
from base64 import b64encode, encodebytes
from datetime import UTC, datetime

import pytest
from cryptography.hazmat.primitives.serialization import (
    BestAvailableEncryption,
    Encoding,
    NoEncryption,
    PrivateFormat,
    pkcs7,
    pkcs12,
)
from hypothesis import given, settings
from hypothesis import strategies as st

from rolekeeper.trust.reader import (
    MAX_CERTIFICATES,
    MAX_INPUT_BYTES,
    PRIVATE_KEY,
    Unreadable,
    read_certificates,
)
from rolekeeper.trust.source import read_source
from testbed.certificates import make_ca

A, B = make_ca("a"), make_ca("b")
PEM = A.pem + B.pem
TEXT = PEM.decode()
BOTH = [A.certificate, B.certificate]
KEY_DER = A.key.private_bytes(Encoding.DER, PrivateFormat.PKCS8, NoEncryption())
seeded = settings(max_examples=300, derandomize=True, database=None, deadline=None)


def ders(data):
    return [certificate.der for certificate in read_certificates(data).bundle.certificates]


def block(label, der):
    return b"-----BEGIN %s-----\n%s-----END %s-----\n" % (label, encodebytes(der), label)


def warnings_of(data):
    return {w.reason: w.message for w in read_source(data, datetime.now(UTC)).warnings}


FORMS = {
    "bundle": PEM,
    "reordered and repeated": B.pem + A.pem + B.pem,
    "CRLF": PEM.replace(b"\n", b"\r\n"),
    "CR": PEM.replace(b"\n", b"\r"),
    "BOMs of joined files": b"\xef\xbb\xbf" + A.pem + b"\xef\xbb\xbf" + B.pem,
    "UTF-16": TEXT.encode("utf-16"),
    "UTF-16 without a mark": TEXT.encode("utf-16-be"),
    "UTF-32": TEXT.encode("utf-32"),
    "text between": b"0 s:CN = Soci\xe9t\xe9\n# ----------\n" + A.pem + b"Bag Attributes\n" + B.pem + b"---",
    "indented": textwrap.indent(TEXT, "    ").encode(),
    "no-break spaces": TEXT.replace(" ", "\xa0").replace("\n", "\n\xa0").encode(),
    "literal backslash n": PEM.replace(b"\n", rb"\n"),
    "a JSON string": json.dumps(TEXT.replace("\n", "\r\n")).replace("/", r"\/").encode(),
    "folded by YAML": PEM.replace(b"\n", b" "),
    "no line ends": PEM.replace(b"\n", b""),
    "DER": A.der + B.der + b"\n",
    "PKCS#7 as DER": pkcs7.serialize_certificates(BOTH, Encoding.DER),
    "PKCS#7 as PEM": pkcs7.serialize_certificates(BOTH, Encoding.PEM),
    "PKCS#7 as Windows labels it": block(b"CERTIFICATE", pkcs7.serialize_certificates(BOTH, Encoding.DER)),
    "base64 twice": encodebytes(PEM),
    "base64 of each file": b64encode(A.pem) + b"\n" + b64encode(B.pem),
    "base64 of DER": b64encode(A.der + B.der),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_set(form):
    assert ders(FORMS[form]) == sorted([A.der, B.der])


REFUSALS = {
    "empty": (b" \n", "it is empty"),
    "a path": (b"/etc/ssl/ca.pem", "expected PEM"),
    "end cut off": (b"\n\n" + A.pem[:-40], "line 3: BEGIN CERTIFICATE has no matching END"),
    "cut off among good ones": (A.pem[:200] + b"\n" + B.pem, "line 1: BEGIN CERTIFICATE has no matching END"),
    "start cut off": (A.pem[-60:] + B.pem, "has no BEGIN line"),
    "no markers among good ones": (B.pem + b64encode(A.der), "a block is cut off"),
    "typographic dashes": (A.pem + B.pem.replace(b"-----", "\u2014\u2014-".encode()), "line is damaged"),
    "a line lost": (A.pem + block(b"CERTIFICATE", B.der[:-48]), "cut off after"),
    "not base64": (A.pem + B.pem.replace(b"MI", b"M*", 1), "not valid base64"),
    "not a certificate": (A.pem + block(b"CERTIFICATE", b"\x30\x03abc"), "not an X.509 certificate"),
    "DER cut off": (A.der[:100], f"cut off after 100 of {len(A.der)} bytes"),
    "DER after PEM": (A.pem + B.der, "a DER certificate follows text"),
    "PEM after DER": (A.der + B.pem, "not part of a certificate"),
    "cut off inside base64": (b64encode(PEM[:-40]), "after decoding base64: line"),
    "trust settings": (A.pem + block(b"TRUSTED CERTIFICATE", B.der), "convert it to a plain CERTIFICATE"),
    "a key alone": (A.key_pem, "only: private key"),
    "a DER key alone": (KEY_DER, "only: private key"),
    "PKCS#12": (pkcs12.serialize_key_and_certificates(None, None, None, BOTH, NoEncryption()), "keystore"),
    "JKS": (b"\xfe\xed\xfe\xed\0\0\0\2", "keystore"),
    "endless DER": (A.der * 1001, "more DER values than the limit"),
    "too long": (PEM + b" " * MAX_INPUT_BYTES, f"limit of {MAX_INPUT_BYTES}"),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_a_refusal_says_what_is_wrong(case):
    data, cause = REFUSALS[case]
    with pytest.raises(Unreadable, match=cause):
        read_certificates(data)


def test_no_cut_inside_a_block_drops_a_ca_quietly():
    for length in range(len(A.pem + b"-----B"), len(PEM.rstrip())):
        with pytest.raises(Unreadable):
            read_certificates(PEM[:length])


def test_the_limits():
    many = [make_ca(str(number)).pem for number in range(MAX_CERTIFICATES + 1)]
    assert len(ders(b"".join(many[1:]))) == MAX_CERTIFICATES
    with pytest.raises(Unreadable, match="501 certificates are more than the limit of 500"):
        read_certificates(b"".join(many))
    with pytest.raises(Unreadable, match="as DER, more than the limit of 307200"):
        read_certificates(b"".join(make_ca("large", padding=60_000).pem for _ in range(6)))


@seeded
@given(st.sampled_from(list(FORMS)), st.integers(0, 1500), st.integers(0, 3), st.binary(max_size=3))
def test_damage_gives_a_bundle_or_a_reason(form, position, lost, added):
    data = FORMS[form][:position] + added + FORMS[form][position + lost :]
    source = read_source({"ca": data}, datetime.now(UTC))
    assert (source.bundle is None) == bool(source.error)


@pytest.mark.parametrize(
    "data",
    [
        A.key_pem + A.pem,
        b64encode(A.pem + A.key_pem),
        A.der + KEY_DER,
        A.key.private_bytes(Encoding.PEM, PrivateFormat.TraditionalOpenSSL, BestAvailableEncryption(b"x"))
        + A.pem,
    ],
    ids=["PEM", "base64", "DER", "encrypted"],
)
def test_a_private_key_is_left_out_with_a_warning(data):
    reading = read_certificates(data)
    assert (reading.bundle.pem, reading.skipped) == (A.pem, {PRIVATE_KEY})
    assert warnings_of({"ca": data}).keys() == {"PrivateKey"}


def test_a_cut_off_key_is_warned_of_and_not_quoted():
    source = read_source({"ca": A.pem + A.key_pem[:-30]}, datetime.now(UTC))
    assert "BEGIN PRIVATE KEY has no matching END" in source.error
    assert [w.reason for w in source.warnings] == ["PrivateKey"]
    assert A.key_pem.decode().splitlines()[1][:12] not in repr(source)


def test_a_certificate_that_would_spoil_the_pkcs12_file_is_refused():
    bad_issuer = B.der.replace(b"\x0c\x01b", b"\x0c\x01\xff", 1)  # not UTF-8
    error = read_source({"ca": A.der + bad_issuer}, datetime.now(UTC)).error
    assert "the certificate CN=b" in error
    assert error.endswith("is damaged")


def test_the_keys_of_the_secret():
    now = datetime.now(UTC)
    assert read_source({"ca.crt": A.pem}, now).bundle.pem == A.pem
    assert read_source({"ca.crt": B.pem, "ca": A.pem}, now).bundle.pem == A.pem
    assert "ca.crt is ignored" in warnings_of({"ca.crt": B.pem, "ca": A.pem})["InputIgnored"]
    assert "no key ca or ca.crt (it has: ca.pem)" in read_source({"ca.pem": A.pem}, now).error


def test_doubtful_certificates_are_trusted_with_a_warning():
    twins = [make_ca("twin", serial=1), make_ca("twin", serial=1), make_ca("twin", serial=2)]
    data = {"ca": b"".join(c.pem for c in (make_ca("old", days=-1), A.issue("ldap.example"), *twins))}
    found = warnings_of(data)
    assert len(ders(data["ca"])) == 5
    assert "CN=old" in found["CertificateExpired"]
    assert "CN=ldap.example" in found["NotACA"]
    assert found["DuplicateSerial"].count("CN=twin") == 1
    assert warnings_of({"ca": PEM}) == {}


def test_a_subject_cannot_forge_a_log_line_or_drive_a_terminal():
    (certificate,) = read_certificates(make_ca("é\n\x1b[2J\u202e").pem).bundle.certificates
    assert certificate.subject == r"CN=é\n\x1b[2J\u202e"


def test_a_tls_secret_is_not_told_to_remove_the_key_that_it_must_have():
    issued = {"ca.crt": A.pem, "tls.crt": A.pem, "tls.key": A.key_pem, "tls-combined.pem": A.key_pem + A.pem}
    assert warnings_of(issued) == {}
    assert warnings_of(issued | {"ca.crt": A.pem + A.key_pem}).keys() == {"PrivateKey"}
    assert warnings_of({"ca": A.pem, "tls.key": A.key_pem}).keys() == {"PrivateKey"}
