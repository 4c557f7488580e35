"""Keycloak, Kubernetes, the operator or a directory fails. One story, since its servers are slow to start."""

import asyncio
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from aiohttp import web

from rolekeeper.kube.resources import CLUSTER_ROLES
from testbed.admin_api import provider_body, role_body, user_body
from testbed.cache import create
from testbed.directory import BIND_PASSWORD
from testbed.faulty_site import FaultySite
from testbed.roles import url
from testbed.site import PASSWORD, password_secret, user
from testbed.wait import eventually

NEW_PASSWORD = "second-Pa55word-of-a-user"


@pytest.fixture
def site(cluster, keycloak):
    with FaultySite(cluster, keycloak) as site:
        yield site


def test_outages(site, directory):
    site.open()
    for name in ("a", "b"):
        site.root.add_role(name, url(f"/{name}"))
    site.root.add_role("no", url("/secret", "none"))
    directory.add_user("dora", "own")
    directory.add_group("night", "dora")

    a_refused_step_undoes_all_but_revocations(site)
    a_refused_creation_leaves_nothing(site, directory)
    a_failing_directory_spares_local_users(site, directory)
    the_operator_is_down(site, directory)
    a_role_over_the_quota_is_taken_back(site)
    keycloak_goes_down(site, directory)
    keycloak_falls_silent(site)
    kubernetes_falls_silent(site)
    kubernetes_is_down(site)
    site.assert_untold(PASSWORD, NEW_PASSWORD, BIND_PASSWORD)


def add_group(site, name, roles, users=()):
    """Its path in the API."""
    return (
        f"groups/{site.root('POST', 'groups', {'name': name, 'roles': roles, 'users': list(users)})['uuid']}"
    )


def refusing(front, method, text):
    front.refuse = lambda m, path, body: "not today" if m == method and text in f"{path} {body}" else None


def fails(answer, kind):
    """Its message."""
    assert (answer.status, answer.body["type"]) == (503, kind), answer.body
    return answer.body["message"]


def services_down(site):
    answer = site.console.send("GET", "/core/about/health")
    assert (answer.status, answer.body["status"]) == (500, "DEGRADED"), answer.body
    return {name for name, service in answer.body["services"].items() if service["status"] == "DOWN"}


def a_refused_step_undoes_all_but_revocations(site):
    root = site.root
    roles = {"gains": "a", "loses": "b", "gagged": "no", "freed": "no"}
    groups = {name: root.add_group(name, role) for name, role in roles.items()}
    before = [groups["loses"], groups["freed"]]
    ann, bob = root.add_user("ann", *before), root.add_user("bob")
    site.edit_user("ann", emailVerified=True)
    site.cluster.apply(password_secret(), user("cyd", groups=["loses", "freed"], enabled=False))
    site.state("User", "cyd", "Synced")

    enablings = []
    site.keycloak.front.refuse = lambda _, path, body: enablings.extend([path] * (b'"enabled": true' in body))
    edit = {"email": "new@example.com", "groups": [groups["gains"], groups["gagged"]], "enabled": True}
    for name, uuid in (("ann", ann), ("cyd", site.user("cyd")["id"])):
        said = root.refused(400, "Invalid", "PUT", f"users/{uuid}", edit | {"password": "short"})
        assert f"takes access away: taking {name} out of /loses, adding {name} to /gagged" in said
        eventually(lambda name=name: site.groups_of(name) == ["/freed", "/gagged"])
        eventually(lambda name=name: site.user(name)["email"] == f"{name}@example.com")
    assert site.user("ann")["emailVerified"]
    declared = {"email": "cyd@example.com", "groups": ["freed", "gagged"], "enabled": False}
    assert site.spec("User", "cyd").items() >= declared.items()
    assert not enablings, "the operator let cyd in with the old password"

    team = add_group(site, "team", ["a", "no"], ["ann"])
    refusing(site.front, "PUT", f"users/{bob}/groups")
    said = root.refused(400, "Invalid", "PUT", team, {"description": "New", "roles": ["b"], "users": ["bob"]})
    assert "not today. Undone: the description, what widens in the UserGroup team" in said
    now = root("GET", team)
    assert (now["description"], now["roles"], now["users"]) == ("", ["no"], [])

    async def forbid_deletion(request):
        return web.json_response({"message": "not today"}, status=403) if request.method == "DELETE" else None

    site.proxy.intercept = forbid_deletion
    assert "not today" in root.refused(409, "Conflict", "DELETE", team)
    assert site.spec("UserGroup", "team")["deletionPolicy"] == "Retain"
    site.unwatch()


def a_refused_creation_leaves_nothing(site, directory):
    root = site.root
    refusing(site.front, "PUT", f"users/{site.user('bob')['id']}/groups")
    body = {"name": "half", "roles": ["no"], "users": ["ann", "cyd", "bob"]}
    assert "Kept" not in root.refused(400, "Invalid", "POST", "groups", body)
    assert (site.spec("UserGroup", "half"), site.spec("User", "cyd")["groups"]) == (None, ["freed", "gagged"])
    eventually(lambda: site.group("/half") is None)
    site.unwatch()

    refusing(site.keycloak.front, "POST", "rolekeeper-groups")  # the operator's second step
    assert "not today" in root.refused(
        400, "Invalid", "POST", "federationproviders", provider_body(directory)
    )
    assert (site.spec("Federation", "corp"), site.bind_passwords()) == (None, {})
    eventually(lambda: site.provider("corp") is None and site.group("/federations/corp") is None)
    site.keycloak.front.refuse = lambda *_: None


def a_failing_directory_spares_local_users(site, directory):
    root, body = site.root, provider_body(directory, timeout=300)
    directory.stop()
    provider = root("POST", "federationproviders", body)
    assert provider["status"]["reason"] == "ConnectionFailed"
    directory.start()
    path = f"federationproviders/{provider['uuid']}"
    assert root("PUT", path, body | {"timeout": 5000})["status"]["reason"] == "Connected"
    team = add_group(site, "mixed", ["a"], ["dora"])
    night = f"groups/{site.group('/federations/corp/night')['id']}"

    with directory.hanging():
        status = root("PUT", path, body)["status"]
        assert (status["ready"], status["reason"]) == (False, "ConnectionFailed")
        lists_are_incomplete(site, night)
    directory.stop()
    lists_are_incomplete(site, night)
    root("PUT", f"{night}/roles", ["a"])

    bob = f"users/{root.user('bob')['uuid']}"
    root("PUT", bob, {"lastName": "Builder", "password": NEW_PASSWORD})
    root("POST", f"{team}/users", {"userID": site.user("bob")["id"]})
    assert site.token_groups("bob", NEW_PASSWORD) == ["/mixed"]
    root("PUT", bob, {"enabled": False})
    assert not site.can_log_in("bob", NEW_PASSWORD)
    root("DELETE", bob)
    assert "length" in root.refused(400, "Invalid", "POST", "users", user_body("bob", password="short"))
    made = root.send("POST", "users", user_body("bob"))
    assert made.status == 201 or "the directory corp" in fails(made, "Incomplete")  # by Keycloak's release
    root("DELETE", team)
    root("DELETE", path)
    directory.start()
    if made.status != 201:
        root.add_user("bob")


def lists_are_incomplete(site, night):
    paths = ("users", "users?username=nobody", "groups", night, f"{night}/users")
    for answer in site.at_once(*(("GET", path) for path in paths)):
        assert "directory corp" in fails(answer, "Incomplete")
    paths = ("users?partial=true", "groups?partial=true", "users?email=ann@example.com&partial=true")
    users, groups, by_email = site.at_once(*(("GET", path) for path in paths))
    assert by_email.body == [site.root.user("ann")]
    assert {"admin", "ann", "bob", "cyd"} <= {found["username"] for found in users.body}
    assert {group["name"]: group["users"] for group in groups.body}["gagged"] == ["ann", "cyd"]


def the_operator_is_down(site, directory):
    root = site.root
    for name in ("wider", "narrower", "again", "unused"):
        root.add_role(name, url("/a"))
    wider, mixed, again, ended = (
        add_group(site, name, ["a"]) for name in ("wider", "swap", "again", "ended")
    )
    off, gone = (root("POST", "federationproviders", provider_body(directory, n)) for n in ("off", "gone"))
    site.operator.kill(clear_lease=True)
    # As a first try has left them.
    site.cluster.kubectl("patch", "usergroup/again", "--type=merge", "-p", '{"spec": {"roles": []}}')
    site.cluster.request(
        "PATCH", CLUSTER_ROLES.path(site.cluster.namespace, "again"), {"spec": {"urlRules": []}}
    )
    nothing = {"name": "again", **site.spec("ClusterRole", "again")}

    undone = (
        ("POST", "roles", role_body("new", url("/a"))),
        ("PUT", "roles/wider", role_body("wider", url("/**"))),
        ("POST", "groups", {"name": "new", "roles": ["a"]}),
        ("POST", f"{wider}/roles", ["b"]),
        ("POST", "federationproviders", provider_body(directory, "new")),
        ("PUT", "passwordpolicy", {"length": 8}),
    )
    pending = (
        ("PUT", "roles/narrower", role_body("narrower")),
        ("PUT", "roles/again", nothing),
        ("DELETE", "roles/unused"),
        ("PUT", f"{mixed}/roles", ["b"]),
        ("PUT", f"{again}/roles", []),
        ("DELETE", ended),
    )
    done = (
        ("PUT", f"federationproviders/{off['uuid']}", off | {"enabled": False}),
        ("DELETE", f"federationproviders/{gone['uuid']}"),
        ("PUT", f"users/{site.user('cyd')['id']}", {"lastName": "Changed", "groups": []}),
    )
    # The 15 s are promised for a server that is down. Each of these waits ten for the operator.
    answers = iter(site.at_once(*undone, *pending, *done, promptly=False))
    for _ in undone:
        assert "see `rolekeeper status`" in fails(next(answers), "NotInForce")
    for _ in pending:
        assert "it is saved" in fails(next(answers), "RevocationPending")
    assert [answer.status for answer in answers] == [200, 204, 200]
    eventually(lambda: services_down(site) == {"operator"})

    assert [site.spec(kind, "new") for kind in ("ClusterRole", "UserGroup", "Federation")] == [None] * 3
    assert [site.spec("ClusterRole", n).get("urlRules") for n in ("wider", "narrower")] == [
        [url("/a")[1]],
        None,
    ]
    assert [site.spec("UserGroup", name)["roles"] for name in ("wider", "swap")] == [["a"], []]
    assert (site.spec("ClusterRole", "unused"), site.spec("UserGroup", "ended")) == (None, None)
    assert (site.user("cyd")["lastName"], site.groups_of("cyd")) == ("Changed", [])
    assert len(site.bind_passwords()) == 1

    quota = len(site.cluster.list(CLUSTER_ROLES)) - 1  # the built-in one does not count
    site.operator = site.cluster.start_operator(site.values | {"roles": {"quota": quota}})
    site.state("Federation", "off", "Disabled")
    root("PUT", f"{again}/roles", [])
    assert [site.group(path) for path in ("/new", "/ended", "/federations/gone")] == [None] * 3
    assert (site.provider("new"), site.provider("gone")) == (None, None)
    assert root("GET", "passwordpolicy")["length"] == 12
    root("DELETE", f"federationproviders/{off['uuid']}")


def a_role_over_the_quota_is_taken_back(site):
    said = site.root.refused(409, "Conflict", "POST", "roles", role_body("surplus", url("/a")))
    assert "raise the role quota. Undone: the ClusterRole surplus" in said
    assert site.spec("ClusterRole", "surplus") is None


def keycloaks_own(site):
    ann = site.user("ann")["id"]
    return (
        ("GET", "users"),
        ("GET", "groups"),
        ("GET", "sessions"),
        ("GET", "passwordpolicy"),
        ("POST", "users", user_body("late")),
        ("PUT", f"users/{ann}", {"lastName": "Late"}),
        ("PUT", "roles/a", role_body("a", url("/late"))),  # it cannot tell whether the caller is logged in
        ("POST", f"/core/httpproxy/v1/keycloak/realms/{site.keycloak.realm}/protocol/openid-connect/token"),
    )


def keycloak_is_blamed(site):
    with ThreadPoolExecutor() as pool:
        health = pool.submit(eventually, lambda: "keycloak" in services_down(site))
        roles, *answers = site.at_once(("GET", "roles"), *keycloaks_own(site))
    health.result()
    for answer in answers:
        assert "cannot reach Keycloak" in fails(answer, "KeycloakUnavailable")
    assert roles.status == 200
    assert (site.user("late"), site.user("ann")["lastName"]) == (None, "Last")
    assert site.spec("ClusterRole", "a")["urlRules"] == [url("/a")[1]]


def is_healthy(site):
    return site.console.send("GET", "/core/about/health").status == 200


def keycloak_goes_down(site, directory):
    """Just as the operator is given something to do."""
    fronts = (site.front, site.keycloak.front)

    def lets_pass(is_write, path):
        if is_write and "/secrets/" not in path:
            for front in fronts:
                front.down()
        return True

    for request, kind in (
        (("POST", "federationproviders", provider_body(directory, "late")), "Federation"),
        (("POST", "groups", {"name": "late", "roles": ["a"]}), "UserGroup"),
    ):
        for front in fronts:
            front.up()
        site.watch(lets_pass)
        assert (
            f"the {kind} late" in fails(*site.at_once(request), "KeycloakUnavailable").partition("Undone")[2]
        )
        assert (site.spec(kind, "late"), site.bind_passwords()) == (None, {})
    site.unwatch()
    keycloak_is_blamed(site)
    for front in fronts:
        front.up()


def keycloak_falls_silent(site):
    """In the middle of a write, with steps to undo in both servers."""
    silent, over, group = threading.Event(), threading.Event(), site.group("/wider")["id"]
    last = f"users/{site.root.add_user('last')}/groups/{group}"

    def swallow(method, path, _):
        if silent.is_set() or path.endswith(last):
            silent.set()
            over.wait()
            raise ConnectionAbortedError

    eventually(lambda: is_healthy(site))
    site.front.refuse = swallow
    request = (
        "PUT",
        f"groups/{group}",
        {"description": "Late", "roles": ["a", "b"], "users": ["ann", "bob", "last"]},
    )
    with ThreadPoolExecutor() as pool:
        cut = pool.submit(lambda: (site.root.send(*request), time.monotonic()))
        assert silent.wait(30)
        silent_since = time.monotonic()
        queued = pool.submit(site.at_once, request, request)  # behind the first, as they share its group
        keycloak_is_blamed(site)
    for answer in queued.result():
        fails(answer, "KeycloakUnavailable")
    answer, answered_at = cut.result()
    assert answered_at - silent_since < 15
    said = fails(answer, "KeycloakUnavailable")
    assert "Undone: the change to the UserGroup wider. Could not be undone, so send the request again" in said
    assert site.spec("UserGroup", "wider")["roles"] == ["a"]
    site.unwatch()
    over.set()
    assert site.root(*request)["users"] == ["ann", "bob", "last"]


def revocations_need_no_kubernetes(site, prefix):
    """Returns the requests, and a check that they have worked."""
    create(site.cluster, user(f"{prefix}-declared", enabled=True))
    site.state("User", f"{prefix}-declared", "Synced")
    names = [f"{prefix}-{what}" for what in ("declared", "logout", "session")]
    declared, logout, session = site.user(names[0])["id"], *map(site.root.add_user, names[1:])
    renewals = [site.session(name) for name in names]
    (one,) = site.admin("GET", f"users/{session}/sessions")
    requests = (
        ("PUT", f"users/{declared}", site.root("GET", f"users/{declared}") | {"enabled": False}),
        ("POST", f"users/{logout}/logout"),
        ("DELETE", f"sessions/{one['id']}"),
    )

    def check(answers):
        assert [answer.status for answer in answers] == [200, 204, 204]
        assert [renew() for renew in renewals] == [None] * 3
        assert not site.user(names[0])["enabled"]

    return requests, check


def kubernetes_is_blamed(site, revocations, check):
    requests = (
        ("GET", "roles"),
        ("GET", "groups"),
        ("GET", "federationproviders"),
        ("POST", "groups", {"name": "late"}),
        ("POST", "users", user_body("late")),
        ("PUT", f"users/{site.user('ann')['id']}", {"lastName": "Late"}),
        ("DELETE", f"groups/{site.group('/team')['id']}"),
    )
    users, *answers = site.at_once(("GET", "users"), *requests, *revocations)
    assert users.status == 200
    for answer in answers[: len(requests)]:
        assert "cannot reach Kubernetes" in fails(answer, "KubernetesUnavailable")
    check(answers[len(requests) :])
    assert (site.user("late"), site.group("/late"), site.user("ann")["lastName"]) == (None, None, "Last")
    assert site.group("/team")


def kubernetes_falls_silent(site):
    revocations = revocations_need_no_kubernetes(site, "silent")

    async def swallow(_):
        await asyncio.Event().wait()

    site.proxy.intercept = swallow
    with ThreadPoolExecutor() as pool:
        health = pool.submit(eventually, lambda: "kubernetes" in services_down(site))
        kubernetes_is_blamed(site, *revocations)
    health.result()
    site.unwatch()


def kubernetes_is_down(site):
    revocations = revocations_need_no_kubernetes(site, "down")
    eventually(lambda: is_healthy(site))
    site.proxy.down()
    kubernetes_is_blamed(site, *revocations)
    assert not site.root(*revocations[0][0])["enabled"]  # a retry
    eventually(lambda: "kubernetes" in services_down(site))
    site.proxy.up()
    eventually(lambda: is_healthy(site))
