"""Random roles and questions over so few names that they often collide."""

from rolekeeper.rules.model import Served
from testbed.roles import resource, role, table, url

KINDS = {"a.io": {"Policy": Served("policys")}}
REFERENCES = ["one", "two", "lab:one", "lab:three", "eda-system:one"]
NAMESPACES = [None, "lab", "eda-system", "other"]
GROUPS = ["*", "*/*", "a.io/*", "a.io/v1", "b.io", "b.io/*", "b.io/v2"]
PLURALS = ["*", "policys", "policies", "boxes", "box", "chassis"]
TABLE_STARTS = [
    [],
    ["namespace"],
    ["namespace", "apps", "cr"],
    ["namespace", "apps", "cr", "a_io"],
    ["namespace", "apps", "cr", "a_io", "v1", "policy"],
    ["namespace", "node", "normal", "b_io", "v2", "policy"],
    ["namespace", "resources", "cr", "b_io", "v1", "box"],
]


def _segments(random):
    return random.choices("ab", k=random.randrange(3))


def _level(random, *grants):
    return random.choice(["none", "None"] if random.random() < 0.2 else grants)


def random_rule(random):
    ending = random.choice([[], ["*"], ["**"]])
    match random.randrange(3):
        case 0:
            path = "/" + "/".join(_segments(random) + ending)
            slash = "/" if path != "/" and random.random() < 0.1 else ""
            return url(path + slash, _level(random, "read", "Read", "readWrite", "readwrite"))
        case 1:
            segments = random.choice(TABLE_STARTS) + _segments(random) + ending
            return table("." + ".".join(segments or ["a"]), _level(random, "read", "Read"))
    groups, plurals = (" ".join(random.sample(names, random.randint(1, 2))) for names in (GROUPS, PLURALS))
    return resource(groups, plurals, _level(random, "read", "readPropose", "readpropose", "ReadWrite"))


def random_role(random, reference):
    return role(reference, *(random_rule(random) for _ in range(random.randrange(7))))


def random_question(random):
    question = {"roles": random.sample([*REFERENCES, "missing"], 3), "namespace": random.choice(NAMESPACES)}
    where = {"group": random.choice(["a.io", "b.io", "c.io"]), "version": random.choice(["v1", "v2"])}
    tail = _segments(random) + random.choices("abc", k=random.randrange(2))
    match random.randrange(4):
        case 0:
            return {**question, "type": "url", "path": "/" + "/".join(tail)}
        case 1:
            segments = random.choice(TABLE_STARTS) + tail
            return {**question, "type": "table", "path": "." + ".".join(segments or ["a"])}
        case 2:
            return {**question, "type": "gvr", "gvr": {**where, "resource": random.choice(PLURALS[1:])}}
    return {**question, "type": "gvk", "gvk": {**where, "kind": random.choice(["Policy", "Box", "Chassis"])}}
