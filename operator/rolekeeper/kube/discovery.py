"""The plural and the scope of each kind."""

from rolekeeper.kube.client import Kube, KubeError
from rolekeeper.kube.resources import Resource
from rolekeeper.rules.model import KindMap, Served

_AGGREGATED = "application/json;g=apidiscovery.k8s.io;v=v2;as=APIGroupDiscoveryList"


async def discover_kinds(kube: Kube) -> tuple[KindMap, set[str]]:
    """The kinds of every named group, and the groups whose server could not be asked."""
    answer = await kube.request("GET", "/apis", headers={"Accept": _AGGREGATED})
    if not answer.get("items"):
        raise KubeError(0, "the API server gave no aggregated discovery, which needs Kubernetes 1.30")
    kinds: dict[str, dict[str, Served]] = {}
    stale = set()
    for group in answer["items"]:
        name = group["metadata"]["name"]
        for version in group.get("versions", ()):
            if version.get("freshness") == "Stale":
                stale.add(name)
            for resource in version.get("resources", ()):
                if kind := (resource.get("responseKind") or {}).get("kind"):
                    served = Served(resource["resource"], resource.get("scope") == "Cluster")
                    kinds.setdefault(name, {}).setdefault(kind, served)
    return kinds, stale


async def is_missing(kube: Kube, resource: Resource) -> bool:
    """Whether the kind's CRD is surely not installed."""
    if "." not in resource.group or resource.group.endswith(".k8s.io"):
        return False
    kinds, stale = await discover_kinds(kube)
    return resource.group not in stale and resource.kind not in kinds.get(resource.group, {})
