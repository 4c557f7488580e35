import json

import pytest
import yaml
from jsonschema import Draft7Validator
from referencing import Registry, Resource

from rolekeeper.api.editor_schemas import editor_schemas
from testbed import ROOT
from testbed.objects import identity
from testbed.roles import resource, role, table, url

SHIPPED = {path.name: json.loads(path.read_text()) for path in (ROOT / "schemas").glob("*.json")}
REGISTRY = Registry().with_resources((name, Resource.from_contents(s)) for name, s in SHIPPED.items())
ANY = Draft7Validator(SHIPPED["any.json"], registry=REGISTRY)
LDAP = {"url": "ldap://ldap.example.com", "userDN": "ou=people"}


def test_the_shipped_schemas_are_current_and_well_formed():
    assert editor_schemas() == SHIPPED
    for schema in SHIPPED.values():
        Draft7Validator.check_schema(schema)


@pytest.mark.parametrize(
    "obj",
    [
        *yaml.safe_load_all((ROOT / "manifests/examples/roles.yaml").read_text()),
        role("r", resource("*/* a.io/v1", "* boxes", "ReadWrite"), table(".**"), urlRules=None),
        {**role("r"), "spec": None, "x-anchors": []},
        {**identity("User", "u"), "spec": {"username": None, "deletionPolicy": None}},
        identity("UserGroup", "g", name="Net Ops", roles=["lab:r"]),
        identity("Federation", "f", **LDAP, readOnly=True),
        identity("PasswordPolicy", "p", length=14),
        {"apiVersion": "rbac.authorization.k8s.io/v1", "kind": "Role", "rules": []},
    ],
)
def test_valid(obj):
    ANY.validate(obj)


@pytest.mark.parametrize(
    "obj",
    [
        role("R"),
        role("r", resource("*.io", "boxes")),
        role("r", resource("*", "TopoNode")),
        role("lab:r", url("/a/*/b")),
        role("r", url("/a//b")),
        role("r", url("/a", None)),
        role("r", table(".a", "readWrite")),
        role("r", urlRule=[]),
        {**role("r"), "sepc": {}},
        identity("User", "u", username="Upper"),
        identity("UserGroup", "g", roles=["lab/r"]),
        identity("Federation", "f", url=LDAP["url"]),
        identity("Federation", "f", **LDAP, userSearchFilter="(a=${b})"),
        identity("PasswordPolicy", "p", length=0),
    ],
)
def test_invalid(obj):
    assert not ANY.is_valid(obj)
