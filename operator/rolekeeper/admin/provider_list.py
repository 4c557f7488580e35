"""Directories, in the shape of EDA's API: Federations, and the LDAP providers that have none."""

from dataclasses import dataclass

from rolekeeper.admin.bind_passwords import PLACEHOLDER
from rolekeeper.admin.errors import NotFound
from rolekeeper.admin.owners import owner_field
from rolekeeper.admin.resources import Resources, outcome_of
from rolekeeper.admin.site import Page, Site
from rolekeeper.api.claims import claim_of
from rolekeeper.api.federations import FederationSpec
from rolekeeper.api.names import Json
from rolekeeper.api.text import brief
from rolekeeper.keycloak import ldap
from rolekeeper.keycloak.ldap_config import DEFAULTED_FIELDS, fields_of, mapper_config, provider_config
from rolekeeper.kube.resources import FEDERATIONS

DISPLAY_NAME = "rolekeeper.io/display-name"
_OURS_ALONE = ("adopt", "deletionPolicy")


def federations(site: Site) -> Resources:
    return Resources(site.kube, FEDERATIONS, site.namespace)


@dataclass(frozen=True)
class Provider:
    """It has a resource, or is in Keycloak, or both."""

    name: str
    resource: Json | None
    component: Json | None
    applied: Json  # its fields, as Keycloak has them

    @property
    def uuids(self) -> list[str]:
        """It goes by its resource's until Keycloak has it."""
        return [
            *filter(
                None, [(self.component or {}).get("id"), (self.resource or {}).get("metadata", {}).get("uid")]
            )
        ]

    @property
    def display_name(self) -> str:
        annotations = (self.resource or {}).get("metadata", {}).get("annotations") or {}
        return str(annotations.get(DISPLAY_NAME, self.name))

    @property
    def fields(self) -> Json:
        """What is declared, and otherwise what Keycloak has, or will."""
        if self.resource is None:
            return self.applied
        declared = {key: value for key, value in self.resource["spec"].items() if key not in _OURS_ALONE}
        base = self.applied or _defaults(self.resource)
        fields = base | declared
        if "groupSupport" in declared:
            fields["groupSupport"] = base.get("groupSupport", {}) | declared["groupSupport"]
        # The CRD's default is no declaration, and true does not undo a switch-off.
        fields["vendor"] = "ad" if "ad" in (base.get("vendor"), declared["vendor"]) else "other"
        fields["enabled"] = base.get("enabled", True) and declared.get("enabled", True)
        return fields

    @property
    def is_applied(self) -> bool:
        """Whether Keycloak has all that is declared. Of the password that cannot be told."""
        wanted, applied = (
            {**shown("", fields), "url": fields.get("url", "").removesuffix("/"), "periodicSyncSecs": None}
            for fields in (self.fields, self.applied)
        )
        return wanted == applied

    def is_as_read(self, fields: Json) -> bool:
        """Whether these are its fields, sent back with no change but perhaps to `enabled`."""
        sent = {**fields, "enabled": self.fields["enabled"]}
        password = (fields.get("auth") or {}).get("bindCredential", PLACEHOLDER)
        return password == PLACEHOLDER and _set(shown("", sent)) == _set(shown("", self.fields))

    @property
    def view(self) -> Json:
        outcome = outcome_of(self.resource) if self.resource else None
        status = outcome._asdict() if outcome else {"ready": False, "reason": "Pending", "message": ""}
        return {
            "uuid": self.uuids[0],
            **shown(self.display_name, self.fields),
            **owner_field(self.resource),
            **(
                {"status": {key: status[key] for key in ("ready", "reason", "message")}}
                if self.resource
                else {}
            ),
        }


def shown(name: str, fields: Json) -> Json:
    view = {"name": name, "type": "ldap", **fields, "readOnly": True, "import": True}
    if auth := fields.get("auth"):
        view["auth"] = {"bindDN": auth["bindDN"], "bindCredential": PLACEHOLDER}
    if groups := fields.get("groupSupport"):
        renamed = {"nameLDAPAttribute": "NameLDAPAttribute"}
        view["groupSupport"] = {renamed.get(key, key): value for key, value in groups.items()}
    return view


def _set(fields: Json) -> Json:
    """An empty value, or 0, is as good as none."""
    return {k: _set(v) if isinstance(v, dict) else v for k, v in fields.items() if v or v is False}


def vendor_defaults(vendor: str) -> Json:
    least = {"url": "ldap://unused", "userDN": "dc=unused", "groupSupport": {"groupLDAPDN": "dc=unused"}}
    fields = _defaults({"metadata": {"name": "unused"}, "spec": {**least, "vendor": vendor}})
    return fields | {"url": "", "userDN": "", "groupSupport": fields["groupSupport"] | {"groupLDAPDN": ""}}


def _defaults(resource: Json) -> Json:
    claim = claim_of(FederationSpec, resource)
    if claim.spec is None:
        return {}
    mapper = mapper_config(claim.name, claim.spec, DEFAULTED_FIELDS)
    return fields_of(provider_config(claim.spec, DEFAULTED_FIELDS), mapper)


async def all_providers(site: Site) -> list[Provider]:
    resources = {obj["metadata"]["name"]: obj for obj in await federations(site).all()}
    found = []
    for component in await ldap.providers(site.realm):
        if component["providerId"] == "ldap":
            mappers = await ldap.mappers(site.realm, component["id"], ldap.GROUP_MAPPER)
            mappers.sort(key=lambda mapper: mapper["name"] != ldap.OUR_GROUP_MAPPER)
            applied = fields_of(ldap.config_of(component), ldap.config_of(mappers[0]) if mappers else None)
            found.append(
                Provider(component["name"], resources.pop(component["name"], None), component, applied)
            )
    found += [Provider(name, resource, None, {}) for name, resource in resources.items()]
    return sorted(found, key=lambda provider: provider.display_name)


async def by_name(site: Site, name: str) -> Provider | None:
    return next((p for p in await all_providers(site) if name in (p.display_name, p.name)), None)


async def existing(site: Site, uuid: str) -> Provider:
    for provider in await all_providers(site):
        if uuid in provider.uuids:
            return provider
    raise NotFound(f"there is no federation provider with the uuid {brief(uuid)}")


async def listed(site: Site, page: Page, name: str | None) -> list[Json]:
    views = [provider.view for provider in await all_providers(site) if name in (None, provider.display_name)]
    return page.of(views, lambda view: f"{view['name']} {view['url']}")
