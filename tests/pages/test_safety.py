"""Logins, forged requests, markup, readers and outages."""

import json
import re
import secrets
from urllib.parse import parse_qs, quote, urlencode, urlsplit

from playwright.sync_api import expect

from rolekeeper.console.pages.app import ROUTERS
from rolekeeper.kube.resources import CLUSTER_ROLES
from testbed.admin_api import provider_body, user_body
from testbed.chromium import log_in
from testbed.directory import GROUPS, entry, user_dn
from testbed.roles import role, url
from testbed.site import PASSWORD
from testbed.tab import Tab
from testbed.wait import eventually

OPEN = ("/static", "/login", "/callback", "/logout", "/logged-out")
MARKUP = "\"'><img src=x onerror=alert(1)>{{7*7}}"
LISTS = ["/users", "/groups", "/cluster-roles", "/roles", "/federations", "/sessions", "/password-policy"]


def addresses(method, **values):
    """Of every page that takes it."""
    paths = (route.path for router in ROUTERS for route in router.routes if method in route.methods)
    return [re.sub(r"{(\w+)}", lambda found: values.get(found[1], "x"), path) for path in paths]


def with_rules(site, name, *rules):
    site.root.add_role(name, *rules)
    return site.root.add_user(name, site.root.add_group(name, name))


def sessions_of(site, name):
    return site.admin("GET", f"users/{site.user(name)['id']}/sessions")


def crawl(tab, *starts):
    """The pages that links lead to from there: one of each kind, and those of all that is marked."""
    seen, waiting = set(starts), list(starts)
    while waiting:
        yield (path := waiting.pop()), tab.go(path)
        links = tab.page.locator("main a:not([download]), nav a")
        for link, text in links.evaluate_all(
            "(all) => all.map((a) => [a.getAttribute('href'), a.innerText])"
        ):
            is_marked = "marked" in text or MARKUP in text or "marked" in tab.page.title()
            kind = link if is_marked else re.sub(r"(?<=s/)(?!_new|edit)[^?]+?(?=/edit|\?|$)|=[^&]*", "", link)
            if kind not in seen and "sort=" not in link and "size=" not in link:
                seen.add(kind)
                waiting.append(link)


def test_no_page_shows_without_a_login_and_no_form_is_taken_from_elsewhere(site, admin, new_tab):
    stranger, before = new_tab().context.request, len(site.console.audit())
    for path in addresses("GET"):
        answer = stranger.get(site.console.url + path, max_redirects=0)
        assert path.startswith(OPEN) or answer.headers["location"].startswith(site.issuer), path
        policy = answer.headers["content-security-policy"]
        assert ("default-src 'none'" in policy, "frame-ancestors 'none'" in policy, "unsafe" in policy) == (
            True,
            True,
            False,
        )

    admin.go("/access")
    others = new_tab().log_in("admin", site.admin_password()).page.locator("[name=csrf]").input_value()
    for path in addresses("POST"):
        assert admin.post(path, {}, token=False).status == 403, path
        assert admin.post(path, {"csrf": others}).status == 403, path
        assert admin.post(path, {}, headers={"Sec-Fetch-Site": "same-site"}).status == 403, path
    assert [line["answer"] for line in site.console.audit()[before:]] == ["refused"] * 3 * len(
        addresses("POST")
    )
    assert admin.context.request.get(f"{site.console.url}/core/admin/users").status == 401


def test_cookies_are_out_of_reach(site, admin):
    admin.go("/access")
    ours = [cookie for cookie in admin.context.cookies() if cookie["name"].startswith("rolekeeper-")]
    assert {(cookie["httpOnly"], cookie["sameSite"]) for cookie in ours} == {(True, "Lax")}
    assert "eyJ" not in admin.page.content() + admin.page.evaluate(
        "document.cookie + JSON.stringify(localStorage)"
    )

    values = site.values | {"console": site.values["console"] | {"publicUrl": "https://access.example"}}
    with site.cluster.console(values) as console:
        console.wait_ready()
        answer = eventually(lambda: (answer := console.send("GET", "/users")).status == 303 and answer)
    assert re.fullmatch(
        r"__Host-rolekeeper-browser=[-\w]+; Path=/; HttpOnly; SameSite=Lax; Secure",
        answer.headers["Set-Cookie"],
    )
    asked = parse_qs(urlsplit(answer.headers["Location"]).query)
    assert (asked["redirect_uri"], asked["code_challenge_method"]) == (
        ["https://access.example/callback"],
        ["S256"],
    )


def test_a_login_ends_on_our_site_and_in_the_browser_that_began_it(site, admin, new_tab):
    for back_to in (
        "//elsewhere.example",
        "https://elsewhere.example",
        "/\\elsewhere.example",
        "@elsewhere.example",
    ):
        admin.page.goto(f"{site.console.url}/login?next={quote(back_to)}")
        assert urlsplit(admin.page.url).netloc == urlsplit(site.console.url).netloc
    admin.go("/login?next=/users%3Fq%3Dadmin")
    assert admin.page.url.endswith("/users?q=admin")

    begun = admin.context.request.get(f"{site.console.url}/login", max_redirects=0).headers["location"]
    victim = new_tab()
    victim.page.goto(begun)
    log_in(victim.page, "admin", site.admin_password())
    assert "began in another browser" in victim.text
    victim.check()
    assert "rolekeeper-login" not in [cookie["name"] for cookie in victim.context.cookies()]


def test_logout_ends_the_session(site, new_tab):
    with_rules(site, "leaver", url("/core/admin/**", "readWrite"))
    tab = new_tab().log_in("leaver")
    copy = new_tab(storage_state=tab.context.storage_state()).go("/groups/_new").fill({"Name": "late"})
    tab.page.locator("summary").click()
    assert "You are logged out" in tab.press("Log out").text
    assert sessions_of(site, "leaver") == []
    expect(tab.follow("Log in again").page.locator("#username")).to_be_visible()
    copy.press("Save", 401)
    assert site.group("/late") is None


def test_an_expired_login_loses_no_work(site, new_tab):
    with_rules(site, "slow", url("/**", "readWrite"))
    tab = new_tab().log_in("slow", path="/cluster-roles/_new").fill({"Name": "late-role"})
    tab.add_rule("URL rule", "read", "/late")
    site.admin("POST", f"users/{site.user('slow')['id']}/logout")
    tab.context.clear_cookies(name="rolekeeper-login")
    tab.press("Commit", 401)
    with tab.context.expect_page() as opened:
        tab.find("Log in again", "link").click()
    log_in(opened.value, "slow", PASSWORD)
    expect(opened.value.locator("h1")).to_have_text("You are logged in")
    Tab(tab.context, tab.url).go("/logged-in")
    tab.save("Send it again")
    assert site.cluster.get(CLUSTER_ROLES, "late-role")["spec"] == role("late-role", url("/late"))["spec"]


def test_an_expired_login_makes_no_user_without_the_typed_password(site, new_tab):
    with_rules(site, "slower", url("/**", "readWrite"))
    typed = {"Username": "late", "First name": "L", "Last name": "U", "Email address": "late@example.com"}
    tab = new_tab().log_in("slower", path="/users/_new").fill(typed)
    tab.context.clear_cookies(name="rolekeeper-login")
    tab.fill({"Password": PASSWORD, "Password again": PASSWORD}).press("Save", 401)
    Tab(tab.context, tab.url).go("/logged-in")
    tab.press("Back to the form")
    assert ({label: tab.field(label).input_value() for label in typed}, site.user("late")) == (typed, None)


def test_a_login_with_300_groups_works_on_another_replica(site, new_tab):
    names = [secrets.token_hex(16) for _ in range(300)]
    with_rules(site, "joiner", url("/core/admin/roles"))
    user = user_body("many", groups=["/joiner", *(f"/many/{name}" for name in names)])
    user["credentials"] = [{"type": "password", "value": user.pop("password")}]
    parent = {"name": "many", "path": "/many", "subGroups": [{"name": name} for name in names]}
    site.admin("POST", "partialImport", {"groups": [parent], "users": [user]})
    assert len(site.groups_of("many")) == 301
    tab = new_tab().log_in("many").go("/cluster-roles")
    assert max(len(cookie["value"]) for cookie in tab.context.cookies()) <= 3000
    with site.cluster.console(site.values) as replica:  # cookies go by host, whatever the port
        replica.wait_ready()
        eventually(
            lambda: tab.context.request.get(f"{replica.url}/cluster-roles", max_redirects=0).status == 200
        )
    site.admin("DELETE", f"groups/{site.group('/many')['id']}")


def test_with_keycloak_down_roles_show_until_the_token_expires(site, new_tab):
    with_rules(site, "brief", url("/**", "readWrite"))
    lasting = new_tab().log_in("brief").go("/cluster-roles/_new").fill({"Name": "during-outage"})
    site.admin("PUT", "", {"accessTokenLifespan": 10})
    try:
        brief = new_tab().log_in("brief")
        assert brief.page.url.endswith("/access")
    finally:
        site.admin("PUT", "", {"accessTokenLifespan": 1800})
    site.console.kill()  # so that it remembers no login
    site.start_console()
    site.keycloak.down()
    try:
        assert "Cannot reach Keycloak" in lasting.press("Commit", 503).text
        assert lasting.field("Name").input_value() == "during-outage"
        assert "brief" in lasting.go("/cluster-roles").names("Cluster roles")
        lasting.follow("brief").go("/roles").go("/access/mine").go("/users", 503)
        eventually(lambda: brief.go("/cluster-roles", 503))
    finally:
        site.keycloak.up()
    brief.follow("Try again")  # renewed, with no new login
    assert "brief" in brief.names("Cluster roles")


def test_long_work_shows_progress(site, admin):
    admin.go("/users")
    site.keycloak.stall()
    try:
        # In the page, since Playwright would wait for the next one.
        shown = admin.page.evaluate("""() => new Promise((resolve) => {
            const box = document.querySelector('[data-busy]');
            new MutationObserver(() => resolve([box.innerText, !!box.querySelector('progress')]))
                .observe(box, {childList: true});
            document.querySelector('[role=search] button').click();
        })""")
    finally:
        site.keycloak.up()
    assert (shown[0].startswith("Working"), shown[1]) == (True, True)


def test_markup_stays_text_and_a_reader_is_offered_nothing_that_is_refused(site, admin, new_tab, directory):
    root, name = site.root, f"m{MARKUP}"
    directory.add_user("marked", PASSWORD, givenName=MARKUP, sn=MARKUP)
    escaped = "".join(f"\\{ord(c):02x}" if not c.isalnum() else c for c in name)
    directory.modify(
        entry(f"cn={escaped},{GROUPS}", objectClass="groupOfNames", cn=name, member=user_dn("marked"))
    )
    provider = root("POST", "federationproviders", provider_body(directory, name))["uuid"]
    site.cluster.apply(
        role("marked", url("/<b>\"'"), description=MARKUP), role("lab:marked", description=MARKUP)
    )
    admin.go(f"/federations/{provider}").press(f"Sync now {name}")
    root("POST", "groups", {"name": name, "description": MARKUP, "roles": ["marked"], "users": ["marked"]})
    site.admin(
        "POST", "partialImport", {"users": [{"username": name, "enabled": True, "groups": [f"/{name}"]}]}
    )
    with_rules(site, "reader", url("/core/admin/**"))

    def is_text(tab):
        assert tab.page.locator("main img, main script, main b b, [onerror]").count() == 0, tab.page.url
        assert "49" not in re.findall(r"alert\(1\)>(..)", tab.text)
        return MARKUP in tab.text + tab.page.evaluate(
            "[...document.querySelectorAll('main input')].map((i) => i.value).join()"
        )

    reader = new_tab().log_in("reader")
    marked = set()
    for path, tab in crawl(reader, "/", f"/access/who?target={quote('/<b>%22%27')}"):
        marked |= {path.partition("?")[0].split("/")[1]} if is_text(tab) else set()
        assert set(tab.page.locator("main button:visible").all_inner_texts()) <= {"Search", "Ask"}, path
        assert not re.search("/(edit|_new)", path)
    assert marked == {"users", "groups", "cluster-roles", "roles", "federations", "sessions", "access"}

    ids = {"users": site.user(name)["id"], "groups": site.group(f"/{name}")["id"], "federations": provider}
    for section, uuid in ids.items():
        assert is_text(admin.go(f"/{section}/{uuid}/edit"))
        assert is_text(admin.go(f"/{section}/{uuid}").press(f"Delete {name}"))
        assert is_text(admin.go(f"/{section}?q={quote(MARKUP)}"))
    admin.go("/cluster-roles/marked/edit").fill({"Description": MARKUP * 2}).add_rule(
        "URL rule", "read", "/more"
    )
    assert is_text(admin.press("Commit"))
    assert is_text(admin.go(f"/users/{quote(MARKUP, safe='')}", 404))

    before = len(site.cluster.writes()), len(site.writes())
    for section, uuid in ids.items():
        for path in (f"/{section}/_new", f"/{section}/{uuid}/edit"):
            assert reader.post(path, {"name": "x", "action": "confirm"}).status == 403, path
        assert (
            "0 of 1 done"
            in reader.post(f"/{section}/_act?do=delete", {"item": uuid, "action": "confirm"}).text()
        )
    assert reader.post("/cluster-roles/marked/edit", {"action": "confirm"}).status == 403
    assert reader.post("/password-policy/edit", {"length": "1", "action": "confirm"}).status == 403
    assert (len(site.cluster.writes()), len(site.writes())) == before
    root("DELETE", f"federationproviders/{provider}")


def test_people_see_only_what_their_roles_allow(site, new_tab):
    site.root.add_role("lab:seen")
    site.root.add_role("default:unseen")
    with_rules(site, "lab-admin", url("/core/admin/namespaces/lab/**", "readWrite"))
    tab = new_tab().log_in("lab-admin", path="/roles")
    assert tab.page.get_by_role("navigation", name="Sections").get_by_role("link").all_inner_texts() == [
        "Overview",
        "Access",
        "Roles",
    ]
    assert {row[1] for row in tab.rows("Roles")} == {"lab"}
    for path in {
        *LISTS,
        "/roles?namespace=default",
        "/roles/default/unseen",
        "/access/who",
        "/access/grid",
    } - {"/roles"}:
        tab.go(path, 403)

    def offered(kind):
        return tab.context.request.get(f"{tab.url}/suggestions/{kind}")

    assert ({name.partition(":")[0] for name in offered("roles").json()}, offered("namespaces").json()) == (
        {"lab"},
        ["lab"],
    )
    assert (offered("users").status, offered("groups").status) == (403, 403)
    tab.go("/roles/lab/seen/edit").add_rule("URL rule", "read", "/core/alarm/**")
    assert "ask someone who has it" in tab.press("Commit", 403).text
    assert "ask someone who has it" in tab.press("Add to transaction", 403).text


def test_a_groups_yaml_shows_no_user_to_one_who_may_not_read_them(site, new_tab):
    with_rules(site, "grouper", url("/core/admin/groups/**", "readWrite"))
    site.root.add_user("private")
    tab, path = new_tab().log_in("grouper"), f"/groups/{site.root.add_group('plain')}/edit"
    answer = tab.post(path, {"users": "private", "action": "download"})
    assert (answer.status, "kind: User" in answer.text()) == (403, False)


def test_a_help_desk_cannot_take_over_its_betters(site, new_tab):
    with_rules(site, "desk", url("/core/admin/**", "readWrite"))
    site.root.add_user("colleague")
    tab = new_tab().log_in("desk", path="/users").select("admin", "colleague").press("Set passwords")
    tab.fill({"Password": PASSWORD * 2, "Password again": PASSWORD * 2, "Temporary": False}).press("Confirm")
    assert [row[:2] for row in tab.rows("Results")] == [["admin", "Failed"], ["colleague", "Done"]]
    assert [site.can_log_in(name, PASSWORD * 2) for name in ("admin", "colleague")] == [False, True]
    for path, label in (("/federations", "Create"), ("/password-policy", "Edit")):  # these need full access
        assert tab.go(path).find(label, "link").count() == 0


def test_bad_input_is_refused_and_breaks_nothing(site, admin):
    admin.go("/access")
    values = {"uuid": site.root.add_user("target"), "namespace": "lab", "name": "x", "kind": "users"}
    queries = ["sort=nothing", "first=-1", "size=0", "q=%00", 'q=%ff*"', "group=/none", "namespace=%2F"]
    queries += [
        "user=..",
        "from=x",
        "type=x",
        "target=%2F..",
        "kind=user&target=.&name=%0A",
        "state=%F0",
        "as=x",
    ]
    cookies = {"Cookie": "; ".join(f"{one['name']}={one['value']}" for one in admin.context.cookies())}
    csrf = admin.page.locator("[name=csrf]").input_value()
    assert site.console.send("GET", "/users", headers=cookies).status == 200
    for path in addresses("GET", **values):
        for query in queries:
            assert site.console.send("GET", f"{path}?{query}", headers=cookies).status < 500, (path, query)
    odd = {
        "name": "\n/..",
        "namespace": "%",
        "item": "../x y",
        "back": "//x",
        "urlRules.path": "/a",
        "length": "²",
    }
    damaged = [
        {"namespace": "", "name": "..", "spec": {}, "seen": None},
        {"namespace": None, "name": "x", "spec": {"urlRules": None}, "seen": "1"},
    ]
    for path in set(addresses("POST", **values)) - {"/logout"}:
        for action in ("", "confirm", "download", "back", "stage", "connection", "edit x"):
            for form in (
                {},
                odd,
                *({"transaction": json.dumps([change])} for change in damaged),
            ):
                body = urlencode(form | {"action": action, "csrf": csrf}).encode()
                answer = site.console.send("POST", path, None, body, cookies)
                assert (answer.status < 500, "not from one of" in answer.body) == (True, False), (path, body)
    for body, status in ((b"name=%ff", 400), (b"name=%00", 400), (b"x" * (2**20 + 1), 413)):
        assert site.console.send("POST", "/groups/_new", body=body).status == status
    assert "is damaged" in admin.post("/transaction", {"transaction": "[" * 5000}).text()
    admin.go("/users?sort=nothing", 400)
