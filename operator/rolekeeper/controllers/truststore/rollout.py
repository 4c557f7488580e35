"""How far a Deployment or StatefulSet is with its current Pod template. Pure."""

from dataclasses import dataclass

from rolekeeper.api.names import Json


@dataclass(frozen=True)
class Progress:
    done: bool
    detail: str
    stall: str | None = None  # holds no counts, so that one stall is one Event


def progress(workload: Json, seconds: float, timeout: float, last_stall: str | None = None) -> Progress:
    """`seconds` have passed since the rollout began, and `last_stall` is what held it up until now."""
    status, wanted = workload.get("status", {}), workload["spec"].get("replicas", 1)
    late = f"it has not finished within {timeout:g} s: look at its Pods" if seconds >= timeout else None
    if status.get("observedGeneration", 0) < workload["metadata"]["generation"]:
        # The status is of an earlier spec, so it neither shows a stall nor ends one.
        return Progress(False, "waiting for Kubernetes to begin", last_stall or late)
    updated, available = status.get("updatedReplicas", 0), status.get("availableReplicas", 0)
    if updated == status.get("replicas", 0) and min(updated, available) >= wanted:
        return Progress(True, "done")
    detail = f"{updated} of {wanted} Pods replaced"
    if updated >= wanted:
        detail = "waiting for the new Pods to be ready"
    return Progress(False, detail, _obstacle(workload, replaced=updated >= wanted) or late)


def _obstacle(workload: Json, *, replaced: bool) -> str | None:
    spec = workload["spec"]
    strategy = spec.get("updateStrategy", {})
    if spec.get("paused"):
        return "it is paused: resume it with kubectl rollout resume"
    if not replaced and strategy.get("type") == "OnDelete":
        return "its update strategy is OnDelete: delete its Pods"
    if not replaced and (partition := strategy.get("rollingUpdate", {}).get("partition")):
        return f"its partition of {partition} holds Pods back: lower it to 0"
    if any(c.get("reason") == "ProgressDeadlineExceeded" for c in workload["status"].get("conditions", [])):
        return "it exceeded its progress deadline: look at its Pods"
    return None
