from rolekeeper.api.password_policies import DEFAULTS
from testbed.objects import identity
from testbed.site import PASSWORD, Site, password_secret, user
from testbed.wait import eventually


def test_the_policy_holds_for_real_logins(cluster, keycloak, directory):
    site = Site(cluster, keycloak)

    def apply_policy(**spec):
        cluster.apply(identity("PasswordPolicy", "main", **spec))
        site.state("PasswordPolicy", "main", "Applied")

    def terms():
        return set(site.admin("GET", "")["passwordPolicy"].split(" and "))

    def fail(username, times):
        for count in range(1, times + 1):
            assert not site.can_log_in(username, "wrong")
            path = f"attack-detection/brute-force/users/{site.user(username)['id']}"
            eventually(lambda: site.admin("GET", path)["numFailures"] == count)  # noqa: B023

    rules = {
        "length": 16,
        "lowerCase": 2,
        "upperCase": 1,
        "digits": 2,
        "specialChars": 1,
        "passwordHistory": 3,
    }
    rules |= {"forceExpiredPasswordChange": 90, "hashingAlgorithm": "PBKDF2-SHA256", "allowUserName": False}
    lockout = {"maxLoginFailure": 3, "maxFailureWaitSeconds": 3600, "resetTimeSeconds": 7200}
    assert {*rules, *lockout, "permanentLockout"} == DEFAULTS.keys()
    directory.add_user("dora", "weak")
    cluster.apply(password_secret(), password_secret("Only-15-chars-1", "short"), directory.bind_secret())
    cluster.apply(identity("PasswordPolicy", "main", **rules, **lockout), directory.federation("corp"))
    cluster.apply(user("ann", enabled=True), user("bob"), user("weak", source="short"))
    site.start()

    assert "minimum length 16" in site.state("User", "weak", "Refused")
    assert site.user("weak") is None
    assert terms() == {
        *("length(16)", "lowerCase(2)", "upperCase(1)", "digits(2)", "specialChars(1)", "passwordHistory(3)"),
        *("forceExpiredPasswordChange(90)", "hashAlgorithm(pbkdf2-sha256)", "notUsername(undefined)"),
    }
    site.state("Federation", "corp", "Connected")
    assert site.can_log_in("dora", "weak"), "a directory's user is exempt"
    cluster.apply(identity("PasswordPolicy", "second", length=1))
    site.state("PasswordPolicy", "second", "Duplicate")
    site.delete("PasswordPolicy", "second")

    site.state("User", "bob", "Synced")
    browser = keycloak.browser()
    browser.login("bob", PASSWORD, kc_action="UPDATE_PASSWORD")
    assert "Invalid password" in browser.new_password("no-digits-And-long-enough").text
    assert "last 3 passwords" in browser.new_password(PASSWORD).text
    browser.new_password("chosen-by-Bob-himself-42")
    assert browser.tokens()[0] == 200
    credentials = site.admin("GET", f"users/{site.user('bob')['id']}/credentials")
    (stored,) = (credential for credential in credentials if credential["type"] == "password")
    assert "pbkdf2-sha256" in stored["credentialData"]
    cluster.apply(user("bob", revision=1))
    assert "last 3 passwords" in site.state("User", "bob", "Refused")

    # Repairing a locked user's profile must not end the lockout.
    site.state("User", "ann", "Synced")
    fail("ann", 2)
    eventually(lambda: site.status("User", "ann")["failedLogins"] == 2)
    assert site.can_log_in("ann"), "two failures are one too few"
    eventually(lambda: site.status("User", "ann")["failedLogins"] == 0)
    fail("ann", 3)
    cluster.apply(user("ann", enabled=True, firstName="Locked"))
    site.state("User", "ann", "Synced")
    assert site.user("ann")["firstName"] == "Locked"
    assert (site.status("User", "ann")["temporarilyDisabled"], site.can_log_in("ann")) == (True, False)

    apply_policy(**rules, maxLoginFailure=1, maxFailureWaitSeconds=10)
    fail("bob", 1)
    assert not site.can_log_in("bob", "chosen-by-Bob-himself-42")
    eventually(lambda: site.can_log_in("bob", "chosen-by-Bob-himself-42"))

    apply_policy(length=16, maxLoginFailure=1, permanentLockout=True)
    cluster.apply(user("eve", enabled=True))
    site.state("User", "eve", "Synced")
    fail("eve", 1)
    site.state("User", "eve", "Disabled")
    site.two_resyncs()
    assert not site.can_log_in("eve")
    site.delete("User", "eve")
    eventually(
        lambda: (
            "disabledReason" not in site.user("eve").get("attributes", {}) and not site.user("eve")["enabled"]
        )
    )

    assert terms() == {"length(16)", "hashAlgorithm(argon2)", "notUsername(undefined)"}, (
        "removed fields revert"
    )
    site.admin("PUT", "", {"passwordPolicy": "length(2) and notEmail(undefined)"})
    eventually(lambda: terms() == {"length(16)", "notEmail(undefined)"})
    site.delete("PasswordPolicy", "main")
    eventually(lambda: terms() == {"length(12)", "notEmail(undefined)"})
    realm = site.admin("GET", "")
    settings = ("failureFactor", "waitIncrementSeconds", "permanentLockout", "maxDeltaTimeSeconds")
    assert [realm[key] for key in settings] == [10, 900, False, 43200]
