"""Fetch and build Keycloak, once for each user."""

import functools
import os
import sys
import tarfile

from testbed.binaries import built_once, cache_folder
from testbed.packages import program
from testbed.tools import environment, run

VERSION = os.environ.get("KEYCLOAK_VERSION") or "26.7.3"


def java_environment(**variables):
    """Less the developer's own settings for Keycloak, which could name a real database."""
    inherited = {k: v for k, v in environment().items() if not k.startswith(("KC_", "KEYCLOAK_", "QUARKUS_"))}
    return inherited | variables


@functools.cache
def distribution():
    """The folder with Keycloak's `lib`. Nothing writes to it once it is built."""
    program("java")
    return built_once(cache_folder() / f"keycloak-{VERSION}", _build) / f"keycloak-{VERSION}"


def _build(folder):
    maven = program("mvn")
    print(f"Fetching and building Keycloak {VERSION}, once (176 MB, about a minute).", file=sys.stderr)
    artifact = f"org.keycloak:keycloak-quarkus-dist:{VERSION}:tar.gz"
    run(maven, "-B", "dependency:copy", f"-Dartifact={artifact}", f"-DoutputDirectory={folder}", cwd=folder)
    (archive,) = folder.glob("*.tar.gz")
    with tarfile.open(archive) as tar:
        tar.extractall(folder, **({"filter": "data"} if hasattr(tarfile, "data_filter") else {}))
    archive.unlink()
    script = folder / f"keycloak-{VERSION}" / "bin" / "kc.sh"
    run(script, "build", "--db=dev-file", env=java_environment(JAVA_OPTS_APPEND="-XX:TieredStopAtLevel=1"))
