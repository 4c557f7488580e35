"""Writing and reading the cache one change at a time, against doing it anew."""

from random import Random

import pytest

from rolekeeper import Policy
from rolekeeper.controllers.roles.compilation import Compilation
from rolekeeper.controllers.roles.compiled import compiled
from rolekeeper.rules.cache import packing
from rolekeeper.rules.cache.format import CacheError, read_part, with_parts
from rolekeeper.rules.cache.packing import Entry, Packer, pack, part_text
from rolekeeper.rules.model import RuleSet
from rolekeeper.rules.objects import compile_objects
from rolekeeper.rules.policy import successor
from testbed.objects import identity
from testbed.roles import bulky, crd, role, url

QUOTA = 12


def test_any_changes_give_the_cache_of_the_roles_that_are_left(monkeypatch):
    monkeypatch.setattr(packing, "INLINE_BYTES", 40_000)
    random, packer, present = Random(16), Packer(), {}
    compilation, shards, read, seen = Compilation(packer, QUOTA), {}, RuleSet(), set()
    for entry in packing.entries_of(RuleSet(groups=compile_objects([]).groups)):
        packer.add(entry)
    for step in range(120):
        removed, added = [], []
        for reference in random.sample([f"{ns}r{n}" for ns in ("", "lab:") for n in range(16)], 3):
            removed += [present.pop(reference)[1]] if reference in present else []
            if random.random() < (0.9 if step % 60 < 35 else 0.05):
                obj = (
                    bulky(reference, rules=random.randrange(20, 40))
                    if step % 7
                    else role(reference, url("x"))
                )
                obj["metadata"]["creationTimestamp"] = f"2026-{random.randrange(1000):03}"
                present[reference] = obj, compiled(obj, "eda-system")
                added.append(present[reference][1])
        compilation.update(removed, added)
        packed, roles = packer.packed(), compilation.snapshot()
        anew = compile_objects([obj for obj, _ in present.values()], role_quota=QUOTA)
        assert packed.root == pack(anew).root
        assert set(roles.references) == anew.roles.keys()
        failing = {name for name, (_, one) in present.items() if roles.outcome_of(one).reason != "Compiled"}
        assert (failing, roles.failing) == ({n for n, r in anew.roles.items() if r.error}, len(failing))
        assert not any(map(roles.outcome_of, removed))
        seen.add((bool(packed.shards), bool(roles.over_quota)))

        now = {
            name: shards.get(name) or read_part(name, {"policy.json": part_text(entries)})
            for name, entries in packed.shards.items()
        }
        gone, new = [shards[n] for n in shards.keys() - now], [now[n] for n in now.keys() - shards]
        shards, read = now, with_parts(read, gone, new)
        assert read == with_parts(RuleSet(), [], list(now.values()))
    assert seen >= {(False, False), (True, False), (True, True)}


def test_a_key_in_two_shards_is_refused():
    shard = RuleSet(compile_objects([role("deny", url("/a", "none"))]).roles)
    whole = with_parts(RuleSet(), [], [shard])
    with pytest.raises(CacheError, match="two of its shards have"):
        with_parts(whole, [], [shard])
    assert with_parts(whole, [shard], [shard]) == whole == shard


def test_shards_grow_once_there_are_many():
    packer = Packer()
    for number in range(20_000):
        packer.add(Entry("roles", key := f"r{number}", key, 5000, number / 20_000))
    assert len(packer.packed().shards) == 2048  # and not 4,096


def test_a_later_policy_keeps_only_the_subjects_that_are_as_they_were():
    def rules(*more, path="/b", bound="a"):
        group = identity("UserGroup", "noc", roles=[bound])
        return compile_objects([role("a", url("/a")), role("b", url(path)), group, *more])

    first = Policy(rules())
    a, b, noc = first.subject(["a"]), first.subject(["b"]), first.subject(groups=["noc"])
    second = successor(first, rules(path="/c", bound="b"))
    assert second.subject(["a"]) is a
    for subject in (second.subject(["b"]), second.subject(groups=["noc"])):
        assert [subject.url(path).access for path in ("/a", "/b", "/c")] == ["none", "none", "read"]
    assert (first.subject(["b"]), first.subject(groups=["noc"])) == (b, noc)
    assert successor(first, rules(crd("a.io", "Box", "boxes"))).subject(["a"]) is not a
