from testbed.directory import BIND_PASSWORD, GROUPS, PEOPLE
from testbed.objects import identity
from testbed.site import PROVIDER, password_secret, user
from testbed.wait import eventually


def test_a_directory_from_its_first_login_to_its_removal(site, directory):
    cluster = site.cluster
    directory.add_users(["dora", "admin", "mallory", "namesake"], "own")
    directory.add_group("Net Ops", "dora")
    directory.add_group("system-administrator", "mallory", "admin")
    directory.add_group("noc", "dora")
    cluster.apply(directory.bind_secret(), password_secret(), directory.federation("corp"))
    cluster.apply(identity("UserGroup", "noc"), identity("User", "dora", groups=["noc"]))
    site.start()
    site.state("Federation", "corp", "Connected")
    assert site.group("/federations/corp/Net Ops"), "groups are imported before anyone logs in"
    site.state("User", "dora", "Synced")
    assert site.status("User", "dora")["federation"] == "corp"
    assert site.token_groups("dora", "own") == ["/federations/corp/Net Ops", "/federations/corp/noc", "/noc"]
    assert site.token_groups("mallory", "own") == ["/federations/corp/system-administrator"]
    site.state("User", "admin", "Synced")
    assert not site.can_log_in("admin", "own")
    assert site.token_groups("admin", site.admin_password()) == ["/system-administrator"]

    cluster.apply(user("namesake", groups=["noc"]))
    assert "can only be given local groups" in site.state("User", "namesake", "FederatedUser")
    assert (site.token_groups("namesake", "own"), site.can_log_in("namesake")) == ([], False)
    cluster.apply(identity("User", "nobody", federation="corp"), identity("User", "unsure", groups=["noc"]))
    for name in ("nobody", "unsure"):
        site.state("User", name, "UserMissing")
        assert site.user(name) is None

    site.assert_at_rest()
    directory.remove_member("Net Ops", "dora")
    assert site.token_groups("dora", "own") == ["/federations/corp/noc", "/noc"]

    # Updated in place, so that imported users keep their ids and their local groups.
    before, dora = site.provider("corp"), site.user("dora")["id"]
    assert before["config"]["editMode"] == ["UNSYNCED"]
    directory.add_member("Net Ops", "dora")
    groups = {"groupLDAPDN": GROUPS, "retrievalStrategy": "memberOf", "filter": "(!(cn=noc))"}
    changed = {"userSearchFilter": "(!(uid=mallory))", "periodicSync": True, "periodicSyncSecs": 1}
    cluster.apply(directory.federation("corp", groupSupport=groups, scope="One Level", **changed))
    site.state("Federation", "corp", "Connected")
    assert (site.provider("corp")["id"], site.user("dora")["id"]) == (before["id"], dora)
    assert site.token_groups("dora", "own") == ["/federations/corp/Net Ops", "/noc"]
    assert not site.can_log_in("mallory", "own")
    known = site.admin("GET", "users/count")
    directory.add_user("latecomer", "own")
    eventually(lambda: site.admin("GET", "users/count") > known)
    cluster.apply(directory.federation("corp"))
    site.state("Federation", "corp", "Connected")
    # A removed field goes back to its default. A periodic sync can write the old one back, until a resync.
    eventually(lambda: site.can_log_in("mallory", "own"))

    drifted = site.provider("corp")
    drifted["config"] |= {"editMode": ["WRITABLE"], "batchSizeForSync": ["7"]}
    site.admin("PUT", f"components/{drifted['id']}", drifted)
    eventually(lambda: site.provider("corp")["config"]["editMode"] == ["UNSYNCED"])
    drifted = site.provider("corp")
    assert drifted["config"]["batchSizeForSync"] == ["7"]
    drifted["config"]["bindCredential"] = ["mistyped"]
    site.admin("PUT", f"components/{drifted['id']}", drifted)
    eventually(lambda: site.can_log_in("dora", "own"))

    site.admin("PUT", f"components/{before['id']}", site.provider("corp") | {"name": "renamed"})
    assert eventually(lambda: site.provider("corp"))["id"] == before["id"]

    site.delete("User", "dora")
    eventually(
        lambda: site.token_groups("dora", "own") == ["/federations/corp/Net Ops", "/federations/corp/noc"]
    )
    cluster.kubectl("delete", "edafederation/corp", "secret/ldap-bind")
    eventually(lambda: site.provider("corp")["config"]["enabled"] == ["false"])
    assert not site.can_log_in("dora", "own")

    cluster.apply(directory.federation("corp", auth=None, adopt=True, enabled=True, deletionPolicy="Delete"))
    site.state("Federation", "corp", "Connected")
    assert (site.user("dora")["id"], site.can_log_in("dora", "own")) == (dora, True)
    cluster.apply(identity("User", "dora", groups=["noc"]))
    site.state("User", "dora", "Synced")
    switched_off = site.provider("corp")
    switched_off["config"]["enabled"] = ["false"]
    site.admin("PUT", f"components/{before['id']}", switched_off)
    site.state("Federation", "corp", "Disabled")
    site.delete("Federation", "corp")
    eventually(lambda: site.provider("corp") is None and site.group("/federations/corp") is None)
    assert site.group("/noc")
    assert "no directory shows" in site.state("User", "dora", "UserMissing"), "no local namesake is made"
    site.assert_untold(BIND_PASSWORD)


def test_a_federation_says_why_it_is_not_ready(site, directory):
    cluster = site.cluster
    unlabelled = {"bindDN": "cn=x", "bindCredential": {"secretRef": {"name": "keycloak-admin-secret"}}}
    cluster.apply(
        directory.bind_secret("not-the-bind-password"),
        directory.federation("a-bind"),
        directory.federation("b-secret", auth=unlabelled),
        directory.federation("c-ldaps", url=directory.ldaps_url, auth=None),
        directory.federation("d-starttls", tls=True, auth=None),
        directory.federation("e-ad", vendor="ad", auth=None, enabled=False),
        directory.federation("f-sixth", auth=None),
    )
    site.start()
    assert "refuses the bind" in site.state("Federation", "a-bind", "BindRefused")
    site.state("Federation", "b-secret", "SecretUnusable")
    for name in ("c-ldaps", "d-starttls"):
        assert "unknown issuer, CN=Example Directory CA" in site.state("Federation", name, "TLSFailed")
    site.state("Federation", "e-ad", "Disabled")
    config = site.provider("e-ad")["config"]
    assert (config["usernameLDAPAttribute"], config["uuidLDAPAttribute"]) == (
        ["sAMAccountName"],
        ["objectGUID"],
    )
    assert "at most 5" in site.state("Federation", "f-sixth", "TooMany")
    assert site.provider("b-secret") is site.provider("f-sixth") is None
    eventually(lambda: cluster.events("BindRefused"))

    binds = directory.refused_binds()
    cluster.apply(password_secret())
    site.two_resyncs()
    assert directory.refused_binds() == binds > 0

    cluster.apply(directory.bind_secret())
    site.state("Federation", "a-bind", "Connected")
    site.delete("Federation", "b-secret")
    site.state("Federation", "f-sixth", "Connected")
    directory.stop()
    eventually(
        lambda: "refuses Keycloak's connection" in site.state("Federation", "a-bind", "ConnectionFailed")
    )
    directory.start()
    site.state("Federation", "a-bind", "Connected")
    site.assert_untold("not-the-bind-password")


def test_an_existing_directory_gets_no_administrator_and_is_adopted_safely(site, directory):
    directory.add_users(["admin", "mallory"], "own")
    directory.add_group("system-administrator", "mallory")
    site.keycloak.create()
    config = {
        **{"connectionUrl": directory.url, "usersDn": PEOPLE, "authType": "none", "editMode": "READ_ONLY"},
        **{"usernameLDAPAttribute": "uid", "rdnLDAPAttribute": "uid", "uuidLDAPAttribute": "entryUUID"},
        **{"userObjectClasses": "inetOrgPerson", "vendor": "other", "connectionTimeout": "41234"},
    }
    theirs = {"name": "corp", "providerId": "ldap", "providerType": PROVIDER}
    site.admin("POST", "components", theirs | {"config": {key: [value] for key, value in config.items()}})
    mapper = {"name": "theirs", "providerId": "group-ldap-mapper", "parentId": site.provider("corp")["id"]}
    mapper["providerType"] = "org.keycloak.storage.ldap.mappers.LDAPStorageMapper"
    mapper["config"] = {"groups.dn": [GROUPS], "mode": ["READ_ONLY"], "preserve.group.inheritance": ["false"]}
    site.admin("POST", "components", mapper)

    site.cluster.apply(directory.federation("corp", auth=None))
    site.start()
    site.state("Federation", "corp", "AlreadyExists")
    assert "never made an administrator" in site.state("User", "admin", "FederatedUser")
    assert site.groups_of("admin") == []

    site.cluster.apply(directory.federation("corp", auth=None, adopt=True, groupSupport=None))
    site.state("Federation", "corp", "Connected")
    assert site.token_groups("mallory", "own") == ["/federations/corp/system-administrator"]
    site.cluster.apply(directory.federation("corp", auth=None, adopt=True))
    site.state("Federation", "corp", "Connected")
    assert site.token_groups("mallory", "own") == ["/federations/corp/system-administrator"]
    assert site.provider("corp")["config"]["connectionTimeout"] == ["41234"]
