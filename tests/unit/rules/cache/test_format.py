import json
from random import Random

import jsonschema
import pytest

from rolekeeper import Policy
from rolekeeper.api import roles as limits
from rolekeeper.rules.cache import packing
from rolekeeper.rules.cache.format import CacheError, read_index, read_part, shard_name, with_parts
from rolekeeper.rules.cache.packing import part_text
from rolekeeper.rules.model import RuleSet
from rolekeeper.rules.objects import compile_objects
from rolekeeper.rules.questions import parse_question
from testbed import ROOT, STORED, small_world
from testbed.roles import bulky, crd, resource, role, url, verdict

SCHEMA = json.loads((ROOT / "docs/reference/rule-cache.schema.json").read_text())
MANY = [bulky(f"lab:r{number}") for number in range(60)]


def pack(objects, **options):
    return packing.pack(compile_objects(objects, **options))


def unpack(packed):
    shards = [
        read_part(n, {"policy.json": part_text(packed.shards[n])}) for n in read_index(packed.root)["shards"]
    ]
    return with_parts(RuleSet(), [], shards or [read_part("rule-cache", packed.root)])


@pytest.mark.parametrize("filling", [[], MANY], ids=["inline", "sharded"])
def test_the_cache_fits_its_schema_and_answers_like_its_source(filling):
    random = Random(1)
    objects = [small_world.random_role(random, reference) for reference in small_world.REFERENCES]
    objects += [role("missing", url("/a", "none"), url("broken")), *filling]
    packed = pack(objects, kinds=small_world.KINDS)
    assert bool(packed.shards) == bool(filling)
    assert packed.root["index.json"] == json.dumps(read_index(packed.root), indent=1) + "\n"  # as released
    for text in (*packed.root.values(), *map(part_text, packed.shards.values())):
        jsonschema.validate(json.loads(text), SCHEMA)

    source, cached = Policy(compile_objects(objects, kinds=small_world.KINDS)), Policy(unpack(packed))
    for _ in range(500):
        question = parse_question(json.dumps(small_world.random_question(random)))
        assert question.put_to(cached.subject(question.roles)) == question.put_to(
            source.subject(question.roles)
        )


def test_order_spelling_and_descriptions_do_not_change_the_bytes():
    one = role("r", url("/a/", "Read"), url("/b"), resource("*/* a.io/v1", "x y x"), description="one")
    other = role("r", resource("a.io/v1 *", "y x"), url("/b"), url("/a"), url("/b"))
    assert pack([one, *MANY]).root == pack([*reversed(MANY), other]).root


def test_one_changed_role_rewrites_one_shard():
    before = pack(MANY).shards.keys()
    assert len(before) > 10
    for number in range(0, 60, 6):
        changed = [*MANY[:number], bulky(f"lab:r{number}", rules=59), *MANY[number + 1 :]]
        assert len(pack(changed).shards.keys() - before) == 1


def test_the_largest_role_fits_one_config_map():
    path = "/" + "\U0001f600" * (limits.MAX_RULE_TEXT // limits.MAX_PATH_RULES - 4)
    largest = role("r", *(url(f"{path}{number:03}") for number in range(limits.MAX_PATH_RULES)))
    packed = pack([largest])
    assert unpack(packed).roles["r"].error is None
    assert max(len(part_text(shard).encode()) for shard in packed.shards.values()) < 1_000_000


def test_damage_and_unknown_formats_are_refused():
    root = pack([role("r", url("/a"))]).root
    for damaged, why in [
        ({}, "index.json is missing"),
        ({**root, "index.json": "{"}, "index.json is damaged"),
        ({**root, "index.json": '{"format": 2}'}, "has format 2"),
        ({**root, "policy.json": root["policy.json"].replace('"read"', '"readWrite"')}, "match its digest"),
    ]:
        with pytest.raises(CacheError, match=why):
            read_index(damaged)
    with pytest.raises(CacheError, match="does not match its name"):
        read_part(shard_name("other"), root)


def test_format_1_as_first_released_still_opens():
    stored = json.loads((STORED / "rule-cache-format-1.json").read_text())
    assert read_index(stored)["shards"] == []
    subject = Policy(read_part("rule-cache", stored)).subject(["viewer", "lab:broken"])
    assert verdict(subject.url("/core/alarm/v2")) == "read"
    assert verdict(subject.url("/core/alarm/v2", "lab")) == "denied"
    assert verdict(subject.kind("a.io", "v1", "Policy")) == "readPropose"
    assert verdict(subject.table(".namespace.node")) == "read"


@pytest.mark.parametrize("filling", [[], MANY], ids=["inline", "sharded"])
def test_scopes_and_core_items_are_stored_whole(filling):
    racks = [crd(f"g{number}.io", "Rack", "racks", "Cluster") for number in range(20)]
    objects = [
        role("r", coreAccessItems=["fan/list", "disk/*"]),
        crd("g0.io", "Box", "boxes"),
        *racks,
        *filling,
    ]
    cached = unpack(pack(objects))
    assert cached.kinds == compile_objects(objects).kinds
    assert cached.kinds["g0.io"] == {"Rack": ("racks", True), "Box": ("boxes", False)}
    assert cached.roles["r"].core_items == ("disk/*", "fan/list")
