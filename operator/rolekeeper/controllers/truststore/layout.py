"""Where a container's Keycloak looks for truststores, and what is mounted around that. Pure."""

import re
from pathlib import PurePosixPath
from posixpath import normpath

from rolekeeper.api.names import Json

_OFFICIAL, _BITNAMI = "/opt/keycloak", "/opt/bitnami/keycloak"
_ON_THE_PATH = {"/usr", "/usr/local"}  # a kc.sh in their bin is a link to the real one
_READ_ONLY_KINDS = {"secret", "configMap", "projected", "downwardAPI", "image"}


def homes(container: Json) -> list[str]:
    """Keycloak's home folder, or several if the container leaves it open."""
    words = " ".join([*container.get("command", []), *container.get("args", [])])
    started = re.findall(r"""(?:^|[\s"';&])(/[\w./-]+)/bin/kc\.sh""", words)
    if found := {normpath(home) for home in started} - _ON_THE_PATH:
        return sorted(found)
    # A mirror renames the image, but not what the chart puts around it.
    bitnami = (
        any(part.startswith("bitnami") for part in container.get("image", "").split("/"))
        or any(variable["name"] == "BITNAMI_DEBUG" for variable in container.get("env", []))
        or any(within(mount["mountPath"], _BITNAMI) for mount in container.get("volumeMounts", []))
    )
    return [_BITNAMI if bitnami else _OFFICIAL]


def is_told_to_read(container: Json, path: str) -> bool:
    """Whether Keycloak's option truststore-paths names that folder, one above it, or a file in it."""
    values = [v.get("value", "") for v in container.get("env", [])]  # such as Bitnami's KEYCLOAK_EXTRA_ARGS
    words = " ".join([*container.get("command", []), *container.get("args", []), *values])
    lists = re.findall(r"""--truststore-paths[= ]["']?([^\s"']+)""", words)
    lists += [v.get("value", "") for v in container.get("env", []) if v["name"] == "KC_TRUSTSTORE_PATHS"]
    named = [each.strip() for listed in lists for each in listed.split(",")]
    return any(within(path, each) or within(each, path) for each in named if each.startswith("/"))


def enclosing_mount(container: Json, path: str) -> Json | None:
    """The innermost mount at or above `path`."""
    around: list[Json] = [m for m in container.get("volumeMounts", []) if within(path, m["mountPath"])]
    return max(around, key=lambda mount: len(normpath(mount["mountPath"])), default=None)


def is_read_only(mount: Json, volume: Json) -> bool:
    sources = [source for source in volume.values() if isinstance(source, dict)]
    return bool(_READ_ONLY_KINDS & volume.keys()) or any(each.get("readOnly") for each in (mount, *sources))


def within(path: str, folder: str) -> bool:
    return PurePosixPath(normpath(path)).is_relative_to(normpath(folder))
