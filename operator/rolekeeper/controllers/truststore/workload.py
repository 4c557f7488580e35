"""Mounts the truststore in Keycloak's Pod template. Pure."""

import re
from posixpath import normpath

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.names import TRUSTSTORE_DIGEST, TRUSTSTORE_SECRET, Json
from rolekeeper.controllers.runtime.settings import Settings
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


def patch_for(workload: Json, digest: str, settings: Settings) -> Json | None:
    """One strategic merge patch, and so one rollout, or None if nothing is to change."""
    if digest == EMPTY.digest:  # nothing to mount: restart only Pods that trust something
        pod, stale = {}, digest_of(workload) not in (None, digest)
    else:
        pod, stale = _mount(workload["spec"]["template"]["spec"], settings), digest_of(workload) != digest
    if not (pod or stale):
        return None
    return {
        "metadata": {"resourceVersion": workload["metadata"]["resourceVersion"]},
        "spec": {"template": {"metadata": {"annotations": {TRUSTSTORE_DIGEST: digest}}, "spec": pod}},
    }


def _mount(pod: Json, settings: Settings) -> Json:
    container = _container(pod["containers"], settings.keycloak_container)
    path = normpath(settings.truststore_mount_path)
    secrets = {v["name"]: v.get("secret", {}).get("secretName") for v in pod.get("volumes", [])}
    mounts = container.get("volumeMounts", [])
    if there := next((m for m in mounts if normpath(m["mountPath"]) == path), None):
        if secrets.get(there["name"]) == TRUSTSTORE_SECRET:
            return {}  # by us, or by the workload's author under any name
        raise CannotMount(f"the volume {there['name']} is mounted at {path}: set another mount path")
    if secrets.get(VOLUME, TRUSTSTORE_SECRET) != TRUSTSTORE_SECRET:
        raise CannotMount(f"its volume {VOLUME} is not the Secret {TRUSTSTORE_SECRET}: rename that volume")
    moved = [{"mountPath": m["mountPath"], "$patch": "delete"} for m in mounts if m["name"] == VOLUME]
    mount = {"name": VOLUME, "mountPath": path, "readOnly": True}
    return {
        # Optional, so that Keycloak can still start if the Secret goes after we are uninstalled.
        "volumes": [{"name": VOLUME, "secret": {"secretName": TRUSTSTORE_SECRET, "optional": True}}],
        "containers": [{"name": container["name"], "volumeMounts": [*moved, mount]}],
    }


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
