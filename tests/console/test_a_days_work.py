"""A whole day's work through the API alone. One story, since its servers are slow to start."""

import re

from rolekeeper.api.names import BIND_PASSWORDS_SECRET
from rolekeeper.api.password_policies import DEFAULTS
from rolekeeper.kube.resources import (
    CLUSTER_ROLES,
    FEDERATIONS,
    PASSWORD_POLICIES,
    SECRETS,
    USER_GROUPS,
    USERS,
)
from testbed import ROOT
from testbed.admin_api import LOGIN, provider_body, role_body, user_body
from testbed.cache import read_cache
from testbed.directory import BIND_PASSWORD
from testbed.packages import program
from testbed.roles import resource, table, url
from testbed.site import PASSWORD
from testbed.tools import environment, run
from testbed.wait import eventually

NEW_PASSWORD = "second-Pa55word-of-a-user"
STARS = "*" * 10


def test_a_days_work(site, directory, smtp, tmp_path):
    site.open(trustedProxies=["127.0.0.0/8"])
    with site.cluster.authorizer({"authorizer": {"enabled": True, "issuer": site.issuer}}) as authorizer:
        clients_start_up(site)
        authorizer.wait_ready()
        noc = a_new_user_passes_the_authorizer(site, authorizer)
        what_was_read_can_be_sent_back(site)
        two_administrators_do_not_overwrite_each_other(site, noc)
        a_dry_run_changes_nothing(site, noc)
        lists_are_filtered_and_paged(site)
        provider = a_directory_is_connected(site, directory, authorizer, noc)
        the_directory_has_the_say(site, noc)
        a_stored_password_goes_nowhere_else(site, directory, provider)
        the_policy_is_changed(site)
        a_lockout_is_ended(site)
        a_reset_link_is_followed(site, smtp)
        sessions_are_ended(site)
        the_built_ins_stay(site, noc)
        all_is_deleted(site, noc, provider)
    the_guide_works(site, tmp_path)
    every_write_is_on_record(site)
    site.assert_untold(PASSWORD, NEW_PASSWORD, BIND_PASSWORD, site.admin_password())
    assert site.console.stop() == 0


def clients_start_up(site):
    console, root = site.console, site.root
    eventually(lambda: console.send("GET", "/core/about/health").body["status"] == "UP")
    assert root("GET", "/core/about/health")["mode"] == "ACTIVE"
    assert console.send("GET", "/core/about/activity").status == 204
    assert root("GET", "/core/about/version")["eda"]["version"].partition("-")[0] == "v26.4.0"
    assert root("GET", "/core/access/v1/namespaces")["allNamespaces"]
    answers = root("POST", "/core/access/v1/checkaccess", {"a": {"type": "url", "path": "/x"}, "b": {}})
    assert answers["a"] == {"access": "readWrite"}
    assert answers["b"]["error"]["message"] == "type: is required"
    assert site.openid(grant_type="refresh_token", refresh_token=root.tokens["refresh_token"]).status == 200
    realm = f"{LOGIN}/realms/{site.keycloak.realm}"
    assert console.send("GET", f"{realm}/protocol/openid-connect/certs").body["keys"]
    before = site.keycloak.requests()
    for method, path in (
        ("POST", f"{LOGIN}/realms/master/protocol/openid-connect/token"),
        ("GET", f"{LOGIN}/admin/realms/{site.keycloak.realm}/clients"),
        ("GET", f"{realm}/protocol/openid-connect/certs/../../../../master"),
    ):
        assert "give it any" in console.send(method, path, root.token).body["message"]
    assert [path for _, path in site.keycloak.requests()[len(before) :] if "master" in path] == []


def a_new_user_passes_the_authorizer(site, authorizer):
    root, cluster = site.root, site.cluster
    cluster.ensure_namespace("lab")
    alarms = role_body("alarms", url("/core/alarm/**"), table(".a.**")) | {"namespace": "eda-system"}
    assert root("POST", "roles", alarms).items() >= alarms.items()
    root.add_role("lab:design", resource("a.io/v1", "boxes", "readPropose"))
    assert "annotations" not in cluster.get(CLUSTER_ROLES, "alarms")["metadata"]
    root.refused(409, "AlreadyExists", "POST", "roles", alarms)
    assert [role["name"] for role in root("GET", "roles")] == ["alarms", "system-administrator"]
    assert root("GET", "namespaces/lab/roles") == [root("GET", "namespaces/lab/roles/design")]

    group = {"name": "Net Ops", "description": "Days", "roles": ["lab:design", "alarms"], "users": []}
    made = root("POST", "groups", group)
    assert made.items() >= group.items()
    root.refused(409, "AlreadyExists", "POST", "groups", group)
    assert [g["spec"]["roles"] for g in cluster.list(USER_GROUPS) if g["spec"].get("name")] == [
        group["roles"]
    ]
    noc = made["uuid"]

    weak = root.refused(400, "Invalid", "POST", "users", user_body("ann", password="short", groups=[noc]))
    assert "length" in weak
    assert site.user("ann") is None
    ann = root.add_user("ann", noc)
    root.refused(409, "AlreadyExists", "POST", "users", user_body("ann"))
    assert [user["metadata"]["name"] for user in cluster.list(USERS)] == ["admin"]
    token = site.log_in("ann").token
    eventually(lambda: read_cache(cluster)["digest"][:12] in authorizer.log())
    assert authorizer.forward(token, "/core/alarm/v2").status == 200
    assert authorizer.forward(token, "/core/alarm/v2", "POST").status == 403
    root("PUT", "roles/alarms", role_body("alarms", url("/core/alarm/**", "readWrite")))
    eventually(lambda: authorizer.forward(token, "/core/alarm/v2", "POST").status == 200)

    # As EDA's scripts do it, a step at a time.
    bob = root("POST", "users", user_body("bob", password=None, enabled=None))
    assert not bob["enabled"]
    root("PUT", f"users/{bob['uuid']}", bob | {"enabled": True, "lastName": "Builder"})
    root("PUT", f"users/{bob['uuid']}/resetpassword", {"value": PASSWORD, "temporary": False})
    root("POST", f"users/{bob['uuid']}/groups", [noc])
    assert site.token_groups("bob") == ["/Net Ops"]
    assert root("GET", f"groups/{noc}/users") == [ann, bob["uuid"]]
    root("DELETE", f"groups/{noc}/users/{bob['uuid']}", {})
    assert site.token_groups("bob") == []
    root("PUT", f"groups/{noc}/users/{bob['uuid']}", {})
    root("DELETE", f"users/{bob['uuid']}/groups", [noc])
    root("POST", f"groups/{noc}/users", {"userID": bob["uuid"]})
    assert root("GET", f"groups/{noc}")["users"] == ["ann", "bob"]
    root("PUT", f"users/{bob['uuid']}/groups", [])
    assert site.groups_of("bob") == []

    root("DELETE", f"groups/{noc}/roles", ["lab:design"])
    assert [role["name"] for role in root("GET", f"groups/{noc}/roles")] == ["alarms"]
    root("POST", f"groups/{noc}/roles", ["lab:design"])
    full = root("GET", f"groups/{noc}?fullRoles=true&full-users=true")
    assert [role["name"] for role in full["fullRoles"]] == ["alarms", "design"]
    assert full["fullUsers"] == full["full-users"] == [root("GET", f"users/{ann}")]
    assert full["fullUsers"][0]["status"]["lastSuccessfulLogin"]
    assert "fullRoles" not in root("GET", f"groups/{noc}?fullRoles=false&full-roles=true")
    return noc


def what_was_read_can_be_sent_back(site):
    root = site.root
    for collection, key in (
        ("users", "uuid"),
        ("groups?fullRoles=true&fullUsers=true", "uuid"),
        ("roles", "name"),
    ):
        before = root("GET", collection)
        for found in before:
            if found[key] != "system-administrator":
                root("PUT", f"{collection.partition('?')[0]}/{found[key]}", found)
        assert root("GET", collection) == before


def two_administrators_do_not_overwrite_each_other(site, noc):
    root = site.root
    for path, field in (
        (f"users/{root.user('bob')['uuid']}", "firstName"),
        (f"groups/{noc}", "description"),
        ("roles/alarms", "description"),
    ):
        read = root.send("GET", path)
        unchanged = {"If-Match": read.headers["ETag"]}
        first = root.send("PUT", path, read.body | {field: "Mine"}, unchanged)
        assert first.headers["ETag"] == root.send("GET", path).headers["ETag"] != read.headers["ETag"]
        root.refused(412, "PreconditionFailed", "PUT", path, read.body | {field: "Theirs"}, unchanged)
        assert root("GET", path)[field] == "Mine"


def a_dry_run_changes_nothing(site, noc):
    root, bob = site.root, site.root.user("bob")["uuid"]
    before = [root("GET", collection) for collection in ("users", "groups", "roles")]

    def changes(method, path, body=None):
        found = root(method, f"{path}?dryRun=true", body)["changes"]
        return [(c.get("role") or c.get("group") or c["user"], c["pattern"], c["after"]) for c in found]

    assert changes("PUT", "roles/alarms", role_body("alarms", url("/new"))) == [
        ("alarms", "/new", "read"),
        ("/Net Ops", "/new", "read"),
        ("/Net Ops", "/new", "read"),  # in lab, where the group has a Role too
        ("alarms", "/core/alarm/**", "none"),
        ("/Net Ops", "/core/alarm/**", "none"),
        ("/Net Ops", "/core/alarm/**", "none"),
    ]
    assert ("bob", "/core/alarm/**", "readWrite") in changes("POST", f"users/{bob}/groups", [noc])
    assert ("/Net Ops", "/core/alarm/**", "none") in changes("DELETE", f"groups/{noc}")
    assert ("/new", "/core/alarm/**", "readWrite") in changes(
        "POST", "groups", {"name": "new", "roles": ["alarms"]}
    )
    assert (
        changes("PUT", f"users/{bob}/resetpassword", {"value": NEW_PASSWORD})
        == changes("DELETE", f"users/{bob}")
        == []
    )
    assert "dryRun" in root.refused(400, "Invalid", "DELETE", f"users/{bob}?dryrun=true")
    assert [root("GET", collection) for collection in ("users", "groups", "roles")] == before
    assert site.can_log_in("bob")


def lists_are_filtered_and_paged(site):
    def names(query):
        return [user["username"] for user in site.root("GET", f"users?{query}")]

    assert names("") == ["admin", "ann", "bob"]
    assert names("first=1&max=1") == names("username=ANN") == names("email=ann@example.com") == ["ann"]
    assert names("search=UILDE") == ["bob"]
    assert names("username=an") == names("username=") == names("search=a*n") == names("search=%25") == []


def a_directory_is_connected(site, directory, authorizer, noc):
    root = site.root
    directory.add_users(["dora", "eve"], "own")
    directory.add_group("Night Shift", "dora")
    body = provider_body(directory, "Corp LDAP")
    test = {"action": "authentication", "url": body["url"], "auth": body["auth"]}
    root("POST", "federationprovidertest", {"action": "connection", "url": body["url"]})
    root("POST", "federationprovidertest", test)
    wrong = test | {"auth": body["auth"] | {"bindCredential": "wrong"}}
    assert "refuses the bind" in root.refused(400, "Invalid", "POST", "federationprovidertest", wrong)
    untrusted = {"action": "connection", "url": directory.ldaps_url}
    assert "unknown issuer" in root.refused(400, "Invalid", "POST", "federationprovidertest", untrusted)

    provider = root("POST", "federationproviders", body)
    assert provider["status"]["reason"] == "Connected"
    assert provider["groupSupport"].items() >= body.pop("groupSupport").items()
    assert provider.items() >= (body | {"auth": body["auth"] | {"bindCredential": STARS}}).items()
    assert root("GET", "federationproviders?name=Corp%20LDAP") == [provider]
    assert root("GET", f"federationproviders/{provider['uuid']}") == provider

    users = {user["username"]: user["status"] for user in root("GET", "users")}
    assert users["eve"]["federationProviderUUID"] == provider["uuid"]
    assert not users["ann"]["isFederatedUser"]
    (night,) = root("GET", "groups?search=night")
    assert (night["isFederated"], night["federationIds"], night["users"]) == (
        True,
        [provider["uuid"]],
        ["dora"],
    )
    root("PUT", f"groups/{night['uuid']}/roles", ["alarms"])
    token = site.log_in("dora", "own").token
    eventually(lambda: authorizer.forward(token, "/core/alarm/v2").status == 200)
    return provider


def the_directory_has_the_say(site, noc):
    root = site.root
    dora, eve, (night,) = root.user("dora"), root.user("eve"), root("GET", "groups?search=night")
    for method, path, body in (
        ("PUT", f"users/{dora['uuid']}", dora | {"lastName": "Other"}),
        ("PUT", f"users/{dora['uuid']}", dora | {"enabled": False}),
        ("PUT", f"users/{dora['uuid']}/resetpassword", {"value": NEW_PASSWORD}),
        ("PUT", f"users/{dora['uuid']}/actionemails", ["UPDATE_PASSWORD"]),
        ("DELETE", f"users/{dora['uuid']}", None),
        ("DELETE", f"users/{dora['uuid']}/groups", [night["uuid"]]),
        ("POST", f"users/{eve['uuid']}/groups", [night["uuid"]]),
        ("POST", "users", user_body("new", groups=[night["uuid"]])),
        ("PUT", f"groups/{night['uuid']}", night | {"users": ["ann", "dora"]}),
        ("DELETE", f"groups/{night['uuid']}/users/{dora['uuid']}", None),
        ("DELETE", f"groups/{night['uuid']}", None),
    ):
        root.refused(409, "Federated", method, path, body)
    assert root("PUT", f"groups/{night['uuid']}", night) == night
    root("PUT", f"users/{dora['uuid']}", dora | {"groups": [*dora["groups"], noc]})
    assert site.token_groups("dora", "own") == ["/Net Ops", night["path"]]
    root("PUT", f"users/{dora['uuid']}/groups", [])
    assert site.token_groups("dora", "own") == [night["path"]]


def a_stored_password_goes_nowhere_else(site, directory, provider):
    root, path = site.root, f"federationproviders/{provider['uuid']}"
    test = {"action": "authentication", "name": provider["name"], "url": provider["url"]}
    root("POST", "federationprovidertest", test)
    assert "name: " in root.refused(400, "Invalid", "POST", "federationprovidertest", test | {"name": "typo"})
    for moved in (
        {"url": directory.ldaps_url},
        {"tls": True},
        {"auth": {"bindDN": "cn=x", "bindCredential": STARS}},
    ):
        assert "again" in root.refused(400, "Invalid", "POST", "federationprovidertest", test | moved)
        assert "again" in root.refused(400, "Invalid", "PUT", path, provider | moved)
    reference = {"bindDN": "cn=x", "bindCredential": {"secretRef": {"name": "keycloak-admin-secret"}}}
    assert "auth.bindCredential" in root.refused(400, "Invalid", "PUT", path, provider | {"auth": reference})

    filtered = root("PUT", path, provider | {"userSearchFilter": "(uid=dora)"})
    assert filtered == provider | {"userSearchFilter": "(uid=dora)"}
    assert [site.can_log_in(name, "own") for name in ("dora", "eve")] == [True, False]
    keys = site.cluster.get(SECRETS, BIND_PASSWORDS_SECRET)["data"].keys()
    root("PUT", path, provider | {"auth": provider["auth"] | {"bindCredential": BIND_PASSWORD}})
    (key,) = site.cluster.get(SECRETS, BIND_PASSWORDS_SECRET)["data"]
    assert key not in keys
    assert site.can_log_in("eve", "own")


def the_policy_is_changed(site):
    root = site.root
    assert root("GET", "passwordpolicy") == root("GET", "passwordpolicy?get-default=true") == DEFAULTS
    wanted = DEFAULTS | {"length": 20, "digits": 2, "maxLoginFailure": 2}
    root("PUT", "passwordpolicy", wanted)
    assert root("GET", "passwordpolicy") == wanted
    assert [policy["spec"] for policy in site.cluster.list(PASSWORD_POLICIES)] == [wanted]
    path = f"users/{root.user('bob')['uuid']}/resetpassword"
    assert "value: " in root.refused(400, "Invalid", "PUT", path, {"value": "only-19-characters1"})
    assert "length: " in root.refused(400, "Invalid", "PUT", "passwordpolicy", {"length": 0})
    assert "resetTimeSeconds: " in root.refused(
        400, "Invalid", "PUT", "passwordpolicy", {"resetTimeSeconds": 5}
    )


def a_lockout_is_ended(site):
    root = site.root
    for permanent in (False, True):
        root("PUT", "passwordpolicy", root("GET", "passwordpolicy") | {"permanentLockout": permanent})
        site.keycloak.lock_out("bob")
        bob = root.user("bob")
        assert (bob["enabled"], bob["status"]["temporarilyDisabled"]) == (not permanent, not permanent)
        root("POST", f"users/{bob['uuid']}/unlock")
        site.log_in("bob")
    root("PUT", f"users/{bob['uuid']}", {"enabled": False})
    assert "not locked out" in root.refused(409, "Conflict", "POST", f"users/{bob['uuid']}/unlock")
    assert not site.can_log_in("bob")
    root("PUT", f"users/{bob['uuid']}", {"enabled": True})


def a_reset_link_is_followed(site, smtp):
    path = f"users/{site.root.user('bob')['uuid']}/actionemails"
    assert "email settings" in site.root.refused(409, "Conflict", "PUT", path, ["UPDATE_PASSWORD"])
    site.admin("PUT", "", {"smtpServer": smtp.settings})
    site.root("PUT", path, ["UPDATE_PASSWORD"])
    (message,) = eventually(lambda: smtp.messages)
    browser = site.keycloak.browser()
    browser.open(re.search(r"http://\S+", message.get_body(["plain"]).get_content())[0])
    browser.click("proceed")
    browser.new_password(NEW_PASSWORD)
    site.log_in("bob", NEW_PASSWORD)


def sessions_are_ended(site):
    root, ann = site.root, site.root.user("ann")["uuid"]

    def renews(caller):
        return (
            site.openid(grant_type="refresh_token", refresh_token=caller.tokens["refresh_token"]).status
            == 200
        )

    root("POST", f"users/{ann}/logout")
    assert root("GET", f"users/{ann}/sessions") == []
    remote = site.log_in("ann", headers={"X-Forwarded-For": "10.9.9.9, 10.1.2.3"})
    local, offline = site.log_in("ann"), site.log_in("ann", scope="offline_access")
    sessions = root("GET", f"users/{ann}/sessions")
    # Keycloak's own two lists can be a second apart on an offline session's last access.
    by_user, in_all = (
        [s | {"lastAccess": ""} for s in found] for found in (sessions, root("GET", "sessions?search=ann"))
    )
    assert by_user == in_all
    (first,) = (session for session in sessions if session["ipAddress"] == "10.1.2.3")
    assert (first["userId"], first["clients"][0]["name"]) == (ann, "eda")
    root("DELETE", f"sessions/{first['id']}")
    root.refused(404, "NotFound", "DELETE", f"sessions/{first['id']}")
    assert [renews(caller) for caller in (remote, local, offline)] == [False, True, True]
    root("POST", f"users/{ann}/logout")
    assert not any(map(renews, (local, offline)))

    leaving = site.log_in("admin", site.admin_password())
    assert site.openid("logout", refresh_token=leaving.tokens["refresh_token"]).status == 204
    assert leaving("GET", "roles")
    leaving.refused(401, "LoggedOut", "POST", f"users/{ann}/logout")
    site.log_in("admin", site.admin_password(), scope="offline_access")("POST", f"users/{ann}/logout")


def the_built_ins_stay(site, noc):
    root = site.root
    admin, group = root.user("admin"), root.group("/system-administrator")
    for method, path, body in (
        ("DELETE", f"users/{admin['uuid']}", None),
        ("POST", f"users/{admin['uuid']}/groups", [noc]),
        ("PUT", f"users/{admin['uuid']}", admin | {"groups": []}),
        ("PUT", f"groups/{group['uuid']}", group | {"users": []}),
        ("POST", f"groups/{noc}/users", {"userID": admin["uuid"]}),
        ("POST", f"groups/{group['uuid']}/roles", ["alarms"]),
        ("DELETE", f"groups/{group['uuid']}", None),
        ("PUT", "roles/system-administrator", role_body("system-administrator")),
        ("DELETE", "roles/system-administrator", None),
    ):
        root.refused(409, "BuiltIn", method, path, body)
    assert root.user("admin")["groups"] == [group["uuid"]]


def all_is_deleted(site, noc, provider):
    root, cluster = site.root, site.cluster
    assert "/Net Ops" in root.refused(409, "RoleReferencedByGroup", "DELETE", "roles/alarms")
    for path in (
        f"federationproviders/{provider['uuid']}",
        f"groups/{noc}",
        "roles/alarms",
        "namespaces/lab/roles/design",
        *(f"users/{root.user(name)['uuid']}" for name in ("ann", "bob")),
    ):
        root("DELETE", path)
        root.refused(404, "NotFound", "GET", path)
    assert [user["username"] for user in site.admin("GET", "users")] == ["admin"]
    assert [group["name"] for group in root("GET", "groups")] == ["system-administrator"]
    assert (len(cluster.list(USER_GROUPS)), cluster.list(FEDERATIONS)) == (1, [])
    assert "data" not in cluster.get(SECRETS, BIND_PASSWORDS_SECRET)


def the_guide_works(site, folder):
    page = (ROOT / "docs/guides/rest-api.md").read_text()
    script = "".join(re.findall(r"^```sh\n(.*?)^```$", page, re.MULTILINE | re.DOTALL))
    variables = {"CONSOLE": site.console.url, "REALM": site.keycloak.realm, "PASSWORD": site.admin_password()}
    program("curl"), program("jq")
    done = run("bash", "-euo", "pipefail", "-c", script, env=environment(**variables), cwd=folder)
    assert '["/core/admin/**","none","readWrite"]' in done.stdout
    assert site.groups_of("kim") == ["/Help Desk"]
    assert site.root("GET", "roles/help-desk")["description"] == "Resets passwords"


def every_write_is_on_record(site):
    lines = site.console.audit()
    assert {line["user"] for line in lines} == {"admin"}
    assert {line["answer"] for line in lines} == {"done", "refused", "dryRun"}
    widened = next(line for line in lines if line["request"] == "PUT /core/admin/roles/alarms")
    assert [widened[side]["urlRules"][0]["permissions"] for side in ("before", "after")] == [
        "read",
        "readWrite",
    ]
    counted = site.console.metric("rolekeeper_console_requests_total", operation="adminDeleteUser")
    assert counted == sum(
        bool(re.fullmatch(r"DELETE /core/admin/users/[^/]+", line["request"])) for line in lines
    )
