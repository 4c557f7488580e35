"""The kinds that we read or write, and where the API server keeps them."""

from dataclasses import dataclass
from urllib.parse import quote

from rolekeeper.api.names import IDENTITY_GROUP, ROLE_GROUP


@dataclass(frozen=True)
class Resource:
    group: str
    plural: str
    kind: str
    version: str = "v1"

    @property
    def api_version(self) -> str:
        return f"{self.group}/{self.version}" if self.group else self.version

    def path(self, namespace: str | None = None, name: str | None = None) -> str:
        parts = ["/apis" if self.group else "/api", self.api_version]
        if namespace is not None:
            parts += ["namespaces", quote(namespace, safe="")]
        parts.append(self.plural)
        if name is not None:
            parts.append(quote(name, safe=""))
        return "/".join(parts)


@dataclass(frozen=True)
class Selection:
    """Some objects of one kind: in a namespace or in all, narrowed on the server."""

    resource: Resource
    namespace: str | None = None
    name: str | None = None
    labels: str | None = None

    @property
    def path(self) -> str:
        return self.resource.path(self.namespace)

    @property
    def query(self) -> dict[str, str]:
        query = {}
        if self.name:
            query["fieldSelector"] = f"metadata.name={self.name}"
        if self.labels:
            query["labelSelector"] = self.labels
        return query

    def __str__(self) -> str:
        narrowed = self.name or self.labels
        return f"{self.resource.plural}/{narrowed}" if narrowed else self.resource.plural


ROLES = Resource(ROLE_GROUP, "roles", "Role")
CLUSTER_ROLES = Resource(ROLE_GROUP, "clusterroles", "ClusterRole")
USERS = Resource(IDENTITY_GROUP, "users", "User")
USER_GROUPS = Resource(IDENTITY_GROUP, "usergroups", "UserGroup")
FEDERATIONS = Resource(IDENTITY_GROUP, "federations", "Federation")
PASSWORD_POLICIES = Resource(IDENTITY_GROUP, "passwordpolicies", "PasswordPolicy")
CRDS = Resource("apiextensions.k8s.io", "customresourcedefinitions", "CustomResourceDefinition")
NAMESPACES = Resource("", "namespaces", "Namespace")
CONFIG_MAPS = Resource("", "configmaps", "ConfigMap")
SECRETS = Resource("", "secrets", "Secret")
EVENTS = Resource("", "events", "Event")
DEPLOYMENTS = Resource("apps", "deployments", "Deployment")
STATEFUL_SETS = Resource("apps", "statefulsets", "StatefulSet")
LEASES = Resource("coordination.k8s.io", "leases", "Lease")
ADMISSION_POLICIES = Resource(
    "admissionregistration.k8s.io", "validatingadmissionpolicies", "ValidatingAdmissionPolicy"
)
ADMISSION_BINDINGS = Resource(
    "admissionregistration.k8s.io", "validatingadmissionpolicybindings", "ValidatingAdmissionPolicyBinding"
)
