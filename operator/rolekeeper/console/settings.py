"""What the console was told."""

from collections.abc import Sequence
from dataclasses import dataclass

from rolekeeper.authorizer.gate import Trust


@dataclass(frozen=True, kw_only=True)
class Settings:
    trust: Trust
    public_url: str
    keycloak_url: str
    realm: str
    keycloak_secret: str
    prevent_escalation: bool
    trusted_proxies: Sequence[str]
