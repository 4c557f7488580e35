"""Judges an installation from outside: by the leader's report, and by what can be seen directly."""

from dataclasses import dataclass
from datetime import UTC, datetime

from rolekeeper.api.names import ADMINISTRATOR, LEASE, PROTECTION_POLICY, Json
from rolekeeper.api.report import Report
from rolekeeper.kube.cache_reader import CacheReader
from rolekeeper.kube.client import Kube, KubeError
from rolekeeper.kube.lease import DURATION
from rolekeeper.kube.resources import ADMISSION_BINDINGS, ADMISSION_POLICIES, LEASES
from rolekeeper.rules.cache.format import CacheError

_NAMED_AT_MOST = 5


@dataclass(frozen=True)
class Part:
    name: str
    healthy: bool
    message: str


async def examine(kube: Kube, namespace: str) -> list[Part]:
    lease = await kube.get(LEASES, namespace, LEASE)
    operator = _operator(lease, namespace)
    report = Report.on(lease) if lease and operator.healthy else Report()
    reported = {
        name: Part(name, entry.state == "Ready", entry.message)
        for name, entry in report.controllers.items()
        if lease and report.holder == lease["spec"]["holderIdentity"]
    }

    def reported_part(controller: str, part: str) -> Part:
        found = reported.pop(controller, None) or Part(part, False, "unknown: no operator reports on it")
        return Part(part, found.healthy, found.message)

    cache, roles = await _cache(kube, namespace, reported_part("cache", "cache"))
    protection = await _protection(kube, reported_part("administrator", "protection"))
    truststore = reported_part("truststore", "truststore")
    others = [part for part in reported.values() if not part.healthy or part.name == "keycloak"]
    return [operator, cache, *roles, protection, truststore, *others]


def _operator(lease: Json | None, namespace: str) -> Part:
    spec = (lease or {}).get("spec", {})
    if not spec.get("holderIdentity") or not spec.get("renewTime"):
        return Part("operator", False, f"not running: nobody holds the Lease {namespace}/{LEASE}")
    silent = (datetime.now(UTC) - datetime.fromisoformat(spec["renewTime"])).total_seconds()
    if silent > DURATION:
        return Part("operator", False, f"{spec['holderIdentity']} last renewed its Lease {silent:.0f}s ago")
    return Part("operator", True, f"led by {spec['holderIdentity']}")


async def _cache(kube: Kube, namespace: str, reported: Part) -> tuple[Part, list[Part]]:
    try:
        snapshot = await CacheReader(kube, namespace).read()
    except CacheError as error:
        return Part("cache", False, str(error)), []
    roles = snapshot.rules.roles
    failing = sorted(reference for reference, role in roles.items() if role.error)
    verdicts = [
        Part("roles", False, f"{r} grants nothing: {roles[r].error}") for r in failing[:_NAMED_AT_MOST]
    ]
    if len(failing) > _NAMED_AT_MOST:
        verdicts.append(Part("roles", False, f"and {len(failing) - _NAMED_AT_MOST} more"))
    where = f"{snapshot.shards} shards" if snapshot.shards else "one ConfigMap"
    content = (
        f"{len(roles)} {'role' if len(roles) == 1 else 'roles'} in {where}, digest {snapshot.digest[:12]}"
    )
    return Part(
        "cache",
        reported.healthy,
        content if reported.healthy else f"{content}; {reported.message}",
    ), verdicts


async def _protection(kube: Kube, reported: Part) -> Part:
    try:
        policy = await kube.get(ADMISSION_POLICIES, None, PROTECTION_POLICY)
        binding = await kube.get(ADMISSION_BINDINGS, None, PROTECTION_POLICY)
    except KubeError as error:
        if error.status != 403:
            raise
        return Part(
            reported.name, False, f"unknown: you may not read the admission policy {PROTECTION_POLICY}"
        )
    if not policy or not binding or "Deny" not in binding["spec"]["validationActions"]:
        why = f"the admission policy {PROTECTION_POLICY} is not in force, so {ADMINISTRATOR} can be deleted"
        return Part(reported.name, False, why)
    if not reported.healthy:
        return Part(reported.name, False, f"the admission policy is in force; {reported.message}")
    return Part(reported.name, True, f"{reported.message}, and admission refuses its deletion")
