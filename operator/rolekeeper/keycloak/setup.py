"""The realm and its client, made where they are missing."""

from collections.abc import Sequence

from rolekeeper.api.names import Json
from rolekeeper.api.password_policies import DEFAULTS
from rolekeeper.keycloak.password_policy import realm_changes, with_defaults
from rolekeeper.keycloak.realm import Realm

_OURS = "rolekeeper.io/managed"
_GROUPS_MAPPER: Json = {
    "name": "groups",
    "protocol": "openid-connect",
    "protocolMapper": "oidc-group-membership-mapper",
    # Full paths, or a directory's group could pass for a local one.
    "config": {
        "claim.name": "groups",
        "full.path": "true",
        "access.token.claim": "true",
        "id.token.claim": "true",
    },
}


async def ensure_realm(realm: Realm) -> None:
    if await realm.find() is None:
        events = {"eventsEnabled": True, "eventsExpiration": 90 * 86400}

        async def create(policy: Json) -> None:
            await realm.create_realm({"enabled": True, **events, **realm_changes({}, policy)})

        await with_defaults(create, {}, DEFAULTS)
        # It would make a directory's user fill in what the directory lacks, which we refuse as an edit.
        action = ("authentication", "required-actions", "VERIFY_PROFILE")
        if settings := await realm.find(*action):
            await realm.put(*action, body={**settings, "enabled": False})


async def ensure_client(
    realm: Realm, name: str, redirect_uris: Sequence[str], *, password_grants: bool
) -> bool:
    """Someone else's client is left as it is. Returns whether the client has our groups claim."""
    wanted = {"redirectUris": sorted(set(redirect_uris)), "directAccessGrantsEnabled": password_grants}
    found = await realm.get("clients", clientId=name)
    if not found:
        attributes = {"pkce.code.challenge.method": "S256", _OURS: "true"}
        client = {"clientId": name, "publicClient": True, "webOrigins": ["+"], "attributes": attributes}
        await realm.create("clients", body={**client, **wanted, "protocolMappers": [_GROUPS_MAPPER]})
        return True
    client = found[0]
    mappers = client.get("protocolMappers", [])
    has_claim = any(map(_gives_groups, mappers))
    if client["attributes"].get(_OURS) != "true":
        return has_claim
    client["redirectUris"].sort()
    if any(client[key] != value for key, value in wanted.items()):
        await realm.put("clients", client["id"], body={**client, **wanted})
    if not has_claim:
        models = ("clients", client["id"], "protocol-mappers", "models")
        for mapper in mappers:
            if mapper["name"] == _GROUPS_MAPPER["name"]:
                await realm.delete(*models, mapper["id"])
        await realm.create(*models, body=_GROUPS_MAPPER)
    return True


def _gives_groups(mapper: Json) -> bool:
    needed = ("claim.name", "full.path", "access.token.claim")
    same_config = all(mapper["config"].get(key) == _GROUPS_MAPPER["config"][key] for key in needed)
    return same_config and mapper["protocolMapper"] == _GROUPS_MAPPER["protocolMapper"]
