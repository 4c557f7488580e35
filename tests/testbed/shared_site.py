"""One started site for all the tests of a module, since starting it takes longer than they do."""

import secrets
from contextlib import closing, contextmanager

from testbed.admin_api import ConsoleSite
from testbed.cluster import Cluster
from testbed.front import Front
from testbed.realm import Realm
from testbed.wait import eventually


@contextmanager
def shared_site(control_plane, installed, keycloak_server):
    """As the fixtures `cluster` and `keycloak` do it. Its tests must use neither, and names of their own."""
    control_plane.start_apiserver()
    eventually(installed.restore)
    with Front(lambda: keycloak_server.port) as front:
        realm = Realm(front, f"test-{secrets.token_hex(4)}")
        try:
            with closing(Cluster(control_plane)) as cluster:
                cluster.wait_installed()
                site = ConsoleSite(cluster, realm)
                site.open()
                yield site
        finally:
            realm.admin("DELETE", "")
