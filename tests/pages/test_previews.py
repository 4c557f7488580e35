"""What the pages add to the specification: previews, transactions, YAML, and questions about access."""

import json
from contextlib import contextmanager

import pytest
import yaml

from rolekeeper.api.names import CA_SECRET
from rolekeeper.kube.resources import CLUSTER_ROLES, ROLES, USER_GROUPS
from testbed.admin_api import role_body
from testbed.cache import read_cache
from testbed.certificates import make_ca
from testbed.directory import BIND_DN, BIND_PASSWORD, PEOPLE
from testbed.objects import identity, secret
from testbed.roles import role, url
from testbed.site import PASSWORD
from testbed.tab import Tab
from testbed.wait import eventually

FLUX = {"kustomize.toolkit.fluxcd.io/name": "access", "kustomize.toolkit.fluxcd.io/namespace": "flux"}


def rules_of(site, name):
    found = site.cluster.get(CLUSTER_ROLES, name)
    return found and {rule["path"]: rule["permissions"] for rule in found["spec"].get("urlRules", ())}


def in_git(obj):
    return obj | {"metadata": obj["metadata"] | {"labels": FLUX | {"team": "noc"}}}


def test_a_preview_says_who_gains_and_loses_and_only_that_is_saved(site, admin):
    root = site.root
    root.add_role("shared", url("/kept"), url("/lost"))
    root.add_role("more", url("/lost"))
    first, second = root.add_group("first", "shared"), root.add_group("second", "shared", "more")
    for name, groups in (("one", [first]), ("both", [first, second]), ("two", [second]), ("off", [first])):
        root.add_user(name, *groups)
    site.edit_user("off", enabled=False)

    admin.go("/cluster-roles/shared/edit").page.get_by_label("URL path").last.fill("/gained")
    admin.press("Commit")
    assert admin.page.locator(".change h2").all_inner_texts() == [
        "Who gains: 3 people, in 2 groups",
        "Who loses: 2 people, in 1 group",
    ]
    assert admin.rows("What they lose, part 1") == [["read", "none", "URL", "/lost", "All"]]
    assert yaml.safe_load(admin.download()) == role("shared", url("/kept"), url("/gained"))
    assert rules_of(site, "shared") == {"/kept": "read", "/lost": "read"}

    root.add_group("third", "shared")
    assert "in 3 groups" in admin.press("Confirm", 409).text
    root("PUT", "roles/shared", role_body("shared", url("/kept"), url("/theirs")))
    assert "Someone else has changed this" in admin.press("Confirm", 409).text
    assert admin.rows("What changes, part 1") == [["URL rules", "read on /theirs", "read on /gained"]]
    assert rules_of(site, "shared") == {"/kept": "read", "/theirs": "read"}
    admin.press("Confirm")
    assert rules_of(site, "shared") == {"/kept": "read", "/gained": "read"}

    lines = [line for line in site.console.audit() if line["request"] == "PUT /core/admin/roles/shared"]
    assert [line["answer"] for line in lines] == [*["dryRun"] * 3, "done", "dryRun", "done"]
    assert (lines[-1]["user"], "/theirs" in json.dumps(lines[-1]["before"])) == ("admin", True)


def test_a_preview_counts_no_leaver_as_a_member_and_knows_default_groups(site, admin):
    site.root.add_role("extra", url("/extra"))
    group = site.root.add_group("thinned")
    for name in ("stays", "leaves"):
        site.root.add_user(name, group)
    admin.go(f"/groups/{group}/edit").fill({"leaves": False, "Assigned roles": ["extra"]}).press("Save")
    assert admin.page.locator(".change h2").all_inner_texts() == ["Who gains: 1 person, in 1 group"]
    admin.press("Confirm")

    site.admin("PUT", f"default-groups/{group}", {})
    try:
        names = {"Username": "new", "First name": "N", "Last name": "U", "Email address": "new@example.com"}
        admin.go("/users/_new").fill(names).press("Save")
        assert admin.rows("What they gain, part 1") == [["none", "read", "URL", "/extra", "All"]]
    finally:
        site.admin("DELETE", f"default-groups/{group}")


def test_what_is_emptied_in_a_provider_made_by_hand_goes_or_is_refused(site, admin, directory):
    account = {"authType": "simple", "bindDn": BIND_DN, "bindCredential": BIND_PASSWORD}
    users = {"usersDn": PEOPLE, "usernameLDAPAttribute": "uid", "customUserSearchFilter": "(uid=z*)"}
    site.add_provider(
        "old", connectionUrl=directory.url, editMode="READ_ONLY", vendor="other", **account, **users
    )
    admin.go("/federations").follow("Edit old").fill({"Bind type": ("none",)})
    assert "remove it in Keycloak" in admin.press("Save", 400).text
    admin.fill({"Bind type": ("simple",), "User search filter": ""}).press("Save")
    assert admin.rows("What changes, part 1") == [["User search filter", "(uid=z*)", ""]]
    admin.press("Confirm")
    assert "customUserSearchFilter" not in site.provider("old")["config"]
    admin.save("Delete old")


def test_someone_elses_edit_of_a_user_is_not_overwritten_unseen(site, admin):
    admin.go(f"/users/{site.root.add_user('shifty')}/edit").fill({"First name": "Mine"})
    site.edit_user("shifty", lastName="Theirs")
    admin.press("Save", 409)
    assert admin.rows("What changes, part 1") == [
        ["First name", "First", "Mine"],
        ["Last name", "Theirs", "Last"],
    ]
    admin.press("Back").fill({"Last name": "Theirs"}).press("Save", 409).press("Confirm")
    assert [site.user("shifty")[key] for key in ("firstName", "lastName")] == ["Mine", "Theirs"]


def test_what_git_owns_can_only_be_proposed(site, admin):
    site.root.add_user("member")
    site.cluster.apply(
        in_git(role("owned", url("/a"))), in_git(identity("UserGroup", "owned", roles=["owned"]))
    )
    site.state("UserGroup", "owned", "Bound")

    assert "belongs to Flux's Kustomization flux/access" in admin.go("/cluster-roles/owned").text
    assert admin.page.locator("main").get_by_role("button").count() == 0
    admin.follow("Propose a change").add_rule("URL rule", "read", "/b")
    admin.press("Preview the change")
    assert ("Who gains" in admin.text, admin.find("Confirm").count()) == (True, 0)
    proposed = admin.download()
    assert yaml.safe_load(proposed)["metadata"]["labels"] == {"team": "noc"}
    assert admin.press("Back").find("Commit").count() == 0
    admin.press("Preview the change").page.evaluate(
        "document.querySelector('[value=back]').value = 'confirm'"
    )
    admin.press("Back")
    assert rules_of(site, "owned") == {"/a": "read"}
    site.cluster.kubectl("apply", "-f", "-", input=proposed)
    assert rules_of(site, "owned") == {"/a": "read", "/b": "read"}

    admin.go("/groups?q=owned").follow("Edit owned").fill({"Assigned users": ["member"], "owned": False})
    proposed = admin.press("Save").download()
    assert (admin.find("Confirm").count(), site.groups_of("member")) == (0, [])
    site.cluster.kubectl("apply", "-f", "-", input=proposed)
    assert site.cluster.get(USER_GROUPS, "owned")["spec"]["roles"] == []
    eventually(lambda: site.groups_of("member") == ["/owned"])


def stage(tab, path, *rules, **fields):
    tab.go(path).fill(fields)
    while tab.find("Remove this URL rule").count():
        tab.find("Remove this URL rule").first.click()
    for text, level in rules:
        tab.add_rule("URL rule", level, text)
    tab.press("Add to transaction")


def test_a_transaction_is_previewed_and_committed_together(site, admin):
    root = site.root
    for name in ("from", "to", "unused"):
        root.add_role(name, url(f"/{name}"), url("/barred", "none"))
    root.add_group("movers", "from", "to")
    assert "Nothing waits here" in admin.go("/transaction").text
    stage(admin, "/cluster-roles/from/edit")
    stage(admin, "/cluster-roles/to/edit", ("/wrong", "read"))
    stage(admin, "/roles/_new", ("/fresh", "read"), Name="fresh", Namespace="lab")
    stage(admin, "/cluster-roles/_new", Name="mistake")
    admin.press("Take out mistake").press("Edit to").page.get_by_label("URL path").fill("/from")
    admin.press("Add to transaction").go("/cluster-roles/unused").press("Delete in the transaction")
    admin.go("/users").find("Transaction 4", "link").click()
    admin.find("Commit").wait_for()

    admin.press("Commit")
    assert "group /movers" in admin.page.locator(".losses h3").first.inner_text()
    assert [row[3] for row in admin.rows("What they lose, part 1")] == ["/to"]  # /from only moves
    assert len(list(filter(None, yaml.safe_load_all(admin.download())))) == 3
    assert (rules_of(site, "unused"), site.cluster.get(ROLES, "fresh", "lab")) == (
        {"/unused": "read", "/barred": "none"},
        None,
    )

    assert "Committed 4 changes." in admin.press("Confirm").text
    assert [rules_of(site, name) for name in ("from", "to", "unused")] == [{}, {"/from": "read"}, None]
    assert {"lab:fresh", "unused"} & read_cache(site.cluster)["roles"].keys() == {"lab:fresh"}
    assert admin.page.evaluate("localStorage.length") == 0


def test_what_another_tab_adds_to_the_transaction_stays(site, admin):
    stage(admin, "/cluster-roles/_new", Name="here")
    admin.press("Commit")
    stage(Tab(admin.context, admin.url), "/cluster-roles/_new", Name="there")
    admin.press("Confirm").find("Transaction 1", "link").click()
    admin.find("Take out there").wait_for()
    assert (rules_of(site, "here"), rules_of(site, "there")) == ({}, None)


def test_an_edit_keeps_a_lockout_and_no_user_is_made_without_the_previewed_password(site, admin):
    site.admin("PUT", "", {"permanentLockout": True})
    locked = site.root.add_user("locked")
    site.keycloak.lock_out("locked")
    admin.go(f"/users/{locked}/edit").fill({"Last name": "Mended"}).press("Save").press("Unlock locked")
    assert [site.user("locked")[key] for key in ("lastName", "enabled")] == ["Mended", True]

    names = {"Username": "slow", "First name": "N", "Last name": "U", "Email address": "slow@example.com"}
    passwords = {"Password": PASSWORD, "Password again": PASSWORD}
    admin.go("/users/_new").fill(names | passwords | {"Assigned user groups": ["system-administrator"]})
    admin.press("Save").page.evaluate("document.querySelector('[name=\"password.sealed\"]').value = 'old'")
    assert ("type it again" in admin.press("Confirm").text, site.user("slow")) == (True, None)


@contextmanager
def admission_refusing(site, expression):
    """Of writes to ClusterRoles for which that holds."""
    kind = {"apiVersion": "admissionregistration.k8s.io/v1", "metadata": {"name": "refusing"}}
    rule = {"apiGroups": [CLUSTER_ROLES.group], "apiVersions": ["v1"], "resources": ["clusterroles"]}
    policy = {
        "matchConstraints": {"resourceRules": [rule | {"operations": ["CREATE", "UPDATE"]}]},
        "validations": [{"expression": f"!(object.metadata.name == 'probe' || {expression})"}],
    }
    site.cluster.apply(
        kind | {"kind": "ValidatingAdmissionPolicy", "spec": policy},
        kind
        | {
            "kind": "ValidatingAdmissionPolicyBinding",
            "spec": {"policyName": "refusing", "validationActions": ["Deny"]},
        },
    )

    def refuses():
        return (
            site.cluster.request("POST", f"{CLUSTER_ROLES.path('eda-system')}?dryRun=All", role("probe"))[0]
            >= 400
        )

    eventually(refuses)
    yield
    site.cluster.kubectl("delete", "validatingadmissionpolicybinding,validatingadmissionpolicy", "refusing")
    eventually(lambda: not refuses())


def test_a_transaction_that_fails_leaves_no_widening(site, admin):
    site.root.add_role("mixed", url("/stays/**"), url("/goes"), url("/lifted", "none"))
    site.root.add_group("mixers", "mixed")
    wanted = {"/stays/part": "read", "/comes": "read", "/closed": "none"}
    stage(admin, "/cluster-roles/mixed/edit", *wanted.items())
    stage(admin, "/cluster-roles/_new", ("/new", "read"), Name="added")
    stage(admin, "/cluster-roles/_new", Name="last")
    before = rules_of(site, "mixed")

    admin.press("Commit")
    with admission_refusing(site, "object.metadata.name == 'last'"):
        assert "about the role last, and nothing is written" in admin.press("Confirm", 400).text
    assert rules_of(site, "mixed") == before

    with admission_refusing(site, "object.metadata.name == 'last' && !request.dryRun"):
        told = admin.press("Commit").press("Confirm", 400).text
    assert "Kept, since it takes access away: what narrows in the ClusterRole mixed" in told
    assert rules_of(site, "mixed") == {"/stays/part": "read", "/closed": "none", "/lifted": "none"}
    assert (rules_of(site, "added"), rules_of(site, "last")) == (None, None)

    admin.press("Commit", 409).press("Confirm")
    assert [rules_of(site, name) for name in ("mixed", "added", "last")] == [wanted, {"/new": "read"}, {}]


def test_questions_about_access(site, admin, new_tab):
    root = site.root
    root.add_role("tools", url("/tools/**", "readWrite"))
    root.add_role("no-knives", url("/tools/knives", "none"))
    cooks, minors = root.add_group("cooks", "tools"), root.add_group("minors", "no-knives")
    root.add_user("chef", cooks)
    junior = root.add_user("junior", cooks, minors)
    target = "Resource, URL or table"

    admin.go("/access").fill({"Name": "junior", "Action": ("write",), target: "/tools/knives"}).press("Ask")
    assert "No: the user junior may not write /tools/knives" in admin.text
    chain = [step.strip() for step in admin.page.locator(".chain").first.locator("li").all_inner_texts()]
    assert chain == ["user junior", "group /minors", "role no-knives", "rule none on /tools/knives"]
    assert (
        "Yes: the group /cooks may write"
        in admin.fill({"Who": ("group",), "Name": "cooks"}).press("Ask").text
    )
    assert "Name: there is no group /cookz" in admin.fill({"Name": "cookz"}).press("Ask", 400).text
    site.edit_user("chef", enabled=False)
    assert "No: the user chef" in admin.go("/access?kind=user&name=chef&target=/tools").text
    site.edit_user("chef", enabled=True)

    admin.follow("Who can").fill({target: "/tools/knives"}).press("Ask")
    assert admin.names("Allowed") == [
        "group /cooks",
        "group /system-administrator",
        "user admin",
        "user chef",
    ]
    assert admin.names("Kept out by a denial") == ["group /minors", "user junior"]

    admin.follow("Grid").fill({"Group": "o", "Columns": ("urlRules",)}).press("Search")
    areas = admin.page.locator("thead th").all_inner_texts()
    grid = {
        row[0]: dict(zip(areas, row, strict=True)) for row in admin.rows("Groups against what they reach")
    }
    assert [grid["/cooks"][area] for area in ("/**", "/tools/**")] == ["readWrite in part", "readWrite"]

    access = [
        ["readWrite", "URL", "/tools/** except /tools/knives", "All"],
        ["denied", "URL", "/tools/knives", "All"],
    ]
    assert sorted(admin.go(f"/users/{junior}").rows("Effective access")) == sorted(access)
    own = new_tab().log_in("junior", path="/").follow("See my access")
    assert sorted(own.rows("Effective access")) == sorted(access)
    assert "Yes: the user junior" in own.follow("Ask").fill({target: "/tools/spoons"}).press("Ask").text
    own.go("/access?kind=user&name=chef&target=/tools", 403)


def test_trusted_realm_roles_count_in_answers_and_force_a_preview(site, admin):
    site.root.add_role("mapped", url("/mapped"))
    group, user = site.root.add_group("mapping"), site.root.add_user("mapless")
    site.admin("POST", "roles", {"name": "edarole_mapped"})
    site.admin("POST", f"groups/{group}/role-mappings/realm", [site.admin("GET", "roles/edarole_mapped")])
    question = "/access?kind=group&name=mapping&target=/mapped"
    assert "No: the group" in admin.go(question).text
    values = site.values | {"console": site.values["console"] | {"trustRealmRoles": True}}
    with site.cluster.console(values) as console:
        console.wait_ready()
        tab = Tab(admin.context, console.url)
        assert "Yes: the group" in eventually(lambda: tab.go(question)).text
        tab.go(f"/users/{user}/edit").fill({"Assigned user groups": ["mapping"]}).press("Save")
        assert ("this leaves them out" in tab.text, site.groups_of("mapless")) == (True, [])


def test_the_overview_has_what_status_has_and_each_ca(site, admin):
    assert "put it in the Secret ldap-ca-secret" in admin.go("/").text
    authorities = [make_ca(name) for name in ("First CA", "Second CA")]
    site.cluster.apply(
        secret(CA_SECRET, ca="".join(ca.pem.decode() for ca in authorities)), role("x", url("/x"))
    )

    def agrees():
        parts = json.loads(site.cluster.rolekeeper("status", "-o", "json").stdout)["parts"]
        told = [
            [part["name"].capitalize(), "Yes" if part["healthy"] else "No", part["message"]] for part in parts
        ]
        assert admin.go("/").rows("Parts") == told
        return sorted(admin.names("Trusted CAs")) == ["CN=First CA", "CN=Second CA"]

    eventually(agrees)
    assert f"{authorities[0].certificate.not_valid_after_utc:%Y-%m-%d %H:%M}" in admin.text
    assert "Needs attention: truststore." in admin.text  # there is no Keycloak workload to restart


@pytest.fixture
def no_events(site):
    """Which halves the requests for each user."""
    site.admin("PUT", "", {"eventsEnabled": False})
    yield
    site.admin("PUT", "", {"eventsEnabled": True})


def test_many_users_are_paged_sorted_and_filtered(site, admin, no_events):
    crowd = [f"z{number:03}" for number in range(230)]
    users = [
        {"username": name, "lastName": f"L{999 - n}", "enabled": n != 222} for n, name in enumerate(crowd)
    ]
    site.admin("POST", "partialImport", {"users": users})
    everyone = sorted(user["username"] for user in site.admin("GET", "users?max=999"))

    def walked(query):
        names = admin.go(f"/users?size=100&{query}").names("Users")
        while admin.find("Next", "link").count():
            names += admin.follow("Next").names("Users")
        return names

    before = len(site.keycloak.requests())
    assert f"1 to 25 of {len(everyone)}" in admin.go("/users").text
    assert len({path for _, path in site.keycloak.requests()[before:] if "brute-force" in path}) == 25
    assert walked("") == everyone
    assert admin.go("/users").follow("Username").names("Users") == everyone[::-1][:25]
    assert walked("q=z&sort=lastName") == [*crowd[:200][::-1], *crowd[200:][::-1]]
    assert "This order covers only users 201 to 230 by name" in admin.text
    assert walked("q=z01&sort=-username") == crowd[10:20][::-1]
    assert "covers only" not in admin.text
    assert walked("q=z&state=disabled") == ["z222"]
