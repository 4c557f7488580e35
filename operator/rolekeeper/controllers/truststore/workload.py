"""Mounts the truststore in Keycloak's Pod template. Pure."""

import re
from posixpath import normpath

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.names import TRUSTSTORE_DIGEST, TRUSTSTORE_SECRET, Json
from rolekeeper.controllers.runtime.settings import Settings
from rolekeeper.controllers.truststore.layout import enclosing_mount, homes, is_read_only, is_told_to_read
from rolekeeper.kube.resources import DEPLOYMENTS, STATEFUL_SETS, Resource
from rolekeeper.trust.bundle import EMPTY

VOLUME = "rolekeeper-truststore"
_KINDS = {"deployment": DEPLOYMENTS, "statefulset": STATEFUL_SETS}


class CannotMount(RolekeeperError):
    pass


def parse_workload(text: str) -> tuple[Resource, str]:
    kind, _, name = text.partition("/")
    if kind not in _KINDS or not re.fullmatch(r"[a-z0-9]([-a-z0-9.]*[a-z0-9])?", name):
        raise RolekeeperError(f"{text!r} must be deployment/NAME or statefulset/NAME")
    return _KINDS[kind], name


def digest_of(workload: Json) -> str | None:
    annotations: dict[str, str] = workload["spec"]["template"].get("metadata", {}).get("annotations") or {}
    return annotations.get(TRUSTSTORE_DIGEST)


def is_mounted(workload: Json) -> bool:
    pod = workload["spec"]["template"]["spec"]
    ours = {
        v["name"]
        for v in pod.get("volumes", [])
        if v.get("secret", {}).get("secretName") == TRUSTSTORE_SECRET
    }
    return any(m["name"] in ours for c in pod["containers"] for m in c.get("volumeMounts", []))


def lost_its_mount(workload: Json) -> bool:
    """We add both at once, so a digest without a mount is someone else's doing."""
    return digest_of(workload) not in (None, EMPTY.digest) and not is_mounted(workload)


def patch_for(workload: Json, digest: str, settings: Settings) -> Json | None:
    """One strategic merge patch, and so one rollout, or None if nothing is to change."""
    if digest == EMPTY.digest:  # nothing to mount: restart only Pods that trust something
        pod, stale = {}, digest_of(workload) not in (None, digest)
    else:
        stale = digest_of(workload) != digest
        pod = _mount(workload["spec"]["template"]["spec"], settings, restarting=stale)
    if not (pod or stale):
        return None
    return {
        "metadata": {"resourceVersion": workload["metadata"]["resourceVersion"]},
        "spec": {"template": {"metadata": {"annotations": {TRUSTSTORE_DIGEST: digest}}, "spec": pod}},
    }


def _mount(pod: Json, settings: Settings, *, restarting: bool) -> Json:
    container = _container(pod["containers"], settings.keycloak_container)
    path = _path(container, settings.truststore_mount_path)
    volumes = {v["name"]: v for v in pod.get("volumes", [])}
    secrets = {name: v.get("secret", {}).get("secretName") for name, v in volumes.items()}
    mounts = container.get("volumeMounts", [])
    if there := enclosing_mount(container, path):
        name, folder = there["name"], normpath(there["mountPath"])
        if secrets.get(name) == TRUSTSTORE_SECRET:
            if folder == path or folder.endswith("/conf/truststores"):
                return {}  # by us, or by the workload's author under any name
        elif folder == path:
            raise CannotMount(f"the volume {name} is mounted at {path}: set another mount path")
        if name != VOLUME and is_read_only(there, volumes.get(name, {})):
            raise CannotMount(
                f"{path} is inside the read-only volume {name}, where a mount can stop Keycloak from "
                "starting: mount that volume's files one by one, or in a folder beside this one"
            )
    # An upgrade of rolekeeper must not restart Keycloak, so a mount in the wrong home waits for a reason.
    setting = normpath(settings.truststore_mount_path)
    ours = [m for m in mounts if secrets.get(m["name"]) == TRUSTSTORE_SECRET]
    if path != setting and ours and not restarting:
        raise CannotMount(
            f"it is mounted where this Keycloak does not look: set the mount path to {path}, which restarts "
            "Keycloak. If Keycloak does read it, name it in the container's variable KC_TRUSTSTORE_PATHS"
        )
    if secrets.get(VOLUME, TRUSTSTORE_SECRET) != TRUSTSTORE_SECRET:
        raise CannotMount(f"its volume {VOLUME} is not the Secret {TRUSTSTORE_SECRET}: rename that volume")
    # A guess never removes the mount at the set path: a file that we cannot see may tell Keycloak to read it.
    old = [m["mountPath"] for m in mounts if m["name"] == VOLUME and normpath(m["mountPath"]) != setting]
    moved = [{"mountPath": each, "$patch": "delete"} for each in old]
    mount = {"name": VOLUME, "mountPath": path, "readOnly": True}
    return {
        # Optional, so that Keycloak can still start if the Secret goes after we are uninstalled.
        "volumes": [{"name": VOLUME, "secret": {"secretName": TRUSTSTORE_SECRET, "optional": True}}],
        "containers": [{"name": container["name"], "volumeMounts": [*moved, mount]}],
    }


def _path(container: Json, setting: str) -> str:
    """Only the default follows Keycloak's home: any other path is its author's choice."""
    if setting != Settings.truststore_mount_path or is_told_to_read(container, setting):
        return normpath(setting)
    # Our own mount outlives a change of image, so it is no sign of the home.
    theirs = [m for m in container.get("volumeMounts", []) if m["name"] != VOLUME]
    home, *others = homes(container | {"volumeMounts": theirs})
    if others:
        raise CannotMount(
            f"Keycloak's home may be {' or '.join([home, *others])}: "
            "set the mount path to the folder conf/truststores/ldap in the right one"
        )
    return f"{home}/conf/truststores/rolekeeper"


def _container(containers: list[Json], wanted: str | None) -> Json:
    names = ", ".join(c["name"] for c in containers)
    if wanted:
        if named := [c for c in containers if c["name"] == wanted]:
            return named[0]
        raise CannotMount(f"it has no container {wanted} (it has: {names})")
    for guess in (
        containers,
        [c for c in containers if any(m["name"] == VOLUME for m in c.get("volumeMounts", []))],
        [c for c in containers if c["name"] == "keycloak"],
        [c for c in containers if "keycloak" in c.get("image", "").rpartition("/")[2]],
    ):
        if len(guess) == 1:
            return guess[0]
    raise CannotMount(f"which of its containers ({names}) is Keycloak? Set --keycloak-container")
