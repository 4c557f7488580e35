import hashlib
import json
import subprocess
from base64 import b64encode
from datetime import UTC, datetime, timedelta

import pytest
from cryptography.hazmat.primitives.serialization import NoEncryption, pkcs12

from rolekeeper.api.names import MANAGED_BY
from rolekeeper.trust.bundle import EMPTY, Bundle, Certificate
from rolekeeper.trust.plan import plan
from rolekeeper.trust.reader import MAX_CERTIFICATES, MAX_DER_BYTES, read_certificates
from rolekeeper.trust.record import ANNOTATION, load_record
from rolekeeper.trust.rotation import Keycloak, Pace
from rolekeeper.trust.source import data_of, read_source
from rolekeeper.trust.store import PEM, PKCS12, files_for, secret_for
from testbed.certificates import make_ca
from testbed.packages import program

A, B, INTRUDER = make_ca("a"), make_ca("b"), make_ca("intruder")
CUT_OFF = B.pem[:100]
GRACE = timedelta(minutes=2)


class World:
    """Feeds each plan's result to the next, as the controller does."""

    def __init__(self, ca=None):
        self.secret = self.remembered = self.workload_digest = None
        self.now = datetime.now(UTC)
        self.look(ca)

    def look(self, ca):
        planned = plan(
            None if ca is None else read_source({"ca": ca}, self.now),
            self.secret,
            remembered=self.remembered,
            keycloak=Keycloak(self.workload_digest),
            pace=Pace(),
            now=self.now,
            grace=GRACE,
        )
        self.written = planned.store and secret_for(planned.store, "base", self.secret)
        self.secret = self.written or self.secret
        self.remembered = planned.store or self.remembered
        if planned.store and planned.store.bundle:
            self.workload_digest = planned.store.bundle.digest
        return planned

    def restart(self):
        self.remembered = None

    def edit(self, files):
        self.secret["data"].update({name: b64encode(content).decode() for name, content in files.items()})

    @property
    def files(self):
        return data_of(self.secret)


def files_of(*cas):
    return files_for(read_certificates(b"".join(ca.pem for ca in cas)).bundle, None)


def test_the_digest_is_over_the_sorted_der():
    expected = hashlib.sha256(b"".join(sorted([A.der, B.der]))).hexdigest()
    assert World(A.pem + B.pem).workload_digest == f"sha256:{expected}"


@pytest.mark.parametrize("ca", [None, CUT_OFF], ids=["absent", "unreadable"])
def test_nothing_is_made_before_the_first_ca(ca):
    assert World(ca).secret is None


def test_the_same_set_writes_nothing_even_after_a_restart():
    world = World(A.pem + B.pem)
    world.restart()
    assert world.look(B.der + A.der + B.der).change is None
    assert world.written is None
    message = world.look(B.pem + INTRUDER.pem).change.message
    assert "added CN=intruder" in message
    assert "removed CN=a" in message


DAMAGE = {
    "another CA": lambda world: world.edit(files_of(INTRUDER)),
    "an extra file": lambda world: world.edit({"more.pem": INTRUDER.pem}),
    "emptied": lambda world: world.secret.pop("data"),
    "deleted": lambda world: setattr(world, "secret", None),
    "forged with its record": lambda world: setattr(world, "secret", World(INTRUDER.pem).secret),
    "stripped": lambda world: world.secret.update(metadata={}, data={PEM: b64encode(INTRUDER.pem).decode()}),
}


@pytest.mark.parametrize("ca", [A.pem, CUT_OFF, None], ids=["readable", "unreadable", "absent"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_is_repaired_byte_for_byte(damage, ca):
    world = World(A.pem)
    files, digest = world.files, world.workload_digest
    DAMAGE[damage](world)
    assert world.look(ca).change.reason == "TruststoreRepaired"
    assert (world.files, world.workload_digest) == (files, digest)


@pytest.mark.parametrize("damaged", [PEM, PKCS12])
@pytest.mark.parametrize("record", [None, "{", '{"format": 1}'])
def test_after_a_restart_either_file_restores_the_other(damaged, record):
    world = World(A.pem)
    before = world.files
    world.restart()
    world.edit({damaged: files_of(INTRUDER)[damaged]})
    if record:
        world.secret["metadata"]["annotations"][ANNOTATION] = record
    assert world.look(CUT_OFF).problem.reason == "InvalidCA"
    assert world.files[PEM] == A.pem
    (entry,) = pkcs12.load_pkcs12(world.files[PKCS12], None).additional_certs
    assert entry.certificate == A.certificate
    assert (world.files[PKCS12] == before[PKCS12]) == (damaged == PEM)


def test_a_pkcs12_file_without_javas_trust_mark_is_damage():
    world = World(A.pem)
    world.restart()
    plain = pkcs12.serialize_key_and_certificates(None, None, None, [A.certificate], NoEncryption())
    world.edit({PKCS12: plain})
    world.look(A.pem)
    assert world.files[PKCS12] != plain


def test_tampered_content_never_becomes_the_last_good_set():
    world = World(A.pem)
    world.restart()
    world.edit(files_of(INTRUDER))
    for _ in range(2):
        planned = world.look(CUT_OFF)
        assert (planned.problem.reason, planned.store.bundle, world.written) == ("TruststoreLost", None, None)
    assert world.look(A.pem).change.reason == "TruststoreRepaired"


def test_the_grace_period_survives_a_restart_and_ends_in_an_empty_file():
    world = World(A.pem)
    deadline = world.look(None).withdraw_at
    assert deadline == world.now + GRACE
    world.restart()
    world.now = deadline - timedelta(seconds=1)
    assert (world.look(None).withdraw_at, world.files[PEM]) == (deadline, A.pem)
    world.now = deadline
    assert world.look(None).change.reason == "TrustWithdrawn"
    assert (world.files, world.workload_digest) == ({PEM: b""}, EMPTY.digest)
    assert (world.look(None).change, world.written) == (None, None)


def test_a_return_resets_the_grace_period():
    world = World(A.pem)
    world.look(None)
    world.look(CUT_OFF)
    world.now += 2 * GRACE
    assert world.look(None).withdraw_at == world.now + GRACE


def test_trust_is_withdrawn_when_both_secrets_went_during_downtime():
    world = World(A.pem)
    world.restart()
    world.secret = None
    world.now = world.look(None).withdraw_at
    assert world.secret is None
    world.look(None)
    assert world.workload_digest == EMPTY.digest


@pytest.mark.parametrize(
    ("metadata", "why"),
    [
        ({}, "was not made by rolekeeper"),
        ({"labels": dict.fromkeys(MANAGED_BY, "Helm")}, "is managed by Helm"),
        ({"ownerReferences": [{"kind": "Bundle", "name": "corp"}]}, "belongs to Bundle corp"),
    ],
)
def test_someone_elses_secret_is_left_until_it_is_handed_over(metadata, why):
    world = World()
    world.secret = {"metadata": metadata, "data": {"theirs": "eA=="}}
    assert world.look(None).problem is None
    assert why in world.look(A.pem).problem.message
    assert world.written is None
    world.secret["metadata"] = {**metadata, "labels": MANAGED_BY}
    world.look(A.pem)
    assert world.files.keys() == {PEM, PKCS12}


def test_an_immutable_truststore_stalls_a_change():
    world = World(A.pem)
    world.secret["immutable"] = True
    assert "immutable" in world.look(B.pem).problem.message


def test_an_unknown_format_is_never_overwritten():
    world = World(A.pem)
    world.secret["metadata"]["annotations"][ANNOTATION] = '{"format": 2}'
    assert (world.look(B.pem).problem.reason, world.written) == ("UnknownFormat", None)


def test_format_1_stays_readable_and_carries_later_fields():
    stored = {
        "format": 1,
        "digest": "sha256:00",
        "pkcs12Sha256": "11",
        "missingSince": "2026-01-02T03:04:05Z",
        "rollout": {"since": "2026-01-02T03:00:00Z"},
        "later": [1],
    }
    record = load_record(json.dumps(stored))
    assert (record.missing_since - record.rollout.since).seconds == 245
    assert record.pkcs12_sha256 == "11"
    assert json.loads(record.dump()) == stored


def test_the_largest_bundle_fits_in_a_secret():
    padding = MAX_DER_BYTES // MAX_CERTIFICATES - len(A.der) - 20
    files = files_of(*(make_ca("a", padding=padding) for _ in range(MAX_CERTIFICATES)))
    assert MAX_DER_BYTES * 2 < sum(map(len, files.values())) < 1024 * 1024


def test_keytool_lists_the_certificates(tmp_path):
    cas = [A, B, make_ca("a")]
    (tmp_path / PKCS12).write_bytes(files_of(*cas)[PKCS12])
    command = [program("keytool"), "-J-Duser.language=en", "-list", "-storepass", ""]
    command += ["-keystore", tmp_path / PKCS12]
    listing = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert listing.count("trustedCertEntry") == 3
    for ca in cas:
        assert hashlib.sha256(ca.der).digest().hex(":").upper() in listing


def test_of_twin_cas_the_newer_comes_last_in_both_files():
    old, new = make_ca("twin", serial=1, days=-30, padding=500), make_ca("twin", serial=1)
    files = files_for(Bundle.of(Certificate.of(ca.certificate) for ca in (new, old)), None)
    assert files["ca.pem"] == old.pem + new.pem
    assert (
        pkcs12.load_pkcs12(files["truststore.p12"], None).additional_certs[-1].certificate == new.certificate
    )
