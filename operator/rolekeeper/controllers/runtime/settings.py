"""What the operator was told. `rolekeeper run` fills it from flags and variables."""

from collections.abc import Sequence
from dataclasses import dataclass

from rolekeeper.api import names
from rolekeeper.trust.window import Window


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Durations are in seconds."""

    base_namespace: str = names.BASE_NAMESPACE
    role_quota: int = names.ROLE_QUOTA
    shard_grace: float = 60

    keycloak_workload: str = names.KEYCLOAK_WORKLOAD
    keycloak_container: str | None = None
    manage_workload: bool = True
    truststore_mount_path: str = "/opt/keycloak/conf/truststores/rolekeeper"
    ca_removal_grace: float = 120
    ca_overlap: float = 0
    restart_window: Window | None = None
    rollout_timeout: float = 600

    keycloak_url: str | None = None
    realm: str = names.REALM
    client: str = names.CLIENT
    redirect_uris: Sequence[str] = ()
    password_grants: bool = False
    keycloak_resync: float = 30
    console_url: str | None = None
