"""Keycloak as a local process."""

import json
import shutil
import sys

from keycloak import KeycloakAdmin

from testbed.binaries import built_once, cache_folder
from testbed.keycloak_build import VERSION, distribution, java_environment
from testbed.packages import MissingPackage, program
from testbed.processes import HOST, Server, fetch, free_port

# Two administrators of the master realm. The password is easy to search for in a log.
OPERATOR = {"username": "rolekeeper", "password": "operator-Pa55-for-keycloak"}
TESTER = {"client_id": "tester", "client_secret": "tester-secret"}

# What kc.sh gives Java. The script itself would stay as Java's parent, and orphan it when killed.
_LAUNCH = [
    *(f"--add-opens=java.base/java.{p}=ALL-UNNAMED" for p in ("util", "util.concurrent", "security", "lang")),
    "-Djava.util.concurrent.ForkJoinPool.common.threadFactory"
    "=io.quarkus.bootstrap.forkjoin.QuarkusForkJoinWorkerThreadFactory",
    "-Djava.util.logging.manager=org.jboss.logmanager.LogManager",
    "-Dpicocli.disable.closures=true",
    "-Dfile.encoding=UTF-8",
    "-Duser.language=en",
]
_QUICK = ["-XX:+UseSerialGC", "-Xms256m", "-Xmx768m", "-XX:MetaspaceSize=192m"]
_QUICK += ["-XX:+UnlockDiagnosticVMOptions", "-XX:-BytecodeVerificationRemote", "-XX:-UsePerfData"]
_QUICK += ["-XX:+IgnoreUnrecognizedVMOptions", "-XX:+UseTransparentHugePages"]  # which only Linux has
# Only here does the optimising compiler earn back its work: RSA, hashes, and Hibernate's search for changes.
_HOT = ["java/math", "sun/security/provider", "com/sun/crypto/provider", "org/bouncycastle/crypto"]
_HOT += [f"org/hibernate/{name}" for name in ("event", "engine/internal", "persister/entity", "collection")]
# By default Keycloak refuses a login, as if the password were wrong, while it still records that user's last.
_CONCURRENT_LOGINS = "--spi-brute-force-protector-default-brute-force-detector-allow-concurrent-requests=true"


class KeycloakServer(Server):
    """Starts at once. `home` stands for /opt/keycloak, and `database` is a folder from `new_database`."""

    def __init__(self, home, env=None, database=None, long_lived=False):
        self.port = free_port()
        self.url = f"http://{HOST}:{self.port}"
        for folder in ("conf", "data", "providers"):
            (home / folder).mkdir(parents=True, exist_ok=True)
        if database:
            (home / "data" / "h2").symlink_to(database)
        (home / "lib").symlink_to(distribution() / "lib")
        # A short-lived server never earns back any of that work.
        compilers = _optimising(home) if long_lived else ["-XX:TieredStopAtLevel=1"]
        command = [program("java"), *_LAUNCH, *_QUICK, *compilers, f"-Dkc.home.dir={home}"]
        command += [f"-Djboss.server.config.dir={home / 'conf'}", "-cp", home / "lib" / "quarkus-run.jar"]
        command += ["io.quarkus.bootstrap.runner.QuarkusEntryPoint", "start", "--optimized"]
        # With a local cache and no health checks there is no cluster port and no management port.
        command += ["--cache=local", "--hostname-strict=false", "--http-enabled=true"]
        command += [_CONCURRENT_LOGINS, f"--http-host={HOST}", f"--http-port={self.port}"]
        super().__init__(command, home / "keycloak.log", java_environment(**env or {}))

    def ready(self):
        return fetch(self.port, "/realms/master")[0] == 200

    def wait_ready(self):
        try:
            self.wait_until(self.ready, timeout=240)
        except BaseException:
            self.kill()
            raise


def _optimising(home):
    hot = {"match": [f"{package}/*.*" for package in _HOT], "c2": {"Exclude": False}}
    file = home / "compiler.json"
    file.write_text(json.dumps([hot, {"match": "*.*", "c2": {"Exclude": True}}]))
    # The rest would gather a profile for it all the same, which is slow.
    unprofiled = ("Calls", "Branches", "Checkcasts", "InlinedCalls", "VirtualCalls")
    roomy = ["-Xms512m", "-Xmn300m", "-XX:ReservedCodeCacheSize=400m", "-XX:-UseCodeCacheFlushing"]
    return [f"-XX:CompilerDirectivesFile={file}", *(f"-XX:-C1Profile{what}" for what in unprofiled), *roomy]


def new_database(folder):
    """A copy of one that has its tables and administrators, which take most of a first start."""
    return shutil.copytree(template(), folder)


def template():
    distribution()
    return built_once(cache_folder() / f"keycloak-{VERSION}-database-1", _initialise)


def _initialise(folder):
    variables = {f"KC_BOOTSTRAP_ADMIN_{key.upper()}": value for key, value in (OPERATOR | TESTER).items()}
    variables |= {"KEYCLOAK_ADMIN": OPERATOR["username"], "KEYCLOAK_ADMIN_PASSWORD": OPERATOR["password"]}
    server = KeycloakServer(folder / "home", variables, folder)
    server.wait_ready()
    if VERSION < "26":
        _add_tester(server)
    server.stop(60)
    shutil.rmtree(folder / "home")


def _add_tester(server):
    """Keycloak 25 makes no client at its first start."""
    admin = KeycloakAdmin(server.url, **OPERATOR)
    client = {
        "clientId": TESTER["client_id"],
        "secret": TESTER["client_secret"],
        "serviceAccountsEnabled": True,
    }
    account = admin.get_client_service_account_user(admin.create_client(client))
    admin.assign_realm_roles(account["id"], [admin.get_realm_role("admin")])


if __name__ == "__main__":
    try:
        template()
    except MissingPackage as missing:
        print(f"Keycloak {missing}.", file=sys.stderr)
