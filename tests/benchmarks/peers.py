"""Other engines, given just the rules that can matter, parsed beforehand. They say what is allowed."""

import json
import re

import casbin
import cedarpy

_RANKS = {"read": "1", "readPropose": "2", "readWrite": "3", "none": "3"}  # a denial covers every level
_CASBIN_MODEL = """
[request_definition]
r = path, rank
[policy_definition]
p = path, rank, eft
[policy_effect]
e = some(where (p.eft == allow)) && !some(where (p.eft == deny))
[matchers]
m = covers(p.path, r.path) && r.rank <= p.rank
"""


class Cedar:
    def __init__(self, rules):
        self._policies = cedarpy.PolicySet.from_str("\n".join(map(_cedar_policy, rules)))
        self._entities = cedarpy.Entities.from_json_str("[]")

    def requests(self, questions):
        """Made before the clock starts."""
        return [
            {
                "principal": {"type": "User", "id": "u"},
                "action": {"type": "Action", "id": access},
                "resource": {"type": "Api", "id": "api"},
                "context": json.dumps(_cedar_context(target)),
            }
            for target, access in questions
        ]

    def singly(self, requests):
        return [cedarpy.is_authorized(r, self._policies, self._entities).allowed for r in requests]

    def in_a_batch(self, requests):
        return [r.allowed for r in cedarpy.is_authorized_batch(requests, self._policies, self._entities)]


def _cedar_context(target):
    if isinstance(target, str):
        return {"path": target}
    return dict(zip(("group", "version", "plural"), target, strict=True))


def _cedar_policy(rule):
    condition = _cedar_path(rule["path"]) if "path" in rule else _cedar_resource(rule)
    if rule["permissions"] == "none":
        return f"forbid (principal, action, resource) when {{ {condition} }};"
    action = 'action == Action::"read"' if rule["permissions"] == "read" else "action"
    return f"permit (principal, {action}, resource) when {{ {condition} }};"


def _cedar_path(path):
    """Cedar's `*` crosses separators."""
    if path.endswith("**"):
        return f'context.path like "{path[:-1]}" || context.path == "{path[:-3]}"'
    if path.endswith("*"):
        return f'context.path like "{path}" && !(context.path like "{path}{path[0]}*")'
    return f'context.path == "{path}"'


def _cedar_resource(rule):
    ((group, version),) = (text.split("/") for text in rule["apiGroups"])
    conditions = [f'context.group == "{group}"']
    if version != "*":
        conditions.append(f'context.version == "{version}"')
    if rule["resources"] != ["*"]:
        conditions.append(f"{json.dumps(rule['resources'])}.contains(context.plural)")
    return " && ".join(conditions)


class Casbin:
    """For URL rules. Its own path matchers build a pattern on every call, so it gets compiled ones."""

    def __init__(self, rules):
        model = casbin.Model()
        model.load_model_from_text(_CASBIN_MODEL)
        self._enforcer = casbin.Enforcer(model)
        patterns = {rule["path"]: _url_pattern(rule["path"]) for rule in rules}
        self._enforcer.add_function("covers", lambda rule, path: patterns[rule].fullmatch(path) is not None)
        for rule in rules:
            level = rule["permissions"]
            self._enforcer.add_policy(rule["path"], _RANKS[level], "deny" if level == "none" else "allow")

    def singly(self, questions):
        return [self._enforcer.enforce(path, _RANKS[access]) for path, access in questions]


def _url_pattern(path):
    return re.compile(re.escape(path).replace(r"/\*\*", "(?:/.*)?").replace(r"\*", "[^/]+"))
