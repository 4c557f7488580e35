"""Keycloak's H2 as a server of its own: it outlives a Pod, and two share it during a rollout."""

from contextlib import contextmanager

from testbed.keycloak_build import distribution
from testbed.keycloak_server import new_database
from testbed.packages import program
from testbed.processes import HOST, Server, free_port


@contextmanager
def database_server(folder):
    """Gives its JDBC URL."""
    port = free_port()
    (jar,) = distribution().glob("lib/lib/main/com.h2database.h2-*.jar")
    command = [program("java"), "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", f"-Dh2.bindAddress={HOST}"]
    command += ["-cp", jar, "org.h2.tools.Server", "-tcp", "-tcpPort", str(port)]
    server = Server([*command, "-baseDir", new_database(folder)], folder / "h2.log")
    try:
        server.wait_until(lambda: "server running" in server.log())
        yield f"jdbc:h2:tcp://{HOST}:{port}/keycloakdb;NON_KEYWORDS=VALUE"
    finally:
        server.kill()
