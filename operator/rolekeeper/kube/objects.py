"""The cluster's roles and identity resources, in the form that the file reader gives."""

from rolekeeper.files import Document, Sources
from rolekeeper.kube.client import Kube, KubeError
from rolekeeper.kube.discovery import discover_kinds, is_missing
from rolekeeper.kube.resources import (
    CLUSTER_ROLES,
    FEDERATIONS,
    PASSWORD_POLICIES,
    ROLES,
    USER_GROUPS,
    USERS,
    Selection,
)
from rolekeeper.rules.inventory import Inventory


async def read_inventory(kube: Kube, base_namespace: str, role_quota: int) -> Inventory:
    identities = (USER_GROUPS, USERS, FEDERATIONS, PASSWORD_POLICIES)
    sources = Sources()
    for selection in (
        Selection(CLUSTER_ROLES),
        Selection(ROLES),
        *(Selection(r, base_namespace) for r in identities),
    ):
        try:
            objects = await kube.list(selection)
        except KubeError as error:
            if error.status == 404 and await is_missing(kube, selection.resource):
                continue
            raise
        for obj in objects:
            place = f"{obj['kind']} {obj['metadata']['namespace']}/{obj['metadata']['name']}"
            sources.documents.append(Document(obj, place, (0, None)))
    kinds, _ = await discover_kinds(kube)
    return Inventory(sources, base_namespace, role_quota, kinds)
