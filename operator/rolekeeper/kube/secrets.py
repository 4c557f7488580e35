"""Text from Secrets."""

import base64
from dataclasses import dataclass, field

from rolekeeper.api.claims import SecretKey
from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.names import CREDENTIAL_LABEL, TRUSTSTORE_SECRET, Json
from rolekeeper.kube.client import Kube
from rolekeeper.kube.resources import SECRETS


class MissingSecret(RolekeeperError):
    """It may still come."""


class UnusableSecret(RolekeeperError):
    pass


@dataclass(frozen=True)
class Credential:
    value: str = field(repr=False)
    version: str  # changes when the value may have, and tells nothing of it


async def read_secret(kube: Kube, namespace: str, name: str) -> dict[str, str]:
    secret = await _get(kube, namespace, name)
    return {key: _text(secret, key) for key in secret.get("data") or {}}


async def read_credential(kube: Kube, namespace: str, reference: SecretKey, purpose: str) -> Credential:
    """Only from a Secret labelled for that purpose, or a Federation could send any Secret to any server."""
    secret = await _get(kube, namespace, reference.name)
    meta = secret["metadata"]
    if (meta.get("labels") or {}).get(CREDENTIAL_LABEL) != purpose:
        raise UnusableSecret(f"the Secret {reference.name} needs the label {CREDENTIAL_LABEL}={purpose}")
    if not (value := _text(secret, reference.key)):
        raise UnusableSecret(f"the Secret {reference.name} has nothing under the key {reference.key}")
    if purpose == "ldap-bind" and value == "*" * 10:  # Keycloak would send its stored password, to any URL
        raise UnusableSecret(f"the Secret {reference.name} holds Keycloak's placeholder, not a password")
    return Credential(value, f"{meta['uid']}/{meta['resourceVersion']}/{reference.key}")


async def trusted_pem(kube: Kube, namespace: str) -> str:
    secret = await kube.get(SECRETS, namespace, TRUSTSTORE_SECRET)
    return _text(secret, "ca.pem") if secret else ""


async def _get(kube: Kube, namespace: str, name: str) -> Json:
    secret = await kube.get(SECRETS, namespace, name)
    if secret is None:
        raise MissingSecret(f"there is no Secret {name} in {namespace}")
    return secret


def _text(secret: Json, key: str) -> str:
    """Without the byte-order mark and the final line break that editors and `echo` add."""
    try:
        return base64.b64decode((secret.get("data") or {}).get(key) or "").decode("utf-8-sig").rstrip("\r\n")
    except UnicodeDecodeError:
        raise UnusableSecret(
            f"the key {key} of the Secret {secret['metadata']['name']} is not UTF-8"
        ) from None
