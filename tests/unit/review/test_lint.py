import json
import re
from random import Random

import pytest

from rolekeeper import Policy, files
from rolekeeper.api.names import ADMINISTRATOR, BASE_NAMESPACE
from rolekeeper.review.diff.changes import diff
from rolekeeper.review.lint import lint
from rolekeeper.rules.inventory import Inventory
from rolekeeper.rules.objects import compile_objects
from testbed.objects import identity
from testbed.roles import crd, resource, role, table, url
from testbed.small_world import KINDS, random_rule

CORE = "core.eda.nokia.com"
TABLES = ".namespace.resources.cr.a_io"
LDAP = {"url": "ldap://ldap.example.com", "userDN": "ou=people"}
FABRICS = crd("fabrics.eda.nokia.com", "Policy", "policys")
DENIER = role("d", url("/a/**", "none"))


def inventory(*objects, quota=10, kinds=None):
    return Inventory(files.parse([("f.json", json.dumps(objects).encode())]), BASE_NAMESPACE, quota, kinds)


def found(code, *objects, **options):
    return [finding for finding in lint(inventory(*objects, **options)) if finding.code == code]


def group(name, *roles, **spec):
    return identity("UserGroup", name, roles=list(roles), **spec)


def user(*groups, **spec):
    return identity("User", "u", groups=list(groups), **spec)


def with_metadata(obj, **fields):
    return {**obj, "metadata": {**obj["metadata"], **fields}}


def one(*rules):
    return [role("r", *rules)]


# The code, the objects, and part of the only such finding; or None if there must be none.
CASES = [
    ("invalid-field", one(url("/a/*/b")), "spec.urlRules[0].path: a wildcard must"),
    ("invalid-field", [role(ADMINISTRATOR, url("a"))], "must start with /"),
    ("invalid-field", [group("federations")], "spec.name: a local group"),
    ("invalid-field", [with_metadata(role("r"), labels={"a": 1})], "metadata.labels.a: must be text"),
    ("invalid-field", [with_metadata(role("r"), labels={"a": "b c"})], "up to 63"),
    ("invalid-field", [with_metadata(role("r"), annotations={"a b": ""})], "the key must"),
    ("invalid-field", [with_metadata(role("r"), labels={"a.io/b": ""}, annotations={"c": "d e"})], None),
    ("too-large", one(url("/" + "a" * 600)), "longer than 512"),
    ("over-quota", [role(f"r{n}") for n in range(11)], "over 10 ClusterRoles"),
    ("over-quota", [identity("Federation", f"f{n}", **LDAP) for n in range(6)], "oldest 5"),
    ("wrong-namespace", [with_metadata(role("r"), namespace="lab")], "is ignored"),
    ("wrong-namespace", [with_metadata(group("g"), namespace="lab")], "is ignored"),
    ("wrong-kind", [identity("Team", "t")], "no such kind"),
    ("weakened-administrator", [role(ADMINISTRATOR, url("/**"))], "full access"),
    ("conflicting-object", [group("g"), identity("UserGroup", "h", name="g")], "eda-system/g is for /g"),
    ("missing-role", [role("viewer"), group("g", "viewer", "veiwer")], "did you mean viewer?"),
    ("missing-role", [role("lab:viewer"), group("g", "viewer")], "did you mean lab:viewer?"),
    ("missing-role", [group("g", ADMINISTRATOR, "x", onMissingRole="Deny")], "denied everything"),
    ("missing-role", [with_metadata(role("lab:r"), namespace=None), group("g", "lab:r")], None),
    ("missing-group", [group("noc"), user("noc", "nocs", ADMINISTRATOR)], "did you mean noc?"),
    ("missing-federation", [identity("Federation", "corp", **LDAP), user(federation="crop")], "mean corp?"),
    ("missing-federation", [identity("Federation", "corp", **LDAP), group("g", federation="corp")], None),
    ("pointless-rule", one(url("/a"), url("/a/")), "spec.urlRules[1]: urlRules[0] (read on /a)"),
    ("pointless-rule", one(url("/a/b"), url("/a/*", "none")), "overrides"),
    ("pointless-rule", one(url("/a/b", "none"), url("/**", "readWrite")), None),
    ("pointless-rule", one(resource("*", "*"), table(f"{TABLES}.v1.box.**")), None),
    ("pointless-rule", one(url("/a"), url("/a/**"), table(".a"), table(".a.**")), None),
    ("pointless-rule", one(url("/"), url("/**")), None),
    ("pointless-rule", one(url("/a", "none"), url("/a/**", "none")), None),
    ("pointless-rule", one(url("/a"), url("/a/**", "none")), None),
    ("pointless-rule", one(url("/a/b"), url("/a/**")), "already covers"),
    ("pointless-rule", one(resource("a.io/v1", "x"), resource("a.io", "x")), "already covers"),
    ("subtree-denial", one(url("/a/**", "none"), url("/a")), "add a denial of /a"),
    ("subtree-denial", one(table(".a.b.**", "none")), "add a denial of .a.b"),
    ("subtree-denial", one(url("/a/**", "none"), url("/a", "none"), url("/b/**")), None),
    ("subtree-denial", one(url("/a/b/**", "none"), url("/a/*", "none")), None),
    ("subtree-denial", one(url("/**", "none"), table(".**", "none"), resource("*", "*", "none")), None),
    ("leaky-denial", one(resource("a.io/*", "boxes", "none"), table(".**")), f"{TABLES}.*.box,"),
    ("leaky-denial", one(resource("*", "boxes", "none"), table(f"{TABLES}.v2.box.spec")), "v2.box.spec"),
    ("leaky-denial", one(resource("a.io/*", "boxes", "none"), table(f"{TABLES}.v2.**")), "v2.box,"),
    ("leaky-denial", one(resource("a.io/*", "boxes", "none"), table(f"{TABLES}.v2.cup.**")), None),
    ("leaky-denial", one(resource("*", "*", "none"), table(".**"), table(".namespace.**", "none")), None),
    ("leaky-denial", one(resource("a.io/v1", "boxes", "none"), resource("*", "*")), "deny a.io/*"),
    ("leaky-denial", one(resource("a.io/v1", "boxes", "none"), resource("a.io/v2", "*")), None),
    ("leaky-denial", one(table(f"{TABLES}.v1.box.**", "none"), resource("*", "boxes")), "deny the resource"),
    ("leaky-denial", one(url("/a/*", "none"), url("/**")), "deny /a/**"),
    ("leaky-denial", [*one(url("/a", "none")), role("lab:w", url("/**")), group("g", "r", "lab:w")], "/g"),
    ("leaky-denial", [role("x:r", url("/a", "none")), role("y:r", url("/**")), group("g", "x:r", "y:r")],
     None),
    ("leaky-denial", [*one(url("/a", "none")), group("g", "r"), user("g", ADMINISTRATOR)], "user u can"),
    ("liftable-denial", [DENIER, group("g", "d")], "set onMissingRole"),
    ("liftable-denial", [DENIER, group("g", "d", onMissingRole="Deny")], None),
    ("denied-administrator", [DENIER, group("g", ADMINISTRATOR, "d")], "spec.roles[1]: urlRules[0]"),
    ("denied-administrator", [DENIER, group("g", "d"), user(ADMINISTRATOR, "g")], "out of /g"),
    ("denied-administrator", [group("g", ADMINISTRATOR, "x", onMissingRole="Deny")], "missing role x"),
    ("denied-administrator", [DENIER, group("g", "d"), user("g")], None),
    ("escalation", one(resource(f"{CORE}/*", "*", "readWrite")), "writing clusterroles, roles;"),
    ("escalation", one(resource("*", "usergroups", "readWrite")), "writing usergroups;"),
    ("escalation", [role("lab:r", resource("*", "*", "readWrite"), url("/**", "readWrite"))], "ing roles;"),
    ("escalation", one(resource("*", "*", "readPropose"), url("/**")), None),
    ("escalation", one(resource("*", "roles", "readWrite"), resource(f"{CORE}/v1", "*", "none")), None),
    ("escalation", one(url("/core/admin/groups/**", "readWrite")), "/core/admin/groups"),
    ("escalation", one(url("/**", "readWrite"), url("/core/admin/**", "none")), "ing /core/transaction/v2/r"),
    ("escalation", one(url("/core/transaction/v3/**", "readWrite")), "v3/restore"),
    ("escalation", one(url("/core/*", "readWrite"), url("/core/administer/**", "readWrite")), None),
    ("unknown-api-group", [FABRICS, *one(resource("fabric.eda.nokia.com/*", "x"))], "mean fabrics.eda"),
    ("unknown-api-group", [FABRICS, *one(resource(f"a.example.com/* {CORE}/*", "x"))], None),
    ("unknown-api-group", [crd(CORE, "Role", "roles"), *one(resource("x.eda.nokia.com/*", "x"))], None),
    ("unknown-resource", [FABRICS, *one(resource("fabrics.eda.nokia.com/*", "policies"))], "mean policys?"),
    ("unknown-resource", [FABRICS, *one(resource(f"fabrics.eda.nokia.com/* {CORE}/*", "toponodes"))], None),
    ("wildcard", one(url("/a/*"), resource("*", "boxes")), "1 more"),
    ("wildcard", one(url("/**", "none"), resource("a.io/*", "boxes")), None),
    ("wildcard", one(url("/core/httpproxy/v1/notes/**"), url("/apps/a.io/v1/_ui/*")), None),
    ("wildcard", one(url("/core/httpproxy/v1/**"), url("/apps/*")), "1 more"),
]  # fmt: skip


@pytest.mark.parametrize(("code", "objects", "expected"), CASES)
def test_finding(code, objects, expected):
    said = [f"{finding.field}: {finding.message}" for finding in found(code, *objects)]
    assert [expected in text for text in said] == ([True] if expected else []), said


def test_pointless_rules_can_all_go_and_no_path_rule_that_one_other_covers_stays():
    random, removed = Random(1), 0

    def changes(old, new, other):
        sides = (
            compile_objects([role("r", *rules), other, group("g", "r", "lab:o")], kinds=KINDS)
            for rules in (old, new)
        )
        return diff(*sides)

    for _ in range(150):
        rules = [random_rule(random) for _ in range(8)]
        other = role("lab:o", *(random_rule(random) for _ in range(4)))
        spec = role("r", *rules)["spec"]
        findings = found("pointless-rule", role("r", *rules))
        gone = {finding.path[1:] for finding in findings}
        staying = [(t, rule) for t in spec for n, rule in enumerate(spec[t]) if (t, n) not in gone]
        assert not changes(rules, staying, other), rules
        for finding in findings:
            rule_type, position = finding.path[1:]
            named = int(re.match(rf"{rule_type}\[(\d+)]", finding.message)[1])
            assert (rule_type, named) not in gone
            cover, rule = ((rule_type, spec[rule_type][n]) for n in (named, position))
            assert not changes([cover, rule], [cover], other), finding
        paths = [rule for rule in staying if rule[0] != "resourceRules"]
        if len(paths) > 1:
            pair = random.sample(paths, 2)
            kept, other_path = (rule["path"].rstrip("/") for _, rule in pair)
            beside_its_subtree = kept in (f"{other_path}/**", f"{other_path}.**")
            assert bool(changes(pair, pair[:1], role("lab:o"))) or beside_its_subtree, pair
        removed += len(gone)
    assert removed > 150


def test_every_way_round_a_denial_is_really_open():
    random, seen = Random(2), 0
    for _ in range(300):
        references = ["one", "two", "lab:one", "other:one"]
        roles = [role(name, *(random_rule(random) for _ in range(4))) for name in references]
        objects = [*roles, group("g", *random.sample(references, 3))]
        policy = Policy(compile_objects(objects, kinds=KINDS))
        for finding in found("leaky-denial", *objects, kinds=KINDS):
            holder, text, namespace, granter = re.match(
                r"(.*) can still read (.*?)(?: in (lab|other))?, by .* of (\S+);", finding.message
            ).groups()
            subject = policy.subject(groups=["g"]) if holder == "group /g" else policy.subject([granter])
            text = text.replace("*", "zz")
            if text[0] in "./":
                answer = (subject.url if text[0] == "/" else subject.table)(text, namespace)
            elif versions := re.fullmatch(r"(\S+) in other versions of (\S+)", text):
                answer = subject.resource(versions[2], "zz", versions[1], namespace)
            else:
                kind, api_group, version = re.search(r"(\S+) in ([^/]+)/?(.*)", text).groups()
                answer = subject.kind(api_group, version or "zz", kind, namespace)
            assert answer.allows("read"), finding.message
            seen += 1
    assert seen > 100
