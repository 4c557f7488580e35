"""A realm and a cluster that were in use before the console came. One story, as they are slow to start."""

import pytest

from rolekeeper.kube.resources import FEDERATIONS, PASSWORD_POLICIES, USER_GROUPS, USERS
from testbed.admin_api import provider_body, role_body, user_body
from testbed.cache import create
from testbed.directory import BIND_DN, BIND_PASSWORD, GROUPS, PEOPLE
from testbed.faulty_site import FaultySite
from testbed.objects import identity
from testbed.processes import HOST, free_port
from testbed.roles import role, url
from testbed.site import PASSWORD, password_secret, user
from testbed.wait import eventually

OWN_RULES = "notContainsUsername(undefined) and regexPattern(.*[0-9].*) and maxLength(64)"
OWNERS = {
    "Argo CD's Application access": {"annotations": {"argocd.argoproj.io/tracking-id": "access:g/Kind:ns/n"}},
    "Flux's Kustomization flux-system/access": {
        "labels": {
            "kustomize.toolkit.fluxcd.io/name": "access",
            "kustomize.toolkit.fluxcd.io/namespace": "flux-system",
        }
    },
    "the Helm release access": {"annotations": {"meta.helm.sh/release-name": "access"}},
}
ARGO, FLUX, HELM = OWNERS


@pytest.fixture
def site(cluster, keycloak):
    with FaultySite(cluster, keycloak) as site:
        yield site


def test_a_site_with_a_past(site, directory, smtp):
    site.keycloak.create(passwordPolicy=OWN_RULES, eventsEnabled=True, smtpServer=smtp.settings)
    site.open(keycloak={"resync": "1s"}, trustedProxies=["127.0.0.0/8"])
    site.cluster.apply(password_secret(), directory.bind_secret(), role("a", url("/a")), role("b", url("/b")))
    directory.add_user("dora", "own")
    directory.add_group("night", "dora")
    site.root.add_user("ann")

    the_realms_own_password_rules_stay(site)
    old_groups_are_adopted(site)
    of_duplicate_user_groups_the_oldest_counts(site)
    what_a_user_declares_is_changed_there(site)
    an_old_provider_is_left_as_it_is(site, directory)
    a_federation_keeps_its_own_secret(site, directory)
    there_is_no_sixth_directory(site, directory)
    what_others_own_is_refused(site, directory)
    keycloak_has_a_fixed_https_address(site, smtp)
    the_email_is_the_user_name(site)  # last, since Keycloak may then rename admin for good
    site.assert_untold(PASSWORD, BIND_PASSWORD)


def own(site, resource, owner):
    resource["metadata"] |= OWNERS[owner]
    site.cluster.apply(resource)


def the_realms_own_password_rules_stay(site):
    root = site.root
    for settings in ({}, {"bruteForceProtected": True, "waitIncrementSeconds": 60}):
        site.admin("PUT", "", settings)
        before, read = site.admin("GET", ""), root("GET", "passwordpolicy")
        assert (read["maxLoginFailure"], read["allowUserName"]) == (30 if settings else 0, False)
        if not settings:
            locking = read | {"permanentLockout": True}
            assert "maxLoginFailure: " in root.refused(400, "Invalid", "PUT", "passwordpolicy", locking)
        root("PUT", "passwordpolicy", read)
        assert site.admin("GET", "") == before
        digits = read["digits"] + 1
        root("PUT", "passwordpolicy", read | {"digits": digits})
        after = site.admin("GET", "")
        assert set(after.pop("passwordPolicy").split(" and ")) == {
            *OWN_RULES.split(" and "),
            f"digits({digits})",
        }
        assert after.items() <= before.items()


def old_groups_are_adopted(site):
    root, ann = site.root, site.user("ann")["id"]
    names = ("Net Ops", "net ops", "net-ops", "Équipe 夜", "夜", "50% & more?")
    for name in (*names, "in/out"):
        site.admin("POST", "groups", {"name": name, "description": "Old", "attributes": {"cost": ["7"]}})
    for name in ("Days", "system-administrator"):
        site.admin("POST", f"groups/{site.group('/net-ops')['id']}/children", {"name": name})
    groups = {group["path"]: group for group in root("GET", "groups")}
    for group in groups.values():
        assert root("PUT", f"groups/{group['uuid']}", group) == group
    assert len(site.cluster.list(USER_GROUPS)) == 1

    for name in names:
        path = f"groups/{groups[f'/{name}']['uuid']}"
        edit = {"roles": ["a"], "users": ["ann"], "description": "New"}
        assert root("PUT", path, edit) == groups[f"/{name}"] | edit
        assert site.admin("GET", path)["attributes"] == {"cost": ["7"]}
        root.refused(409, "AlreadyExists", "POST", "groups", {"name": name})
    adopted = [group for group in site.cluster.list(USER_GROUPS) if group["spec"].get("name")]
    assert {(g["spec"]["name"], g["spec"]["adopt"], g["spec"]["deletionPolicy"]) for g in adopted} == {
        (name, True, "Retain") for name in names
    }

    for path in ("/in/out", "/net-ops/Days", "/net-ops/system-administrator"):
        uuid = groups[path]["uuid"]
        assert "can hold no roles" in root.refused(409, "Conflict", "PUT", f"groups/{uuid}/roles", ["a"])
        root("POST", f"users/{ann}/groups", [uuid])
        assert root("PUT", f"groups/{uuid}", {"description": "New"})["users"] == ["ann"]
    assert site.token_groups("ann") == sorted(groups.keys() - {"/system-administrator"})
    days = groups["/net-ops/Days"]["uuid"]
    assert root("POST", "users", user_body("sub", groups=[days]))["groups"] == [days]

    assert "subgroups" in root.refused(409, "Conflict", "DELETE", f"groups/{groups['/net-ops']['uuid']}")
    for path in sorted(groups.keys() - {"/system-administrator"}, reverse=True):
        root("DELETE", f"groups/{groups[path]['uuid']}")
    assert [group["name"] for group in site.admin("GET", "groups")] == ["system-administrator"]
    assert len(site.cluster.list(USER_GROUPS)) == 1


def of_duplicate_user_groups_the_oldest_counts(site):
    for name, roles in (("twin-1", ["a"]), ("twin-2", ["b"])):
        create(site.cluster, identity("UserGroup", name, name="Twins", roles=roles))
    site.state("UserGroup", "twin-2", "Duplicate")
    group = eventually(lambda: site.group("/Twins")) and site.root.group("/Twins")
    assert group["roles"] == ["a"]
    site.root("PUT", f"groups/{group['uuid']}/roles", [])
    assert [site.spec("UserGroup", name)["roles"] for name in ("twin-1", "twin-2")] == [[], ["b"]]
    site.root("DELETE", f"groups/{group['uuid']}")
    assert len(site.cluster.list(USER_GROUPS)) == 1
    assert site.group("/Twins") is None


def what_a_user_declares_is_changed_there(site):
    root = site.root
    old, new, doomed = (root.add_group(name, "a") for name in ("old", "new", "doomed"))
    site.cluster.apply(
        user("cyd", groups=["old", "doomed"], firstName=None, enabled=False),
        user("twin-1", username="twin", groups=["doomed"]),
        user("twin-2", username="twin", groups=["doomed"]),
        {key: value for key, value in identity("User", "ann").items() if key != "spec"},
    )
    for name, reason in (("cyd", "Synced"), ("twin-1", "Synced"), ("twin-2", "Duplicate")):
        site.state("User", name, reason)
    root("PUT", f"users/{site.user('ann')['id']}", {"lastName": "Undeclared"})
    site.delete("User", "ann")

    cyd = f"users/{site.user('cyd')['id']}"
    profile = {"firstName": "Cy", "lastName": "Young", "email": "young@example.com", "enabled": True}
    root("PUT", cyd, profile | {"groups": [new, doomed]})
    root("DELETE", f"groups/{doomed}")
    root("DELETE", f"users/{site.user('twin')['id']}")
    spec = site.spec("User", "cyd")
    assert ("firstName" in spec, spec["lastName"], spec["enabled"], spec["groups"]) == (
        False,
        "Young",
        True,
        ["new"],
    )
    site.two_resyncs()
    assert root("GET", cyd).items() >= (profile | {"groups": [new]}).items()
    assert (site.user("twin"), site.group("/doomed")) == (None, None)
    site.state("User", "cyd", "Synced")

    root("PUT", f"groups/{old}", {"users": ["cyd"]})
    assert site.spec("User", "cyd")["groups"] == ["new", "old"]
    root("DELETE", cyd)
    assert [found["metadata"]["name"] for found in site.cluster.list(USERS)] == ["admin"]
    assert site.user("cyd") is None


def add_old_provider(site, directory, name):
    """Its path in the API."""
    site.add_provider(
        name,
        vendor="rhds",
        connectionUrl=directory.url,
        usersDn=PEOPLE,
        authType="simple",
        bindDn=BIND_DN,
        bindCredential=BIND_PASSWORD,
        editMode="READ_ONLY",
        usernameLDAPAttribute="uid",
        rdnLDAPAttribute="uid",
        uuidLDAPAttribute="entryUUID",
        userObjectClasses="inetOrgPerson",
    )
    (found,) = (provider for provider in site.root("GET", "federationproviders") if provider["name"] == name)
    mapper = {
        "name": "groups",
        "providerId": "group-ldap-mapper",
        "providerType": "org.keycloak.storage.ldap.mappers.LDAPStorageMapper",
        "parentId": found["uuid"],
        "config": {"groups.dn": [GROUPS], "group.name.ldap.attribute": ["cn"], "mode": ["READ_ONLY"]},
    }
    site.admin("POST", "components", mapper)
    return f"federationproviders/{found['uuid']}"


def components(site):
    return sorted(site.admin("GET", "components"), key=lambda component: component["id"])


def an_old_provider_is_left_as_it_is(site, directory):
    root = site.root
    for name in ("Old LDAP", "old"):
        path = add_old_provider(site, directory, name)
        before, read = components(site), root("GET", path)
        assert (read["url"], read["groupSupport"]["groupLDAPDN"]) == (directory.url, GROUPS)
        assert root("PUT", path, read) == read
        assert (components(site), site.cluster.list(FEDERATIONS)) == (before, [])
        for enabled in (False, True):
            assert root("PUT", path, read | {"enabled": enabled}) == root("GET", path)
            assert site.can_log_in("dora", "own") == enabled

        narrowed = read | {"userSearchFilter": "(uid=dora)"}
        if name == "old":
            assert root("PUT", path, narrowed)["status"]["reason"] == "Connected"
            assert (
                site.spec("Federation", name).items()
                >= {"adopt": True, "userSearchFilter": "(uid=dora)"}.items()
            )
            assert site.token_groups("dora", "own") == ["/federations/old/night"]
        else:
            assert "rename it" in root.refused(409, "Conflict", "PUT", path, narrowed)
        root("DELETE", path)
        assert (root("GET", "federationproviders"), site.user("dora")) == ([], None)


def a_federation_keeps_its_own_secret(site, directory):
    root = site.root
    site.cluster.apply(directory.federation("corp"))
    site.state("Federation", "corp", "Connected")
    (read,), spec = root("GET", "federationproviders"), site.spec("Federation", "corp")
    path = f"federationproviders/{read['uuid']}"
    assert "dora" in [found["username"] for found in root("GET", "users")]
    root("POST", "federationprovidertest", {"action": "authentication", "name": "corp", "url": read["url"]})
    assert root("PUT", path, read) == read
    assert site.spec("Federation", "corp") == spec
    root("PUT", path, read | {"userDN": f"ou=mistyped,{PEOPLE}"})
    assert site.spec("Federation", "corp")["auth"] == spec["auth"]
    assert "cannot find the userDN" in root.refused(503, "Incomplete", "GET", "users")
    root("PUT", path, read)
    assert site.cluster.forbidden() == []


def there_is_no_sixth_directory(site, directory):
    for number in range(4):
        site.add_provider(
            f"by-hand-{number}", enabled="false", editMode="READ_ONLY", connectionUrl=directory.url
        )
    sixth = provider_body(directory, "sixth")
    assert "at most 5" in site.root.refused(409, "Conflict", "POST", "federationproviders", sixth)
    assert (site.spec("Federation", "sixth"), site.bind_passwords()) == (None, {})
    for number in range(4):
        site.root("DELETE", f"federationproviders/{site.provider(f'by-hand-{number}')['id']}")


def what_others_own_is_refused(site, directory):
    root = site.root
    own(site, role("b", url("/b")), ARGO)
    own(site, identity("UserGroup", "theirs", roles=["a"]), FLUX)
    own(site, user("dee", groups=["new"], enabled=True), HELM)
    own(site, directory.federation("corp"), ARGO)
    (policy,) = site.cluster.list(PASSWORD_POLICIES)
    own(site, identity("PasswordPolicy", policy["metadata"]["name"], **policy["spec"]), FLUX)
    site.state("User", "dee", "Synced")
    group, dee = (
        f"groups/{eventually(lambda: site.group('/theirs'))['id']}",
        f"users/{site.user('dee')['id']}",
    )
    corp, new = f"federationproviders/{site.provider('corp')['id']}", f"groups/{site.group('/new')['id']}"

    def specs():
        names = {"ClusterRole": "b", "UserGroup": "theirs", "User": "dee", "Federation": "corp"}
        return [site.spec(*pair) for pair in (*names.items(), ("UserGroup", "new"))]

    before = specs()
    for owner, method, path, body in (
        (ARGO, "PUT", "roles/b", role_body("b")),
        (ARGO, "DELETE", "roles/b", None),
        (FLUX, "POST", f"{group}/roles", ["b"]),
        (FLUX, "DELETE", group, None),
        (HELM, "PUT", dee, {"lastName": "Other"}),
        (HELM, "PUT", f"{dee}/groups", []),
        (HELM, "PUT", group, {"users": ["dee"]}),
        (HELM, "DELETE", new, None),
        (HELM, "DELETE", dee, None),
        (ARGO, "PUT", corp, root("GET", corp) | {"timeout": 100}),
        (ARGO, "DELETE", corp, None),
        (FLUX, "PUT", "passwordpolicy", {"length": 20}),
    ):
        assert owner in root.refused(409, "ManagedElsewhere", method, path, body)
    owned = ("roles/b", group, corp, "passwordpolicy")
    assert [root("GET", path)["managedBy"] for path in owned] == [ARGO, FLUX, ARGO, FLUX]

    assert root("PUT", group, {"users": ["sub"]})["users"] == ["sub"]  # people are data
    renew = site.session("dee")
    root("POST", f"{dee}/logout")
    assert renew() is None
    root("PUT", dee, root("GET", dee) | {"enabled": False})
    site.two_resyncs()
    assert not site.can_log_in("dee")
    assert specs() == before


def the_email_is_the_user_name(site):
    root, ann = site.root, site.user("ann")["id"]
    site.admin("PUT", "", {"registrationEmailAsUsername": True})
    made = root("POST", "users", user_body("eve"))
    path = f"users/{made['uuid']}"
    assert made["username"] == "eve@example.com"
    assert root("PUT", path, made) == made
    for _ in range(2):  # a retry still has the earlier name
        root("PUT", path, made | {"email": "eve@example.org"})
        assert root("GET", path)["username"] == "eve@example.org"
    site.log_in("eve@example.org")
    root("PUT", path, {"enabled": False})
    assert site.openid(grant_type="password", username="eve@example.org", password=PASSWORD).status == 400
    root("DELETE", path)
    older = root("GET", f"users/{ann}")  # from before the rule
    assert root("PUT", f"users/{ann}", older | {"firstName": "Anne"})["firstName"] == "Anne"


def keycloak_has_a_fixed_https_address(site, smtp):
    """Nothing listens there. The realm takes plain HTTP only from private addresses, as by default."""
    address, sub = f"https://{HOST}:{free_port()}", site.user("sub")["id"]
    site.admin("PUT", "", {"sslRequired": "external", "attributes": {"frontendUrl": address}})
    reset = ("PUT", f"users/{sub}/actionemails", ["UPDATE_PASSWORD"])
    login = {"grant_type": "password", "username": "sub", "password": PASSWORD}
    for answer in (site.openid(**login), site.root.send(*reset)):
        assert (answer.status, answer.body["type"]) == (503, "WrongIssuer")
        assert address in answer.body["message"]
        assert "KC_HOSTNAME" in answer.body["message"]
    eventually(lambda: "KC_HOSTNAME" in str(site.console.send("GET", "/core/about/health").body))
    assert smtp.messages == []

    site.console.kill()
    site.values["console"] |= {
        "issuer": f"{address}/realms/{site.keycloak.realm}",
        "jwksUrl": f"{site.issuer}/protocol/openid-connect/certs",
    }
    site.start_console()
    root = site.root = site.log_in("admin", site.admin_password(), headers={"X-Forwarded-For": "203.0.113.7"})
    assert "203.0.113.7" in [session["ipAddress"] for session in root("GET", "sessions")]
    root(*reset)
    (message,) = eventually(lambda: smtp.messages)
    assert address in message.get_body(["plain"]).get_content()
    refused = site.openid(headers={"X-Forwarded-For": "203.0.113.8"}, **login | {"password": "wrong"})
    assert refused.body["error"] == "invalid_grant"
    failures = f"attack-detection/brute-force/users/{sub}"
    eventually(lambda: site.admin("GET", failures)["lastIPFailure"] == "203.0.113.8")
