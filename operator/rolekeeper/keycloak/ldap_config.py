"""From a Federation's fields to the settings of Keycloak's LDAP provider and its group mapper. Pure."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from rolekeeper.api.federations import FederationSpec
from rolekeeper.api.groups import federation_path
from rolekeeper.api.names import Json

Config = dict[str, str]  # an empty value removes the setting


def _text(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


class _Setting(NamedTuple):
    keys: tuple[str, ...]
    default: object
    ad_default: object = None  # where it differs
    write: Callable[[Any], str] = _text


_STRATEGIES = {
    "member": "LOAD_GROUPS_BY_MEMBER_ATTRIBUTE",
    "memberOf": "GET_GROUPS_FROM_USER_MEMBEROF_ATTRIBUTE",
}
_PROVIDER = {
    "tls": _Setting(("startTls",), False),
    "timeout": _Setting(("connectionTimeout", "readTimeout"), 5000),
    "usernameAttribute": _Setting(("usernameLDAPAttribute",), "uid", "sAMAccountName"),
    "rdnLDAPAttribute": _Setting(("rdnLDAPAttribute",), "uid", "cn"),
    "idAttribute": _Setting(("uuidLDAPAttribute",), "entryUUID", "objectGUID"),
    "userObjectClasses": _Setting(
        ("userObjectClasses",), "inetOrgPerson, organizationalPerson", "person, organizationalPerson, user"
    ),
    "userSearchFilter": _Setting(("customUserSearchFilter",), ""),
    "scope": _Setting(("searchScope",), "Subtree", write={"One Level": "1", "Subtree": "2"}.__getitem__),
    "pagination": _Setting(("pagination",), True),
}
_GROUPS = {
    "nameLDAPAttribute": _Setting(("group.name.ldap.attribute",), "cn"),
    "objectClasses": _Setting(("group.object.classes",), "groupOfNames", "group"),
    "memberAttribute": _Setting(("membership.ldap.attribute",), "member"),
    "membershipAttributeType": _Setting(("membership.attribute.type",), "DN"),
    "membershipUserAttribute": _Setting(("membership.user.ldap.attribute",), "uid", "sAMAccountName"),
    "filter": _Setting(("groups.ldap.filter",), ""),
    "retrievalStrategy": _Setting(("user.roles.retrieve.strategy",), "member", write=_STRATEGIES.__getitem__),
    "memberOfAttribute": _Setting(("memberof.ldap.attribute",), "memberOf"),
}
DEFAULTED_FIELDS = frozenset({*_PROVIDER, *_GROUPS, "periodicSync"})


def declared_fields(spec: FederationSpec) -> Json:
    given = spec.model_dump(by_alias=True, exclude_none=True)
    given |= given.pop("groupSupport", {})
    return {name: value for name, value in given.items() if name in DEFAULTED_FIELDS}


def provider_config(spec: FederationSpec, managed: Collection[str]) -> Config:
    """A `managed` field that is not given takes its default. The bind password is not included."""
    config = {
        "vendor": spec.vendor,
        "connectionUrl": spec.url.removesuffix("/"),
        "usersDn": spec.user_dn,
        "authType": "simple" if spec.auth else "none",
        "bindDn": spec.auth.bind_dn if spec.auth else "",
        "editMode": "UNSYNCED",
        "importEnabled": "true",
        "syncRegistrations": "false",
        "validatePasswordPolicy": "false",
        "useTruststoreSpi": "always",
        **_config(_PROVIDER, spec, managed),
    }
    if spec.url.startswith("ldaps:"):
        config["startTls"] = "false"
    if spec.tls:
        config["connectionPooling"] = "false"  # Keycloak refuses the two together
    if "periodicSync" in managed:
        config["changedSyncPeriod"] = str(spec.periodic_sync_secs or 3600) if spec.periodic_sync else "-1"
    return config


def mapper_config(name: str, spec: FederationSpec, managed: Collection[str]) -> Config | None:
    if spec.group_support is None:
        return None
    return {
        "groups.dn": spec.group_support.group_ldap_dn,
        # With the default path, a directory's group would be merged with the local one of its name.
        "groups.path": federation_path(name),
        "mode": "READ_ONLY",  # membership is read from the directory each time, not copied once
        "preserve.group.inheritance": "false",
        **_config(_GROUPS, spec, managed),
    }


def _config(settings: dict[str, _Setting], spec: FederationSpec, managed: Collection[str]) -> Config:
    given, config = declared_fields(spec), {}
    for name, setting in settings.items():
        if name in managed:
            default = setting.ad_default if spec.vendor == "ad" and setting.ad_default else setting.default
            config.update(dict.fromkeys(setting.keys, setting.write(given.get(name, default))))
    return config
