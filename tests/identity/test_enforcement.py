"""From a directory login to an API behind nginx. One story, since its servers are slow to start."""

import json
from base64 import urlsafe_b64decode

import pytest

from rolekeeper.api.names import CLIENT
from testbed.cluster import AUTHORIZER
from testbed.gateways import Nginx
from testbed.objects import identity
from testbed.roles import role, url
from testbed.site import Site
from testbed.wait import eventually

OPEN, CLOSED = "/inventory/racks", "/payroll/salaries"
NOC = "/federations/corp/Net Ops"
KEY_PROVIDER = "org.keycloak.keys.KeyProvider"


@pytest.fixture
def site(cluster, keycloak, directory):
    directory.add_users(["dora", "loner"], "own")
    directory.add_group("Net Ops", "dora")
    site = Site(cluster, keycloak)
    cluster.apply(
        directory.bind_secret(),
        directory.federation("corp"),
        role("inventory", url("/inventory/**"), url("/inventory/notes", "readWrite")),
        identity("UserGroup", "net-ops", roles=["inventory", "guard"], federation="corp", name="Net Ops"),
    )
    site.start(resync="30s")
    site.state("Federation", "corp", "Connected")
    return site


def test_a_directory_user_calls_an_api_through_nginx(site, tmp_path):
    cluster, keycloak = site.cluster, site.keycloak
    issuer = f"{keycloak.url}/realms/{keycloak.realm}"
    values = {"authorizer": {"enabled": True, "issuer": issuer, "trustRealmRoles": True}}
    with cluster.authorizer(values) as authorizer, Nginx(tmp_path, authorizer) as nginx:
        authorizer.wait_ready()
        session = log_in(site, "dora")
        token = session["access_token"]

        a_denial_counts_for_a_token_already_issued(cluster, nginx, token)
        forged_headers_change_nothing(site, nginx, token)
        odd_paths_never_reach_the_api(nginx, token)
        only_the_access_token_works_and_it_outlives_a_logout(site, nginx, session)
        keys_rotate_and_keycloak_may_be_down(site, nginx, authorizer, token)

        denied = [line for line in authorizer.audit() if line["answer"] == "deny" and line["rule"]]
        assert (denied[0]["user"], denied[0]["request"], denied[0]["rule"]["role"]) == (
            "dora",
            f"GET {OPEN}",
            "guard",
        )
        assert [text for text in ("eyJhbGci", "Traceback") if text in authorizer.log()] == []

        token = log_in(site, "dora")["access_token"]
        assert nginx.send(token, OPEN).status == 200
        authorizer.stop()
        assert refused(nginx, token, OPEN) == 500

    assert cluster.forbidden() == []
    assert cluster.rights(AUTHORIZER) == {
        ("get", "configmaps", ""),
        *((verb, "configmaps", "rule-cache") for verb in ("list", "watch")),
        *((verb, "leases", "rolekeeper") for verb in ("list", "watch")),
    }


def a_denial_counts_for_a_token_already_issued(cluster, nginx, token):
    eventually(lambda: nginx.send(token, OPEN).status == 200)
    cluster.apply(role("guard", url(OPEN, "none")))
    eventually(lambda: nginx.send(token, OPEN).status == 403)
    assert refused(nginx, token, OPEN) == 403
    assert nginx.send(token, "/inventory/notes", "POST", body="a note").status == 200
    assert nginx.reached[-1][3] == b"a note"
    cluster.kubectl("delete", "clusterroles.core.eda.nokia.com", "guard")
    eventually(lambda: nginx.send(token, OPEN).status == 200)
    assert nginx.send(None, OPEN).headers["WWW-Authenticate"].startswith("Bearer")


def forged_headers_change_nothing(site, nginx, token):
    forged = {
        "X-Forwarded-Method": "GET",
        "X-Forwarded-Uri": OPEN,
        "X-HTTP-Method-Override": "DELETE",
        "X-Auth-Request-User": "admin",
        "X-Auth-Request-Groups": "/system-administrator",
        "X_Auth_Request_User": "admin",  # the same header to a CGI or WSGI program
    }

    def told(token):
        assert nginx.send(token, OPEN, headers=forged).status == 200
        return sorted((k, v) for k, v in nginx.reached[-1][2].items() if k.lower().startswith("x"))

    assert refused(nginx, None, OPEN, headers=forged) == 401
    assert refused(nginx, token, CLOSED, headers=forged) == 403
    assert refused(nginx, token, OPEN, "DELETE", headers=forged) == 403
    assert refused(nginx, token, "/_rolekeeper", headers=forged) == 404
    assert told(token) == [
        ("X-Auth-Request-Groups", NOC.replace(" ", "%20")),
        ("X-Auth-Request-User", "dora"),
    ]

    # Only a realm role can let in a user with no groups.
    assert refused(nginx, log_in(site, "loner")["access_token"], OPEN, headers=forged) == 403
    site.admin("POST", "roles", {"name": "edarole_inventory"})
    granted = [site.admin("GET", "roles/edarole_inventory")]
    site.admin("POST", f"users/{site.user('loner')['id']}/role-mappings/realm", granted)
    assert told(log_in(site, "loner")["access_token"]) == [("X-Auth-Request-User", "loner")]


def odd_paths_never_reach_the_api(nginx, token):
    odd = [
        f"/inventory/..{CLOSED}",
        f"/inventory/%2e%2e{CLOSED}",
        f"/inventory/..;{CLOSED}",
        f"/payroll/..{OPEN}",
        "/inventory/./racks",
        "/inventory/..%2Fpayroll",
        "/inventory/a%2fb",
        "/inventory/..%5Cpayroll",
        "/inventory//racks",
        f"/{OPEN}",
    ]
    assert {uri: refused(nginx, token, uri) for uri in odd} == dict.fromkeys(odd, 403)
    plain = "/inventory/rack%201?next=..%2F"
    assert nginx.send(token, plain).status == 200
    assert nginx.reached[-1][:2] == ("GET", plain)


def only_the_access_token_works_and_it_outlives_a_logout(site, nginx, session):
    keycloak = site.keycloak

    def refresh():
        return keycloak.token(
            grant_type="refresh_token", client_id=CLIENT, refresh_token=session["refresh_token"]
        )

    assert [refused(nginx, session[kind], OPEN) for kind in ("id_token", "refresh_token")] == [401, 401]
    status, renewed = refresh()
    assert status == 200, renewed
    realm = ["--keycloak-url", keycloak.url, "--realm", keycloak.realm]
    site.cluster.rolekeeper("sessions", "logout", "--user", "dora", *realm, check=True)
    assert refresh()[1]["error"] == "invalid_grant"
    assert [nginx.send(each["access_token"], OPEN).status for each in (session, renewed)] == [200, 200]


def keys_rotate_and_keycloak_may_be_down(site, nginx, authorizer, first):
    (oldest,) = site.admin("GET", f"components?type={KEY_PROVIDER}&name=rsa-generated")
    second = signed_by_a_new_key(site, 200)
    assert key_id(second) != key_id(first)
    assert [nginx.send(token, OPEN).status for token in (second, first)] == [200, 200]

    unseen = log_in(site, "dora")["access_token"]
    site.keycloak.down()  # to all but the test
    site.admin("DELETE", f"components/{oldest['id']}")
    third = signed_by_a_new_key(site, 300)

    def has_failed_to_fetch_keys():
        assert refused(nginx, third, OPEN) == 401
        return authorizer.metric("rolekeeper_authorizer_keys_current") == 0

    eventually(has_failed_to_fetch_keys)
    assert (authorizer.probe("/readyz"), nginx.send(unseen, OPEN).status) == (200, 200)
    assert refused(nginx, unseen, CLOSED) == 403

    site.keycloak.up()
    eventually(lambda: nginx.send(third, OPEN).status == 200)
    assert refused(nginx, first, OPEN) == 401, "its key is withdrawn"


def refused(nginx, *request, **more):
    """The status of a request that must not reach the API."""
    before = len(nginx.reached)
    status = nginx.send(*request, **more).status
    assert nginx.reached[before:] == []
    return status


def log_in(site, username):
    form = {"client_id": CLIENT, "username": username, "password": "own", "scope": "openid"}
    status, answer = site.keycloak.token(grant_type="password", **form)
    assert status == 200, answer
    return answer


def signed_by_a_new_key(site, priority):
    provider = {"name": f"rsa-{priority}", "providerId": "rsa-generated", "providerType": KEY_PROVIDER}
    site.admin("POST", "components", {**provider, "config": {"priority": [str(priority)]}})
    return log_in(site, "dora")["access_token"]


def key_id(token):
    return json.loads(urlsafe_b64decode(token.split(".")[0] + "=="))["kid"]
