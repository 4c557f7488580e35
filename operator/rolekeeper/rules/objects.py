"""From a whole set of Kubernetes objects to a rule set."""

from collections.abc import Iterable

from rolekeeper.api.claims import claim_of, created_at
from rolekeeper.api.groups import UserGroupSpec
from rolekeeper.api.names import (
    ADMINISTRATOR,
    BASE_NAMESPACE,
    IDENTITY_API_VERSION,
    ROLE_API_VERSION,
    ROLE_QUOTA,
    Json,
)
from rolekeeper.rules.bindings import bindings_of
from rolekeeper.rules.compiler import administrator, beyond_quota, compile_role, reference_of
from rolekeeper.rules.model import KindMap, Role, RuleSet, Served


def is_role(obj: Json) -> bool:
    return bool(obj["apiVersion"] == ROLE_API_VERSION and obj["kind"] in ("Role", "ClusterRole"))


def is_group(obj: Json) -> bool:
    return bool(obj["apiVersion"] == IDENTITY_API_VERSION and obj["kind"] == "UserGroup")


def compile_objects(
    objects: Iterable[Json],
    *,
    base_namespace: str = BASE_NAMESPACE,
    role_quota: int = ROLE_QUOTA,
    kinds: KindMap | None = None,
) -> RuleSet:
    """CRDs among the objects add to `kinds`."""
    roles: dict[str, Role] = {}
    groups: list[Json] = []
    created: dict[str, str] = {}
    all_kinds = {group: dict(plurals) for group, plurals in (kinds or {}).items()}
    for obj in objects:
        if is_role(obj) and (reference := reference_of(obj, base_namespace)):
            roles[reference] = compile_role(reference, obj.get("spec"))
            created[reference] = created_at(obj)
        elif is_group(obj) and obj["metadata"]["namespace"] == base_namespace:
            groups.append(obj)
        elif obj["kind"] == "CustomResourceDefinition":
            match spec := obj.get("spec") or {}:
                case {"group": str(group), "names": {"kind": str(kind), "plural": str(plural)}}:
                    all_kinds.setdefault(group, {})[kind] = Served(plural, spec.get("scope") == "Cluster")
    roles.update((role.reference, role) for role in beyond_quota(created, role_quota))
    roles[ADMINISTRATOR] = administrator()
    claims = (claim_of(UserGroupSpec, obj) for obj in groups)
    return RuleSet(roles, bindings_of(claims), all_kinds)
