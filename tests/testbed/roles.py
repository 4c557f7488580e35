"""Short ways to write roles and questions."""

from rolekeeper import Policy
from rolekeeper.api.names import BASE_NAMESPACE, ROLE_API_VERSION
from rolekeeper.rules.objects import compile_objects


def role(reference, *rules, **spec):
    """A ClusterRole for `name`, a Role for `namespace:name`."""
    namespace, _, name = reference.rpartition(":")
    for rule_type, rule in rules:
        spec.setdefault(rule_type, []).append(rule)
    return {
        "apiVersion": ROLE_API_VERSION,
        "kind": "Role" if namespace else "ClusterRole",
        "metadata": {"name": name, "namespace": namespace or BASE_NAMESPACE},
        "spec": spec,
    }


def url(path, level="read"):
    return "urlRules", {"path": path, "permissions": level}


def table(path, level="read"):
    return "tableRules", {"path": path, "permissions": level}


def resource(groups, resources, level="read"):
    """`groups` and `resources` are separated by spaces."""
    return "resourceRules", {
        "apiGroups": groups.split(),
        "resources": resources.split(),
        "permissions": level,
    }


def bulky(reference, rules=60):
    """About 100 bytes a rule, for filling shards."""
    return role(reference, *(url(f"/{reference}/{'x' * 40}/{number}/**") for number in range(rules)))


def crd(group, kind, plural, scope="Namespaced"):
    version = {
        "name": "v1",
        "served": True,
        "storage": True,
        "schema": {"openAPIV3Schema": {"type": "object"}},
    }
    return {
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {"name": f"{plural}.{group}"},
        "spec": {
            "group": group,
            "scope": scope,
            "names": {"kind": kind, "plural": plural},
            "versions": [version],
        },
    }


def policy_of(*objects, **options):
    return Policy(compile_objects(objects, **options))


def verdict(permission):
    """The level, or `denied`, or `refused`."""
    return "refused" if permission.error else "denied" if permission.denied else permission.access
