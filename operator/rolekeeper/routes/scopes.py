"""Which resources are judged with no namespace, whatever one a request gives them."""

from rolekeeper.api.names import IDENTITY_GROUP, ROLE_GROUP
from rolekeeper.rules.indexes import Plurals

_ALWAYS = {
    # ClusterRoles and Namespaces are stored in a namespace, but a Role there must not write itself one.
    ROLE_GROUP: {"clusterrole", "clusterroles", "namespace", "namespaces"},
    # Kubernetes' own unnamed group, which the discovery of /apis leaves out.
    "": {"namespace", "namespaces", "node", "nodes", "persistentvolume", "persistentvolumes"},
}


def is_cluster_wide(plurals: Plurals, group: str, name: str, *, is_kind: bool = False) -> bool:
    """`name` is a plural, or else a kind."""
    if group == IDENTITY_GROUP or name.lower() in _ALWAYS.get(group, ()):
        return True
    if not is_kind:
        return (group, name) in plurals.cluster_wide
    return any(
        (group, plural) in plurals.cluster_wide for plural in plurals.known.get((group, name.lower()), ())
    )
