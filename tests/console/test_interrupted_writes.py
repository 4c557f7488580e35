"""The console dies after each step of each write, and the same request is sent again.

A start takes seconds. So at most steps it is only cut off from both servers, where it cannot undo either.
"""

import http.client
from base64 import b64decode

import pytest

from rolekeeper.kube.resources import USER_GROUPS
from testbed.admin_api import provider_body, role_body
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


def test_a_retry_finishes_what_a_dead_console_began(site, directory):
    site.open()
    site.directory = directory
    directory.add_user("dora", "own")
    directory.add_group("night", "dora")
    site.cluster.apply(password_secret())
    for name in ("old", "new"):
        site.root.add_role(name, url(f"/{name}"))
        site.root.add_group(name, name)
    for name in ("ann", "bob"):
        site.root.add_user(name)
    add_declared_user(site, "cyd", groups=[])

    # Each with the step after which it is really killed, and the fewest steps that it can have.
    for write, killed_after, fewest in (
        (create_role, 1, 2),
        (create_group, 3, 5),
        (edit_group, 2, 4),
        (delete_group, 2, 3),
        (edit_user, 1, 2),
        (disable_user, 1, 3),
        (delete_user, 1, 3),
        (create_provider, 2, 3),
        (update_provider, 1, 3),
        (delete_provider, 3, 6),
        (change_policy, 1, 1),
    ):
        assert retry_each_step(site, write, killed_after) >= fewest, write.__name__
    site.assert_untold(PASSWORD, NEW_PASSWORD, BIND_PASSWORD)


def retry_each_step(site, write, killed_after):
    """Returns how many tries it took until one ran to its end."""
    step, interrupted = 0, True
    while interrupted:
        step += 1
        story = write(site, f"{write.__name__.replace('_', '-')}-{step}")
        request = next(story)
        interrupted = interrupt(site, request, step, kill=step == killed_after)
        again = site.root.send(*request)
        # A creation that is whole looks like anybody's, and what is wholly gone is unknown.
        fine = {"POST": [201 if interrupted else 409], "PUT": [200, 204], "DELETE": [204, 404]}
        assert again.status in fine[request[0]], (write.__name__, step, again.body)
        next(story, None)
    return step


def interrupt(site, request, step, kill):
    """Lets nothing through after that many writes. False if the request needed no more."""
    writes, console = [], site.console

    def lets_pass(is_write, path):
        if len(writes) < step:
            writes.extend([path] if is_write else [])
            return True
        if kill:
            console.kill()
        return False

    site.watch(lets_pass)
    try:
        answer = site.root.send(*request)
    except (ConnectionError, http.client.HTTPException):
        answer = None
    site.unwatch()
    assert (answer is None) == kill, (request, step, answer)
    if kill:
        site.start_console()
        return True
    assert answer.status < 300 or (answer.status, len(writes)) == (503, step), (request, step, answer.body)
    return answer.status == 503


def add_declared_user(site, name, **spec):
    create(site.cluster, user(name, **spec))
    site.state("User", name, "Synced")
    return site.user(name)["id"]


# Each write prepares, yields its request, and then checks the end state.


def create_role(site, name):
    yield "POST", "roles", role_body(name, url("/a"))
    made = site.resource("ClusterRole", name)
    assert made["spec"]["urlRules"] == [url("/a")[1]]
    assert "annotations" not in made["metadata"]


def create_group(site, name):
    yield "POST", "groups", {"name": name, "description": "Made", "roles": ["new"], "users": ["ann", "cyd"]}
    group = site.root.group(f"/{name}")
    assert (group["description"], group["roles"], group["users"]) == ("Made", ["new"], ["ann", "cyd"])
    assert site.spec("User", "cyd")["groups"].count(name) == 1
    assert "annotations" not in site.resource("UserGroup", name)["metadata"]


def edit_group(site, name):
    uuid = site.root("POST", "groups", {"name": name, "roles": ["old"], "users": ["ann"]})["uuid"]
    yield "PUT", f"groups/{uuid}", {"description": "Edited", "roles": ["new"], "users": ["bob"]}
    group = site.root("GET", f"groups/{uuid}")
    assert (group["description"], group["roles"], group["users"]) == ("Edited", ["new"], ["bob"])


def delete_group(site, name):
    uuid = site.root("POST", "groups", {"name": name, "roles": ["old"], "users": ["cyd"]})["uuid"]
    yield "DELETE", f"groups/{uuid}", None
    assert site.spec("UserGroup", name) is None
    eventually(lambda: site.group(f"/{name}") is None)  # a retry cannot tell that the operator is at it too
    assert name not in site.spec("User", "cyd")["groups"]


def edit_user(site, name):
    uuid = add_declared_user(site, name, enabled=False, groups=["old"])
    edited = {"lastName": "Edited", "enabled": True}
    yield "PUT", f"users/{uuid}", edited | {"password": NEW_PASSWORD, "groups": [site.group("/new")["id"]]}
    assert site.spec("User", name).items() >= (edited | {"groups": ["new"]}).items()
    assert site.user(name).items() >= edited.items()
    assert site.token_groups(name, NEW_PASSWORD) == ["/new"]


def disable_user(site, name):
    uuid = add_declared_user(site, name, enabled=True)
    site.session(name)
    yield "PUT", f"users/{uuid}", {"enabled": False}
    assert (site.spec("User", name)["enabled"], site.user(name)["enabled"]) == (False, False)
    assert site.admin("GET", f"users/{uuid}/sessions") == []


def delete_user(site, name):
    uuid = add_declared_user(site, name)
    yield "DELETE", f"users/{uuid}", None
    assert site.spec("User", name) is None
    eventually(lambda: site.user(name) is None)  # the operator may have made it again, for a moment


def create_provider(site, name):
    yield "POST", "federationproviders", provider_body(site.directory, name)
    assert "annotations" not in site.resource("Federation", name)["metadata"]
    has_only_its_password(site, name)


def update_provider(site, name):
    body = provider_body(site.directory, name)
    outdated = body | {"auth": {"bindDN": "cn=gone", "bindCredential": "outdated"}}
    uuid = site.root("POST", "federationproviders", outdated)["uuid"]
    yield "PUT", f"federationproviders/{uuid}", body
    has_only_its_password(site, name)


def has_only_its_password(site, name):
    site.state("Federation", name, "Connected")
    assert [b64decode(value).decode() for value in site.bind_passwords().values()] == [BIND_PASSWORD]
    site.root("DELETE", f"federationproviders/{site.provider(name)['id']}")


def delete_provider(site, name):
    uuid = site.root("POST", "federationproviders", provider_body(site.directory, name))["uuid"]
    site.root("PUT", f"groups/{site.group(f'/federations/{name}/night')['id']}/roles", ["old"])
    yield "DELETE", f"federationproviders/{uuid}", None
    assert (site.provider(name), site.spec("Federation", name), site.bind_passwords()) == (None, None, {})
    assert [group for group in site.cluster.list(USER_GROUPS) if "federation" in group["spec"]] == []
    eventually(lambda: site.group(f"/federations/{name}") is None)


def change_policy(site, name):
    length = 12 + int(name[-1])
    yield "PUT", "passwordpolicy", {"length": length}
    assert site.spec("PasswordPolicy", "password-policy")["length"] == length
    assert f"length({length})" in site.admin("GET", "")["passwordPolicy"]
