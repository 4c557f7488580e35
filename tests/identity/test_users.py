import json
import threading

from rolekeeper.kube.resources import CONFIG_MAPS, CRDS, NAMESPACES, SECRETS, USERS
from testbed.cache import create, read_cache
from testbed.keycloak_server import OPERATOR
from testbed.objects import identity, secret
from testbed.roles import role, url
from testbed.site import PASSWORD, password_secret, user
from testbed.wait import eventually

SECOND = "second-Pa55word-of-a-user"


def test_a_new_realm_gets_its_administrator_and_a_user_their_access(site):
    cluster = site.cluster
    site.start()
    site.state("User", "admin", "Synced")
    assert site.token_groups("admin", site.admin_password()) == ["/system-administrator"]
    (client,) = site.admin("GET", "clients?clientId=eda")
    assert (client["publicClient"], client["attributes"]["pkce.code.challenge.method"]) == (True, "S256")

    # In the worst order: the user, then the password, then the group, then the role.
    cluster.apply(user("ann", groups=["noc"], enabled=True), user("new", temporary=None))
    assert "no Secret password" in site.state("User", "ann", "SecretMissing")
    cluster.apply(secret("password", "ldap-bind", password=PASSWORD))
    assert "credential=user-password" in site.state("User", "ann", "SecretUnusable")
    assert site.user("ann") is None
    cluster.apply(password_secret(PASSWORD + "\n"))
    site.state("User", "ann", "GroupMissing")
    cluster.apply(identity("UserGroup", "noc", roles=["viewer"]))
    site.state("UserGroup", "noc", "RoleMissing")
    assert site.status("UserGroup", "noc")["missingRoles"] == ["viewer"]
    cluster.apply(role("viewer", url("/a")))
    site.state("UserGroup", "noc", "Bound")
    assert "missingRoles" not in site.status("UserGroup", "noc")
    site.state("User", "ann", "Synced")
    question = {"groups": site.token_groups("ann"), "type": "url", "path": "/a"}
    assert json.loads(cluster.rolekeeper("check", input=json.dumps(question)).stdout) == {"access": "read"}

    site.state("User", "new", "Synced")
    browser = site.keycloak.browser()
    assert "password-new" in browser.login("new", PASSWORD).fields, "temporary by default"
    browser.new_password(SECOND)
    assert browser.tokens()[0] == 200

    assert not site.can_log_in("ann", "wrong")
    eventually(lambda: site.status("User", "ann")["failedLogins"] == 1)
    heading, row = cluster.kubectl("get", "edauser/ann").stdout.splitlines()
    columns = dict(zip(heading.split(), [*row.split()[:6], "", *row.split()[6:]], strict=True))
    assert [columns[c] for c in ("USERNAME", "FIRST-NAME", "ENABLED", "TEMPORARILY-DISABLED")] == [
        "ann", "First", "true", "false",
    ]  # fmt: skip
    assert columns["LAST-LOGIN"].endswith("Z")
    assert columns["LAST-FAILED-LOGIN"].endswith("Z")

    site.two_resyncs()
    before = (
        site.writes(),
        cluster.writes(),
        sum(path.endswith("/token") for _, path in site.keycloak.requests()),
    )
    site.two_resyncs()
    assert (site.writes(), cluster.writes()) == before[:2]
    assert sum(path.endswith("/token") for _, path in site.keycloak.requests()) <= before[2] + 1
    assert cluster.rolekeeper("status").returncode == 0

    # Drift in what is declared is repaired; a person's decision is not undone.
    site.edit_user("ann", firstName="Edited", enabled=False)
    site.membership("PUT", "ann", "/system-administrator")
    site.membership("DELETE", "admin", "/system-administrator")
    site.admin("PUT", f"groups/{site.group('/noc')['id']}", {"name": "renamed"})
    site.admin("PUT", f"clients/{client['id']}", client | {"redirectUris": ["*"]})
    eventually(lambda: site.user("ann")["firstName"] == "First" and site.groups_of("ann") == ["/noc"])
    eventually(lambda: site.groups_of("admin") == ["/system-administrator"])
    eventually(lambda: site.admin("GET", f"clients/{client['id']}")["redirectUris"] == client["redirectUris"])
    site.state("User", "ann", "Disabled")
    assert (site.user("ann")["enabled"], site.user("ann")["email"]) == (False, "ann@example.com")
    site.admin("DELETE", f"users/{site.user('admin')['id']}")
    eventually(lambda: site.can_log_in("admin", site.admin_password()))

    cluster.apply(user("ann", groups=["noc"], enabled=False))
    site.state("User", "ann", "Synced")
    site.edit_user("ann", enabled=True)
    eventually(lambda: not site.user("ann")["enabled"])
    cluster.apply(password_secret(SECOND), user("ann", enabled=True))
    site.state("User", "ann", "Synced")
    assert site.token_groups("ann", PASSWORD) == [], "a changed Secret alone sets no password"
    cluster.apply(user("ann", enabled=True, revision=1))
    site.state("User", "ann", "Synced")
    assert site.can_log_in("ann", SECOND)
    site.assert_untold(PASSWORD, SECOND, site.admin_password(), OPERATOR["password"])


def test_a_guest_in_a_realm_takes_over_only_on_request(site):
    cluster = site.cluster
    site.keycloak.create(passwordPolicy="length(3)", displayName="Theirs")
    site.admin(
        "POST", "clients", {"clientId": "eda", "publicClient": True, "directAccessGrantsEnabled": True}
    )
    site.admin("POST", "groups", {"name": "ops"})
    for name in ("admin", "old", "stranger"):
        profile = {"firstName": "F", "lastName": "L", "email": f"{name}@example.org", "enabled": True}
        credentials = [{"type": "password", "value": "own"}]
        site.admin(
            "POST", "users", {"username": name, "credentials": credentials, "groups": ["/ops"], **profile}
        )
    untouched = ["", "clients?clientId=eda", "users?username=stranger"]
    before = [site.admin("GET", path) for path in untouched]

    old = user("old", revision=4, firstName="Declared", email=None)
    cluster.apply(password_secret(), old, identity("UserGroup", "ops"))
    site.start()
    assert "adopt: true" in site.state("User", "old", "AlreadyExists")
    site.state("UserGroup", "ops", "AlreadyExists")
    site.state("User", "admin", "Synced")
    assert site.user("old")["firstName"] == "F"
    assert site.status("User", "old")["lastSuccessfulLogin"] == "unknown"
    assert site.can_log_in("admin", "own")
    assert cluster.get(SECRETS, "rolekeeper-admin-password") is None

    old["spec"]["adopt"] = True
    cluster.apply(old, identity("UserGroup", "ops", adopt=True), identity("User", "twin", username="old"))
    site.state("User", "old", "Synced")
    site.state("UserGroup", "ops", "Bound")
    assert "older User old" in site.state("User", "twin", "Duplicate")
    assert (site.user("old")["firstName"], site.user("old")["email"]) == ("Declared", "old@example.org")
    assert site.groups_of("old") == ["/ops"]
    assert site.can_log_in("old", "own")
    site.delete("User", "twin")
    site.two_resyncs()
    assert site.user("old")["enabled"]
    assert [site.admin("GET", path) for path in untouched] == before

    cluster.apply(identity("User", "twin", username="old"))
    site.delete("User", "old")
    site.state("User", "twin", "AlreadyExists")
    assert not site.user("old")["enabled"], "a duplicate inherits nothing"


def test_a_deletion_withdraws_access_and_a_restore_changes_nothing(site):
    cluster = site.cluster
    groups = identity("UserGroup", "kept"), identity("UserGroup", "dropped", deletionPolicy="Delete")
    retained, stays = user("retained", groups=["kept"], enabled=True), user("stays", groups=["kept"])
    cluster.apply(password_secret(), *groups, retained, stays, user("deleted", deletionPolicy="Delete"))
    site.start()
    for name in ("retained", "deleted", "stays"):
        site.state("User", name, "Synced")
    site.state("UserGroup", "dropped", "Bound")
    site.operator.stop()

    cluster.kubectl("delete", "edauser/retained", "edauser/deleted", "edagroup/dropped")
    site.start()
    eventually(lambda: site.user("deleted") is None and site.group("/dropped") is None)
    eventually(lambda: not site.user("retained")["enabled"] and site.groups_of("retained") == [])
    assert "/dropped" not in read_cache(cluster)["groups"]
    cluster.apply(retained)
    site.state("User", "retained", "AlreadyExists")
    cluster.apply({**retained, "spec": {**retained["spec"], "adopt": True}})
    site.state("User", "retained", "Synced")
    assert site.token_groups("retained") == ["/kept"]

    # With the ledger gone, an absence is no deletion.
    site.operator.stop()
    ledger = cluster.get(CONFIG_MAPS, "rolekeeper-ledger")
    cluster.kubectl("delete", "configmap/rolekeeper-ledger", "edauser/retained")
    site.start()
    site.state("User", "stays", "AlreadyExists")
    site.two_resyncs()
    assert site.can_log_in("retained")

    # Nor is it when the CRD takes the objects with it, or before they are restored.
    own = {"type": "password", "value": SECOND}
    site.admin("PUT", f"users/{site.user('stays')['id']}/reset-password", own)
    site.operator.stop()
    crd = cluster.get(CRDS, "users.identity.rolekeeper.io", None)
    cluster.kubectl("delete", "crd/users.identity.rolekeeper.io")
    cluster.apply({**crd, "metadata": {"name": crd["metadata"]["name"]}, "status": {}})
    cluster.kubectl("wait", "--for=condition=Established", "crd/users.identity.rolekeeper.io")
    cluster.request(
        "PATCH", CONFIG_MAPS.path(cluster.namespace, "rolekeeper-ledger"), {"data": ledger["data"]}
    )
    written = site.writes()
    site.start()
    site.state("User", "admin", "Synced")
    cluster.apply(user("stays", groups=["kept"], revision=7))
    site.state("User", "stays", "Synced")
    assert site.can_log_in("stays", SECOND)

    cluster.kubectl("delete", "crd/users.identity.rolekeeper.io")
    site.two_resyncs()
    cluster.kubectl("delete", "namespace", cluster.namespace, "--timeout=90s")
    assert cluster.get(NAMESPACES, cluster.namespace, None) is None
    site.operator.stop()
    assert site.writes() == written


def test_all_else_carries_on_while_keycloak_is_away(site):
    cluster, keycloak = site.cluster, site.keycloak
    cluster.apply(password_secret(), user("leaver", deletionPolicy="Delete"), user("again", revision=3))
    site.start()
    site.state("User", "leaver", "Synced")
    site.state("User", "again", "Synced")
    own = {"type": "password", "value": SECOND}
    site.admin("PUT", f"users/{site.user('again')['id']}/reset-password", own)

    keycloak.down()
    cluster.apply(user("leaver", deletionPolicy="Retain"))
    site.state("User", "leaver", "KeycloakUnavailable")
    cluster.kubectl("delete", "edauser/leaver", "edauser/again")
    cluster.apply(user("again", revision=1))
    cluster.apply(user("joiner"), role("viewer"), identity("UserGroup", "noc", roles=["viewer"]))
    assert "cannot reach Keycloak" in site.state("User", "joiner", "KeycloakUnavailable")
    site.state("UserGroup", "noc", "KeycloakUnavailable")
    assert read_cache(cluster)["groups"]["/noc"]["roles"] == ["viewer"]

    keycloak.stall()
    held = len(keycloak.requests())
    eventually(lambda: len(keycloak.requests()) > held)
    site.delete("UserGroup", "noc")
    eventually(lambda: "/noc" not in read_cache(cluster)["groups"], timeout=20)  # ahead of any timeout
    assert (site.operator.probe("/healthz"), site.operator.probe("/readyz")) == (200, 200)

    keycloak.up()
    site.state("User", "joiner", "Synced")
    eventually(lambda: not site.user("leaver")["enabled"])
    site.state("User", "again", "Synced")
    cluster.apply(user("again", revision=3))
    site.state("User", "again", "Synced")
    assert site.can_log_in("again", SECOND), "an older manifest lowers no revision"

    keycloak.connect(cluster, password="not-the-password")
    eventually(lambda: "refuses the credentials" in site.state("User", "joiner", "KeycloakUnavailable"))
    keycloak.connect(cluster)
    site.state("User", "joiner", "Synced")
    site.assert_untold("not-the-password")


def test_among_many_a_user_enabled_by_hand_is_disabled_out_of_turn(site):
    names = [f"u{number:02}" for number in range(64)]  # a round takes eight resyncs
    create(site.cluster, *(identity("User", name, enabled=name != "u00") for name in names))
    site.start()
    eventually(
        lambda: site.operator.metric("rolekeeper_identity_objects", kind="User", state="Ready") == 65, 120
    )
    site.state("User", "u63", "Synced")
    assert site.status("User", "u63")["failedLogins"] == 0
    path = f"users/{site.user('u00')['id']}"

    def asked(since, part):
        return sum(part in asked for _, asked in site.keycloak.requests()[since:])

    def enabling_is_undone_soon():
        for _ in range(3):  # from the second time on, its own turn is a whole round away
            before = len(site.keycloak.requests())
            site.edit_user("u00", enabled=True)
            eventually(lambda: not site.admin("GET", path)["enabled"])
            assert asked(before, "/clients") <= 5  # one or two a resync

    began = len(site.keycloak.requests())
    enabling_is_undone_soon()
    eventually(lambda: asked(began, f"/{site.keycloak.realm}/users/") > 100)
    assert 0 < asked(began, "/events") < asked(began, f"/{site.keycloak.realm}/users/") / 2

    site.keycloak.front.refuse = lambda _method, path, _body: "enabled=false" in path and "a directory fails"
    eventually(lambda: "cannot list the disabled users" in site.operator.log())
    enabling_is_undone_soon()


def test_creations_that_hang_are_eight_at_a_time_and_hold_up_no_revocation(site, directory):
    directory.add_users(["dora", "eve"], "own")
    federated = [identity("User", name, federation="corp", groups=["noc"]) for name in ("dora", "eve")]
    site.cluster.apply(
        directory.bind_secret(), directory.federation("corp"), identity("UserGroup", "noc"), *federated
    )
    site.start(resync="1h")
    for name in ("admin", "dora", "eve"):
        site.state("User", name, "Synced")
    held, go_on = [], threading.Event()

    def hold_creations(method, path, _body):
        if method == "POST" and path.endswith("/users"):
            held.append(path)
            go_on.wait()

    site.keycloak.front.refuse = hold_creations
    try:
        create(site.cluster, *(identity("User", f"new{number}", enabled=True) for number in range(20)))
        eventually(lambda: len(held) >= 8)
        site.cluster.apply(identity("User", "dora", federation="corp", groups=[]))
        site.delete("User", "eve")
        eventually(lambda: site.groups_of("dora") == site.groups_of("eve") == [], 25)  # ahead of any timeout
        assert len(held) == 8
    finally:
        go_on.set()
    eventually(lambda: site.admin("GET", "users/count?emailVerified=false&username=new") == 20, 60)


def test_lists_are_whole_past_the_page_size(site):
    names = [f"g{number:03}" for number in range(120)]
    create(site.cluster, *(identity("UserGroup", name) for name in names))
    create(site.cluster, *(identity("User", f"u{n:03}", groups=[names[n % 120]]) for n in range(249)))
    create(site.cluster, identity("User", "everywhere", groups=names))
    site.start(resync="1h")

    def ready():
        return site.operator.metric("rolekeeper_identity_objects", state="Ready") == 121 + 251

    eventually(ready, timeout=240)
    assert site.admin("GET", "users/count") == 251
    assert site.groups_of("everywhere") == [f"/{name}" for name in names]
    assert site.groups_of("u248") == ["/g008"]

    written = len(site.writes())
    site.cluster.request("PATCH", USERS.path("eda-system", "everywhere"), {"spec": {"groups": names[:-1]}})
    site.state("User", "everywhere", "Synced")
    assert [method for method, _ in site.writes()[written:]] == ["DELETE"]
