"""kopf's handlers: which resource wakes which job. Each gives the event to that job's informer."""
# fmt: off

from typing import Any

import kopf

from rolekeeper.controllers.jobs import Jobs
from rolekeeper.kube.informer import Informer
from rolekeeper.kube.kopf_operator import new_registry

# A kopf operator has one scope and one selector for each kind, and our RBAC names single Secrets.
# So there is one operator for all namespaces, and a few for the base namespace.
cluster, inputs, outputs, deployment, stateful_set = (new_registry() for _ in range(5))
identities, keycloak, credentials = (new_registry() for _ in range(3))  # apart, not to hold up the cache

# Roles and their bindings, to the rule cache. Its own ConfigMaps too, so that damage is repaired.
@kopf.on.event("core.eda.nokia.com/v1", "roles", registry=cluster)
def role(event: kopf.RawEvent, memo: Jobs, **_: Any) -> None:
    memo.cache.roles.take(event)

@kopf.on.event("core.eda.nokia.com/v1", "clusterroles", registry=cluster)
def cluster_role(event: kopf.RawEvent, memo: Jobs, **_: Any) -> None:
    memo.cache.cluster_roles.take(event)

@kopf.on.event("identity.rolekeeper.io/v1", "usergroups", registry=inputs)
def user_group(event: kopf.RawEvent, memo: Jobs, **_: Any) -> None:
    memo.cache.groups.take(event)  # memo.identity.groups shares this informer

@kopf.on.event("v1", "configmaps", registry=inputs)
def rule_cache(event: kopf.RawEvent, memo: Jobs, **_: Any) -> None:
    memo.cache.store.root.take(event)

@kopf.on.event("v1", "configmaps", registry=outputs)
def rule_cache_shard(event: kopf.RawEvent, memo: Jobs, **_: Any) -> None:
    memo.cache.store.shards.take(event)

# system-administrator, to the job that puts it back.
@kopf.on.event("core.eda.nokia.com/v1", "clusterroles", registry=inputs)
def system_administrator(event: kopf.RawEvent, memo: Jobs, **_: Any) -> None:
    memo.administrator.role.take(event)

# ldap-ca-secret, to the truststore and Keycloak's rolling restart.
@kopf.on.event("v1", "secrets", registry=inputs)
def ldap_ca_secret(event: kopf.RawEvent, memo: Jobs, **_: Any) -> None:
    memo.truststore.ca_secret.take(event)

@kopf.on.event("v1", "secrets", registry=outputs)
def keycloak_truststore(event: kopf.RawEvent, memo: Jobs, **_: Any) -> None:
    memo.truststore.secret.take(event)

@kopf.on.event("apps/v1", "deployments", registry=deployment)
@kopf.on.event("apps/v1", "statefulsets", registry=stateful_set)
def keycloak_workload(event: kopf.RawEvent, memo: Jobs, **_: Any) -> None:
    memo.truststore.workload.take(event)

# The identity kinds, to Keycloak.
@kopf.on.event("identity.rolekeeper.io/v1", "users", registry=identities)
def user(event: kopf.RawEvent, memo: Jobs, **_: Any) -> None:
    memo.identity.users.informer.take(event)

@kopf.on.event("identity.rolekeeper.io/v1", "federations", registry=identities)
def federation(event: kopf.RawEvent, memo: Jobs, **_: Any) -> None:
    memo.identity.federations.informer.take(event)

@kopf.on.event("identity.rolekeeper.io/v1", "passwordpolicies", registry=identities)
def password_policy(event: kopf.RawEvent, memo: Jobs, **_: Any) -> None:
    memo.identity.policies.informer.take(event)

@kopf.on.event("v1", "secrets", registry=keycloak)
def keycloak_admin_secret(event: kopf.RawEvent, memo: Jobs, **_: Any) -> None:
    memo.identity.admin_secret.take(event)

@kopf.on.event("v1", "configmaps", registry=keycloak)
def ledger(event: kopf.RawEvent, memo: Jobs, **_: Any) -> None:
    memo.identity.ledger.take(event)

@kopf.on.event("v1", "secrets", registry=credentials)
def password_secret(event: kopf.RawEvent, memo: Jobs, **_: Any) -> None:
    memo.identity.credentials.take(event)

# fmt: on


def informers_by_registry(jobs: Jobs) -> dict[kopf.OperatorRegistry, list[Informer[Any]]]:
    """The operators that run. Each informer's selection narrows its handler's watch on the server."""
    cache, truststore, identity = jobs.cache, jobs.truststore, jobs.identity
    running: dict[kopf.OperatorRegistry, list[Informer[Any]]] = {
        cluster: [cache.cluster_roles, cache.roles],
        inputs: [cache.groups, cache.store.root, jobs.administrator.role, truststore.ca_secret],
        outputs: [cache.store.shards, truststore.secret],
        identities: [identity.users.informer, identity.federations.informer, identity.policies.informer],
    }
    if jobs.settings.manage_workload:
        is_deployment = truststore.workload.selection.resource.kind == "Deployment"
        running[deployment if is_deployment else stateful_set] = [truststore.workload]
    if jobs.settings.keycloak_url:
        running |= {keycloak: [identity.admin_secret, identity.ledger], credentials: [identity.credentials]}
    return running
