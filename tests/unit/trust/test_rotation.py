"""Rotations against a clock that the test sets, with and without a restart before every pass."""

import json
from copy import deepcopy
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest
from cryptography.hazmat.primitives.serialization import pkcs12

from rolekeeper.trust.plan import plan
from rolekeeper.trust.reader import MAX_DER_BYTES
from rolekeeper.trust.record import ANNOTATION, load_record
from rolekeeper.trust.rotation import Keycloak, Pace
from rolekeeper.trust.source import data_of, read_source
from rolekeeper.trust.store import PEM, PKCS12, secret_for
from rolekeeper.trust.window import parse_window
from testbed import STORED
from testbed.certificates import make_ca

A, B, C, INTRUDER = (make_ca(name) for name in ("a", "b", "c", "intruder"))
HOUR, DAY = timedelta(hours=1), timedelta(days=1)
NOON = datetime(2026, 1, 5, 12, tzinfo=UTC)
NIGHT = NOON + 14 * HOUR
NIGHTLY = parse_window("02:00-04:00")
RECORDS = json.loads((STORED / "truststore-format-1.json").read_text())


class World:
    def __init__(self, *cas, window=None, forgets=True):
        self.pace, self.forgets = Pace(HOUR, window), forgets
        self.secret = self.remembered = self.drop = None
        self.keycloak, self.now, self.rollouts = Keycloak(), NOON, -1  # the first CA's is not counted
        self.give(*cas)

    def give(self, *cas, **how):
        self.input = b"".join(ca.pem for ca in cas)
        self.look(**how)

    def at(self, now, **how):
        self.now = now
        self.look(**how)

    def look(self, patch=True, settle=True):
        """Passes until nothing more is written."""
        self.told = set()
        for _ in range(5):
            before = (self.secret, self.keycloak)
            self._pass(patch)
            self.keycloak = replace(self.keycloak, settled=settle or self.keycloak.settled)
            if before == (self.secret, self.keycloak):
                return
        pytest.fail("the writes do not end")

    def _pass(self, patch):
        planned = plan(
            read_source({"ca": self.input}, self.now, self.drop) if self.input else None,
            self.secret,
            remembered=None if self.forgets else self.remembered,
            keycloak=self.keycloak,
            pace=self.pace,
            now=self.now,
            grace=timedelta(),
        )
        store, self.rotation = planned.store, planned.rotation
        self.told |= {notice.reason for notice in (planned.change, *self.rotation.warnings) if notice}
        self.secret, self.remembered = secret_for(store, "base", self.secret) or self.secret, store
        due = store.verified and not self.rotation.closed_until
        if patch and due and self.keycloak.digest != store.bundle.digest:
            self.keycloak = Keycloak(store.bundle.digest, mounted=True)
            self.rollouts += 1

    def check(self, *cas, rollouts):
        files = data_of(self.secret)
        assert (files[PEM], self.rollouts) == (b"".join(ca.pem for ca in cas), rollouts)
        entries = pkcs12.load_pkcs12(files[PKCS12], None).additional_certs if cas else []
        assert [entry.certificate for entry in entries] == [ca.certificate for ca in cas]


@pytest.fixture(params=[False, True], ids=["running", "restarting"])
def start(request):
    return lambda *cas, **how: World(*cas, forgets=request.param, **how)


def test_two_rollouts_and_the_overlap_counts_from_the_end_of_the_first(start):
    world = start(A, window=NIGHTLY)
    world.give(B)
    world.check(A, rollouts=0)
    assert (world.rotation.closed_until, len(world.rotation.held.certificates)) == (NIGHT, 2)
    world.at(NIGHT, settle=False)
    assert list(world.rotation.ends.values()) == [None]
    world.at(NIGHT + DAY)
    assert list(world.rotation.ends.values()) == [NIGHT + DAY + HOUR]
    world.at(NIGHT + DAY + HOUR - timedelta(seconds=1))
    world.check(A, B, rollouts=1)
    world.at(NIGHT + DAY + 2 * HOUR)  # over, but so is the window
    world.check(A, B, rollouts=1)
    world.at(NIGHT + 2 * DAY)
    world.check(B, rollouts=2)


def test_a_ca_that_returns_costs_no_rollout_and_loses_its_clock(start):
    world = start(A)
    world.give(B)
    world.now += HOUR / 2
    world.give(A)
    world.check(B, A, rollouts=1)
    assert world.told == set()
    world.give(B)
    world.at(NOON + HOUR)
    world.check(A, B, rollouts=1)


def test_a_ca_that_keycloak_never_had_does_not_retire(start):
    world = start(A)
    world.give(B, patch=False)
    world.give(C)
    world.check(A, C, rollouts=1)


def test_a_crash_before_the_patch_ends_no_other_overlap(start):
    world = start(A)
    world.give(B)
    world.now += HOUR
    world.give(C, patch=False)
    world.look()
    world.check(B, C, rollouts=2)


def test_the_current_twin_comes_last_and_going_back_restarts(start):
    newer, older = make_ca("twin", serial=1), make_ca("twin", serial=1, days=-30)
    world = start(newer)
    world.give(older)
    world.check(newer, older, rollouts=1)
    assert "DuplicateSerial" in world.told
    world.give(newer)
    world.check(newer, rollouts=2)


def test_dropping_overrides_the_window_once(start):
    world = start(A, window=NIGHTLY)
    world.drop = "true"
    world.give(A, B)  # removes nothing
    world.check(A, rollouts=0)
    world.give(B, patch=False)
    world.look()
    world.check(B, rollouts=1)
    assert "DropAnnotationLeft" in world.told
    world.give(C)
    world.check(B, rollouts=1)
    for world.drop in (None, "true"):
        world.look()
    world.check(C, rollouts=2)


def test_a_misspelt_drop_is_told():
    source = read_source({"ca": A.pem}, NOON, "yes")
    assert (source.drop, [warning.reason for warning in source.warnings]) == (False, ["InputIgnored"])


def test_refused_input_does_not_prolong_an_overlap(start):
    world = start(A)
    world.give(B)
    world.input = b"nonsense"
    world.at(NOON + HOUR)
    world.check(B, rollouts=2)


def test_a_withdrawal_and_the_next_ca_wait_for_nothing(start):
    world = start(A, window=NIGHTLY)
    world.give()
    world.check(rollouts=1)
    world.give(B)
    world.check(B, rollouts=2)


@pytest.mark.parametrize("window", [None, NIGHTLY], ids=["any time", "window"])
@pytest.mark.parametrize("refused_first", [False, True])
@pytest.mark.parametrize("forgery", ["current", "retiring", "unpatched"])
def test_a_forged_truststore_adds_no_retiring_ca(forgery, refused_first, window):
    forged = World(A) if forgery == "unpatched" else World(INTRUDER, A)
    if forgery == "retiring":
        forged.give(A)
    if forgery == "unpatched":
        forged.give(INTRUDER, A, patch=False)
    world = World(A, window=window, forgets=False)
    world.secret, world.remembered = deepcopy(forged.secret), None
    if refused_first:
        world.input = b"nonsense"
        world.look()
    world.give(A)
    world.check(A, rollouts=0)


def test_no_overlap_beyond_what_a_truststore_holds(start):
    old, new = (make_ca(name, padding=MAX_DER_BYTES // 2) for name in "xy")
    world = start(old)
    world.give(new)
    world.check(new, rollouts=1)
    assert "OverlapSkipped" in world.told


@pytest.mark.parametrize("name", RECORDS["records"])
def test_stored_records_are_read_whole(name):
    record = load_record(json.dumps(RECORDS["records"][name]))
    assert (json.loads(record.dump()), record.model_extra) == (RECORDS["records"][name], {})


@pytest.mark.parametrize(("name", "retiring"), [("plain", 0), ("rotating", 1)])
def test_a_stored_truststore_is_taken_over(name, retiring):
    record, world = RECORDS["records"][name], World(A)
    world.secret = {"metadata": {"annotations": {ANNOTATION: json.dumps(record)}}, "data": RECORDS["data"]}
    world.keycloak, world.input = Keycloak(RECORDS["workloadDigests"][name], mounted=True), b"nonsense"
    world.look(patch=False)
    assert (world.secret["data"], len(world.rotation.ends)) == (RECORDS["data"], retiring)
