"""A Keycloak that is reached with nothing in between."""

from testbed.front import Front
from testbed.keycloak_server import KeycloakServer, new_database


class Direct(Front):
    """In the place of a front, which would be measured too."""

    def __init__(self, server):
        super().__init__(lambda: server.port)
        self.port = server.port


def start_keycloak(folder, stack):
    server = KeycloakServer(folder / "keycloak", database=new_database(folder / "database"))
    stack.callback(server.kill)
    server.wait_ready()
    return server
