"""What ServiceAccounts asked of the API server, read from its audit log."""

import json
from typing import NamedTuple

POLICY = {
    "apiVersion": "audit.k8s.io/v1",
    "kind": "Policy",
    "omitStages": ["RequestReceived", "ResponseStarted"],
    "rules": [{"level": "Metadata", "userGroups": ["system:serviceaccounts"]}],
}
_DECISION = "authorization.k8s.io/decision"
_WRITES = {"create", "update", "patch", "delete", "deletecollection"}


class Request(NamedTuple):
    verb: str
    resource: str  # as RBAC writes it: `configmaps`, `roles/status`
    name: str


class Audit:
    """The requests made since this object was."""

    def __init__(self, path):
        self._path = path
        self._start = path.stat().st_size if path.exists() else 0

    def writes(self):
        return [_request(entry) for entry in self._entries() if entry["verb"] in _WRITES]

    def forbidden(self):
        refused = (e for e in self._entries() if e["annotations"].get(_DECISION) == "forbid")
        return [_request(entry) for entry in refused]

    def _entries(self):
        if not self._path.exists():
            return []
        with self._path.open("rb") as log:
            log.seek(self._start)
            lines = log.read().split(b"\n")[:-1]  # the last may be half written
        return [{"annotations": {}, **json.loads(line)} for line in lines]


def _request(entry):
    target = entry.get("objectRef", {"resource": entry["requestURI"]})
    resource = "/".join(filter(None, (target["resource"], target.get("subresource"))))
    return Request(entry["verb"], resource, target.get("name", ""))
