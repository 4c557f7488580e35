"""Our OpenAPI document against EDA's, which is not ours to ship."""

import pytest

from testbed import schemas

STREAMING = {"eventclient", "stream"}

pytestmark = pytest.mark.skipif(
    not schemas.nokias(), reason="EDA's description of its API is not beside the checkout"
)


def operations(document):
    return {(method, path): found for method, path, found in schemas.operations(document)}


def query_types(operation):
    def type_of(schema):
        return schema.get("anyOf", [schema])[0]["type"]

    return {p["name"]: type_of(p["schema"]) for p in operation.get("parameters", ()) if p["in"] == "query"}


@pytest.mark.parametrize(
    ("prefix", "count"), [("/core/admin/", 41), ("/core/access/", 2), ("/core/about/", 3)]
)
def test_each_of_edas_operations_is_ours_too(prefix, count):
    ours = operations(schemas.ours())
    edas = {key: found for key, found in operations(schemas.nokias()).items() if key[1].startswith(prefix)}
    assert len(edas) == count
    for key, wanted in edas.items():
        assert ours[key]["operationId"] == wanted["operationId"], key
        (success,) = (status for status in wanted["responses"] if status.startswith("2"))
        # We add 200, for a dry run.
        assert max(status for status in ours[key]["responses"] if status.startswith("2")) == success, key
        parameters = {name: kind for name, kind in query_types(wanted).items() if name not in STREAMING}
        assert parameters.items() <= query_types(ours[key]).items(), key
        assert ("requestBody" in ours[key]) == ("requestBody" in wanted), key


@pytest.mark.parametrize(
    ("edas", "ours"),
    {
        "AuthUser": "User",
        "UserStatus": "UserStatus",
        "Credentials": "Credentials",
        "AuthUserGroup": "Group",
        "AuthRole": "Role",
        "AuthSession": "Session",
        "AuthProvider": "Provider",
        "AuthProvider_auth": "ProviderAuth",
        "AuthProvider_groupSupport": "GroupSupport",
        "AuthProviderTestParams": "ProviderTest",
        "AuthPasswordPolicy": "PasswordPolicy",
    }.items(),
)
def test_none_of_edas_fields_is_refused_as_unknown(edas, ours):
    def fields(document, name):
        return document["components"]["schemas"][name]["properties"].keys()

    assert fields(schemas.nokias(), edas) <= fields(schemas.ours(), ours)
