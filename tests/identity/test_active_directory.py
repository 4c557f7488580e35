"""Against Samba as a domain controller."""

import json

from testbed.authorizer_process import AuthorizerProcess
from testbed.directory import entry
from testbed.domain import PASSWORD, ROOT_DN, STAFF
from testbed.keycloak_build import VERSION
from testbed.objects import identity
from testbed.roles import role, url
from testbed.wait import eventually

# What vendor: ad would give, for a Federation that does not say it.
BY_HAND = {
    "usernameAttribute": "sAMAccountName",
    "rdnLDAPAttribute": "cn",
    "idAttribute": "objectGUID",
    "userObjectClasses": "person, organizationalPerson, user",
}


def federate(site, domain, resync="30s", **spec):
    site.cluster.apply(*domain.secrets(), domain.federation("corp", **spec))
    if not site.operator:
        site.start(resync=resync)
    site.state("Federation", "corp", "Connected")


def sessions_of(site, login):
    return [site.session(login, PASSWORD, scope=scope) for scope in ("openid", "offline_access")]


def test_what_the_domain_says_of_an_account_counts_at_the_next_renewal(site, domain):
    dn = domain.add_user("Jo.Smith", "Smith, Jo")
    domain.add_groups(["Night Shift"], dn)
    night_shift = ["/federations/corp/Night Shift"]
    groups = {"groupLDAPDN": ROOT_DN, "objectClasses": "group"}
    federate(site, domain, resync="1s", vendor="other", groupSupport=groups, **BY_HAND)
    assert site.token_groups("jo.smith", PASSWORD) == night_shift
    federate(site, domain)
    site.assert_at_rest()

    sessions = sessions_of(site, "JO.SMITH")
    assert [renew() for renew in sessions] == [night_shift] * 2
    domain.set_enabled(dn, False)
    assert [renew() for renew in sessions] == [None] * 2
    assert not site.can_log_in("jo.smith", PASSWORD)
    domain.set_enabled(dn, True)

    sessions = sessions_of(site, "jo.smith")
    domain.set(dn, "accountExpires", 130_000_000_000_000_000)  # in 2012
    assert not site.can_log_in("jo.smith", PASSWORD)
    eventually(lambda: site.cluster.events("AccountExpired"))
    assert [renew() for renew in sessions] == [None] * 2
    domain.set(dn, "accountExpires", 0)

    domain.set(dn, "pwdLastSet", 0)  # must change the password, which only the domain can do
    assert not site.can_log_in("jo.smith", PASSWORD)
    assert "password-new" not in site.keycloak.browser().login("jo.smith", PASSWORD).fields
    domain.set(dn, "pwdLastSet", -1)

    site.cluster.apply(identity("PasswordPolicy", "main", maxLoginFailure=2, permanentLockout=True))
    site.state("PasswordPolicy", "main", "Applied")
    assert site.can_log_in("jo.smith", PASSWORD)
    site.keycloak.lock_out("jo.smith")
    assert not site.can_log_in("jo.smith", PASSWORD)
    assert "jo.smith" in site.command("users", "list", "--locked")
    site.command("users", "unlock", "jo.smith")
    assert site.can_log_in("jo.smith", PASSWORD)
    site.edit_user("jo.smith", enabled=False)
    assert not site.can_log_in("jo.smith", PASSWORD), "what a person does in Keycloak counts too"
    site.assert_untold(PASSWORD)


def test_nested_groups_namesakes_and_computers_over_start_tls(site, domain):
    def connect(**more):
        federate(site, domain, url=domain.url, tls=True, groupSupport={"groupLDAPDN": ROOT_DN, **more})

    def members():
        return [
            name
            for name in ("kim", "lee")
            if "/federations/corp/Net Ops" in site.token_groups(name, PASSWORD)
        ]

    (team,) = domain.add_groups(["Core Team"], domain.add_user("kim"))
    (real,) = domain.add_groups(["Net Ops"], team)
    domain.modify(entry(f"CN=pc1,CN=Computers,{ROOT_DN}", objectClass="computer", sAMAccountName="pc1$"))
    (impostor,) = domain.add_groups(["Net Ops"], domain.add_user("lee"), parent=f"CN=Users,{ROOT_DN}")
    connect()
    assert members() == ["lee"]
    connect(nestedGroups=True)
    assert members() == ["kim", "lee"]

    site.cluster.apply(identity("UserGroup", "ops", federation="corp", name="Net Ops"))
    message = site.state("UserGroup", "ops", "Ambiguous")
    assert [dn in message for dn in (real, impostor)] == [True, True]
    site.cluster.apply(identity("UserGroup", "ops", federation="corp", name="Net Ops", dn=real))
    site.state("UserGroup", "ops", "Bound")
    assert members() == ["kim"]

    def listed(*filters):
        return {row["username"] for row in json.loads(site.command("users", *filters, "-o", "json"))["users"]}

    if VERSION >= "26.7":
        assert listed("--group", "/federations/corp/Net Ops") == {"kim"}
    else:
        assert "needs Keycloak 26.7" in site.command("users", "--group", "/federations/corp/Net Ops", code=2)
    assert {"kim", "lee", "pc1$", "dc1$"} & listed() == {"kim", "lee"}
    site.command("federations", "sync", "corp")
    connect()
    assert members() == []


def test_a_user_in_300_groups_passes_the_authorizer(site, domain, tmp_path):
    names = [f"Engineering Distribution List {number:03}" for number in range(300)]
    domain.add_groups(names, domain.add_user("busy"))
    binding = identity("UserGroup", "last", federation="corp", name=names[-1], roles=["viewer"])
    site.cluster.apply(role("viewer", url("/a")), binding)
    federate(site, domain)
    site.state("UserGroup", "last", "Bound")
    token = site.keycloak.login("busy", PASSWORD)[1]
    assert len(site.keycloak.claims(token)["groups"]) == 300
    issuer = f"{site.keycloak.url}/realms/{site.keycloak.realm}"
    with AuthorizerProcess(tmp_path, "--issuer", issuer, KUBECONFIG=site.cluster.kubeconfig) as authorizer:
        authorizer.wait_ready()
        assert [authorizer.forward(token["access_token"], path).status for path in ("/a", "/b")] == [200, 403]


def test_adopting_a_provider_leaves_what_is_not_declared(site, domain):
    dn = domain.add_user("old.hand")
    site.keycloak.create()
    site.add_provider(
        "corp",
        **{"vendor": "ad", "connectionUrl": domain.ldaps_url, "usersDn": STAFF, "editMode": "READ_ONLY"},
        **{"authType": "simple", "bindDn": f"CN=keycloak,{STAFF}", "bindCredential": PASSWORD},
        **{
            "usernameLDAPAttribute": "sAMAccountName",
            "rdnLDAPAttribute": "cn",
            "uuidLDAPAttribute": "objectGUID",
        },
        **{"userObjectClasses": "user", "searchScope": "2", "connectionTimeout": "41234"},
    )
    before = site.provider("corp")["config"]
    site.cluster.apply(identity("Federation", "corp", url=domain.ldaps_url, userDN=STAFF, adopt=True))
    site.start()
    site.state("Federation", "corp", "Connected")
    after = site.provider("corp")["config"]
    assert [key for key in before if after.get(key) != before[key]] == ["editMode"]
    assert "computer" not in after["customUserSearchFilter"][0]
    site.assert_at_rest()
    assert site.provider("corp")["config"]["customUserSearchFilter"][0].count("userAccountControl") == 1

    site.edit_user("old.hand", firstName="Old", email="old@example.org")
    sessions = sessions_of(site, "old.hand")
    domain.set_enabled(dn, False)
    assert [renew() for renew in sessions] == [None] * 2
