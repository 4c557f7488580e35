"""Realms that were set up by somebody else, or have gone wrong."""

from rolekeeper.api.names import BIND_PASSWORDS_SECRET, CONSOLE
from rolekeeper.kube.resources import SECRETS
from testbed.keycloak_server import OPERATOR
from testbed.objects import identity
from testbed.site import PASSWORD, password_secret, user
from testbed.wait import eventually

ADMIN_EMAIL = "admin@rolekeeper.invalid"
LEAST_ROLES = ("manage-users", "manage-realm", "manage-clients")


def start_with_members(site, *names, **values):
    site.cluster.apply(
        password_secret(), identity("UserGroup", "noc"), *(user(n, groups=["noc"]) for n in names)
    )
    site.start(**values)
    for name in names:
        site.state("User", name, "Synced")


def import_user(site, username, **fields):
    """Past the user profile, as a migration does."""
    imported = {"username": username, "enabled": True, "firstName": "F", "lastName": "L", "groups": ["/noc"]}
    imported |= {
        "email": f"{username[0]}@example.org",
        "credentials": [{"type": "password", "value": PASSWORD}],
    }
    imported["realmRoles"] = [f"default-roles-{site.keycloak.realm}"]
    site.admin("POST", "partialImport", {"users": [imported | fields]})


def test_a_user_whose_profile_keycloak_refuses_is_disabled_all_the_same(site):
    start_with_members(site, "deleted", "disabled")
    import_user(site, "brackets", lastName="Smith (contractor)")
    import_user(site, "odd (name)")
    site.require_attribute("badge")
    names = ("deleted", "disabled", "brackets", "odd (name)")
    sessions = [site.session(n, scope=scope) for n in names for scope in ("openid", "offline_access")]
    profile, before = site.admin("GET", "users/profile"), site.user("brackets")

    site.delete("User", "deleted")
    site.cluster.apply(user("disabled", groups=["noc"], enabled=False))
    site.state("User", "disabled", "Synced")
    eventually(lambda: site.groups_of("deleted") == [])
    site.command("users", "disable", "brackets", "odd (name)")
    assert [name for name in names if site.can_log_in(name)] == []
    assert site.admin("GET", "users/profile") == profile
    assert site.user("brackets") | {"notBefore": 0} == before | {"enabled": False}

    site.command("users", "enable", "brackets", "odd (name)", "deleted")
    site.cluster.apply(user("disabled", groups=["noc"], enabled=True))
    site.state("User", "disabled", "Synced")
    assert [renew() for renew in sessions] == [None] * len(sessions), "enabling revives no session"
    assert all(map(site.can_log_in, names))

    thaws = []

    def let_the_operator_see_the_freeze(method, path, body):
        if method == "PUT" and path.endswith("/profile") and b"frozen" not in body:
            thaws.append(path)
        elif method == "PUT" and b"brackets" in body and site.admin("GET", "users/profile") != profile:
            seen = len(site.keycloak.requests())
            eventually(lambda: any(p.endswith("/profile") for _, p in site.keycloak.requests()[seen:]))
            eventually(lambda: any(p.endswith("/clients") for _, p in site.keycloak.requests()[seen:]))

    site.keycloak.front.refuse = let_the_operator_see_the_freeze
    site.command("users", "disable", "brackets")
    assert len(thaws) == 1, "only the command ends its own freeze"

    # The command dies before it gives administrators their right to edit back.
    site.keycloak.front.refuse = lambda method, path, body: (
        method == "PUT" and path.endswith("/profile") and b"frozen" not in body and "no"
    )
    site.command("users", "disable", "brackets", code=1)
    assert site.admin("GET", "users/profile") != profile
    site.keycloak.front.refuse = lambda *_: None
    eventually(lambda: site.admin("GET", "users/profile") == profile, 60)


def test_where_keycloak_cannot_be_made_to_disable_all_else_is_withdrawn_and_it_is_retried(site):
    start_with_members(site, "deleted", "disabled")
    site.use_account_with("manage-users", "view-realm", "view-clients", "query-groups")
    site.require_attribute("badge")
    site.two_resyncs()
    sessions = [
        site.session(n, scope=s) for n in ("deleted", "disabled") for s in ("openid", "offline_access")
    ]

    site.delete("User", "deleted")
    site.cluster.apply(user("disabled", groups=["noc"], enabled=False))
    assert "can still log in: badge" in site.state("User", "disabled", "NotRevoked")
    eventually(lambda: site.operator.metric("rolekeeper_revocations_pending") == 2)
    assert [renew() for renew in sessions] == [None] * 4
    assert site.token_groups("deleted") == site.token_groups("disabled") == []
    told = {"deleted", "disabled"}
    eventually(lambda: {e["involvedObject"]["name"] for e in site.cluster.events("NotRevoked")} == told)
    eventually(lambda: "cannot withdraw the deleted User deleted" in site.cluster.rolekeeper("status").stdout)

    def hang_up(_method, path, _body):
        if "/users/" in path and not path.endswith("/profile"):
            raise ConnectionAbortedError

    site.keycloak.front.refuse = hang_up
    site.state("User", "disabled", "KeycloakUnavailable")
    eventually(lambda: "deleted: cannot reach Keycloak" in site.cluster.rolekeeper("status").stdout)
    assert site.operator.metric("rolekeeper_revocations_pending") == 2, "an outage is no all-clear"
    site.keycloak.front.refuse = lambda *_: None

    site.use_account_with(*LEAST_ROLES)
    eventually(lambda: site.operator.metric("rolekeeper_revocations_pending") == 0)
    assert not site.can_log_in("deleted")
    assert not site.can_log_in("disabled")


def test_a_user_whom_keycloak_refuses_to_delete_is_disabled_meanwhile(site):
    start_with_members(site, "ann")
    site.cluster.apply(user("ann", deletionPolicy="Delete"))
    site.state("User", "ann", "Synced")
    account = f"/users/{site.user('ann')['id']}"
    site.keycloak.front.refuse = lambda method, path, body: (
        method == "DELETE" and path.endswith(account) and "no"
    )
    site.delete("User", "ann")
    eventually(lambda: site.cluster.events("NotRevoked"))
    assert not site.can_log_in("ann")
    site.keycloak.front.refuse = lambda *_: None
    eventually(lambda: site.user("ann") is None)


def test_a_client_that_keycloak_refuses_stalls_alone(site):
    start_with_members(site, "ann")
    site.operator.stop()
    assert site.admin("GET", f"clients?clientId={CONSOLE}") == []
    assert site.cluster.get(SECRETS, BIND_PASSWORDS_SECRET) is None
    site.keycloak.front.refuse = lambda method, path, body: CONSOLE.encode() in body and "not today"
    console = {"enabled": True, "publicUrl": "https://access.example/", "issuer": site.keycloak.url}
    site.start(console, redirectUris=["https://eda.example.com/#/login"])
    site.cluster.apply(user("ann", enabled=False), user("bob"))
    site.state("User", "ann", "Synced")
    site.state("User", "bob", "Synced")
    assert (site.can_log_in("ann"), site.can_log_in("bob")) == (False, True)
    eventually(lambda: "refuses the client eda" in site.cluster.rolekeeper("status").stdout)
    assert f"the client {CONSOLE}: " in site.operator.log()
    assert site.cluster.get(SECRETS, BIND_PASSWORDS_SECRET)

    site.keycloak.front.refuse = lambda *_: None  # the other is still refused
    (client,) = eventually(lambda: site.admin("GET", f"clients?clientId={CONSOLE}"))
    assert client["redirectUris"] == ["https://access.example/callback"]
    assert (client["publicClient"], client["directAccessGrantsEnabled"]) == (True, False)


def test_a_user_who_is_locked_out_for_a_while_is_disabled_for_good(site):
    site.cluster.apply(identity("PasswordPolicy", "main", maxLoginFailure=1))
    names = ("deleted", "disabled", "by-hand")
    start_with_members(site, *names)
    ids = [site.user(name)["id"] for name in names]
    for name in names:
        site.keycloak.lock_out(name)
    site.delete("User", "deleted")
    site.cluster.apply(user("disabled", enabled=False))
    site.state("User", "disabled", "Synced")
    assert site.command("users", "disable", "by-hand") == "by-hand: disabled\n"
    eventually(lambda: site.groups_of("deleted") == [])
    for user_id in ids:
        site.admin("DELETE", f"attack-detection/brute-force/users/{user_id}")
    assert [name for name in names if site.can_log_in(name)] == []
    site.assert_at_rest()


def test_a_realm_that_names_users_by_email_and_verifies_it(site):
    cluster = site.cluster
    site.keycloak.create(registrationEmailAsUsername=True, verifyEmail=True)
    start_with_members(site, "ann")
    site.state("User", "admin", "Synced")
    assert site.token_groups(ADMIN_EMAIL, site.admin_password()) == ["/system-administrator"]
    assert site.status("User", "ann")["username"] == "ann@example.com"
    site.edit_user(ADMIN_EMAIL, emailVerified=False, requiredActions=["VERIFY_EMAIL"])
    eventually(lambda: site.can_log_in(ADMIN_EMAIL, site.admin_password()))

    twin = identity("User", "twin", username=ADMIN_EMAIL, adopt=True, deletionPolicy="Delete")
    cluster.apply(twin, user("nameless", email=None))
    assert "the User admin already" in site.state("User", "twin", "Duplicate")
    site.state("User", "nameless", "EmailMissing")
    site.delete("User", "twin")
    assert "built-in" in site.command("users", "delete", "-y", ADMIN_EMAIL, code=1)
    assert "the User ann" in site.command("users", "delete", "-y", "ann@example.com", code=1)
    site.assert_at_rest()
    assert site.user(ADMIN_EMAIL)["enabled"]

    cluster.apply(user("ann", enabled=False))
    site.state("User", "ann", "Synced")
    assert not site.user("ann@example.com")["enabled"]
    assert "ann says enabled: false" in site.command("users", "enable", "ann@example.com", code=1)


def test_a_changed_password_of_the_operator_is_tried_once(site):
    account = {
        "username": "operator",
        "enabled": True,
        "firstName": "O",
        "lastName": "P",
        "email": "o@p.test",
    }
    account |= {"credentials": [{"type": "password", "value": PASSWORD}]}
    account["clientRoles"] = {"realm-management": ["realm-admin"]}
    site.keycloak.create(users=[account], eventsEnabled=True)
    site.keycloak.connect(site.cluster, username="operator", password=PASSWORD, realm=site.keycloak.realm)
    start_with_members(site, *(f"user{number}" for number in range(10)))

    path = f"users/{site.user('operator')['id']}"
    site.admin("PUT", f"{path}/reset-password", {"type": "password", "value": OPERATOR["password"]})
    site.admin("POST", f"{path}/logout", {})
    eventually(lambda: "refuses the credentials" in site.state("User", "user0", "KeycloakUnavailable"))

    def passes():
        return site.operator.metric("rolekeeper_reconciles_total", controller="keycloak")

    before = passes()
    eventually(lambda: passes() >= before + 3)
    assert len(site.admin("GET", "events?type=LOGIN_ERROR")) == 1
    site.keycloak.connect(site.cluster, username="operator", realm=site.keycloak.realm)
    site.state("User", "user0", "Synced")


def test_the_least_roles_do_for_every_kind(site, directory):
    site.keycloak.create(eventsEnabled=True)
    site.use_account_with(*LEAST_ROLES)
    directory.add_user("dora", "own")
    directory.add_group("ops", "dora")
    site.cluster.apply(
        directory.bind_secret(),
        directory.federation("corp", deletionPolicy="Delete"),
        identity("PasswordPolicy", "main", length=14),
        identity("User", "dora", federation="corp", groups=["noc"]),
    )
    start_with_members(site, "ann")
    site.state("Federation", "corp", "Connected")
    site.state("PasswordPolicy", "main", "Applied")
    site.state("User", "dora", "Synced")
    assert site.status("User", "ann")["lastSuccessfulLogin"] == "unknown"
    assert site.token_groups("dora", "own") == ["/federations/corp/ops", "/noc"]
    eventually(lambda: site.cluster.rolekeeper("status", check=True))
    site.session("ann", scope="offline_access")
    for command in ("users", "groups", "sessions", "federations sync corp", "sessions logout --user ann"):
        site.command(*command.split())
    site.require_attribute("badge")
    site.cluster.kubectl("delete", "edauser/ann", "edafederation/corp")
    eventually(lambda: not site.can_log_in("ann") and site.provider("corp") is None)


def test_a_new_users_last_login_is_unknown_to_an_account_that_cannot_read_events(site):
    site.keycloak.create(eventsEnabled=True)
    site.use_account_with(*LEAST_ROLES)
    site.start(resync="1h")  # so the status is the one that was written at the creation
    site.state("User", "admin", "Synced")
    site.cluster.apply(identity("User", "ann", enabled=True))
    site.state("User", "ann", "Synced")
    assert site.status("User", "ann")["lastSuccessfulLogin"] == "unknown"


def test_a_password_policy_changes_nothing_else_in_the_realm(site):
    lifespans = {"cibaExpiresIn": "77", "cibaInterval": "7", "parRequestUriLifespan": "88", "own": "x"}
    theirs = {"oauth2DeviceCodeLifespan": 99, "oauth2DevicePollingInterval": 9, "attributes": lifespans}
    theirs |= {
        "smtpServer": {
            "host": "mail.invalid",
            "from": "a@b.test",
            "auth": "true",
            "user": "u",
            "password": "p",
        }
    }
    site.keycloak.create(passwordPolicy="length(3) and digits(2)", failureFactor=4, **theirs)
    site.start()
    site.state("User", "admin", "Synced")
    before = site.admin("GET", "")
    site.cluster.apply(identity("PasswordPolicy", "main", length=14))
    site.state("PasswordPolicy", "main", "Applied")
    assert site.admin("GET", "") == before | {"passwordPolicy": "length(14) and digits(2)"}
    site.delete("PasswordPolicy", "main")
    eventually(lambda: site.admin("GET", "") == before | {"passwordPolicy": "length(12) and digits(2)"})


def test_lockout_fields_that_conflict_say_so_and_shorten_no_lockout(site):
    def apply(reason, **fields):
        site.cluster.apply(identity("PasswordPolicy", "main", maxLoginFailure=1, **fields))
        return site.state("PasswordPolicy", "main", reason)

    start_with_members(site, "ann", "bob")
    assert "kept for 600 s" in apply("Conflict", maxFailureWaitSeconds=600, resetTimeSeconds=1)
    site.keycloak.lock_out("ann")
    site.two_resyncs()
    assert not site.can_log_in("ann")
    assert "never forgets" in apply("Conflict", permanentLockout=True, resetTimeSeconds=3600)
    apply("Applied", maxFailureWaitSeconds=100_000)
    assert site.admin("GET", "")["maxDeltaTimeSeconds"] == 100_000


def test_argon2_is_a_default_only_where_keycloak_has_it(site):
    """As in FIPS mode, which needs libraries that the test bed lacks."""
    site.keycloak.front.refuse = lambda method, path, body: b"argon2" in body and "no such provider"
    site.cluster.apply(identity("PasswordPolicy", "main", hashingAlgorithm="argon2"))
    site.start()
    site.state("PasswordPolicy", "main", "Refused")
    site.cluster.apply(identity("PasswordPolicy", "main", length=14))
    site.state("PasswordPolicy", "main", "Applied")
    site.state("User", "admin", "Synced")
    assert "hashAlgorithm(pbkdf2-sha512)" in site.admin("GET", "")["passwordPolicy"]
