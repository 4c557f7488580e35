"""Adds roles straight to etcd, as a restore would. Admitting and reporting on 9,000 takes minutes."""

import json
import uuid
from base64 import b64encode

from benchmarks.workload import numbered_role
from rolekeeper.kube.resources import ROLES
from testbed.processes import fetch

_PER_TRANSACTION = 100


def store_copies(cluster, numbers):
    """Each has its own name and rules, and otherwise what the API server and the operator gave role 0."""
    meta = numbered_role(0)["metadata"]
    path = ROLES.path(meta["namespace"], meta["name"])
    model = cluster.request("GET", path)[1]
    del model["metadata"]["resourceVersion"]
    for start in range(0, len(numbers), _PER_TRANSACTION):
        puts = [_put(model, numbered_role(number)) for number in numbers[start : start + _PER_TRANSACTION]]
        status, text = fetch(cluster.control_plane.etcd_port, "/v3/kv/txn", json.dumps({"success": puts}))
        assert status == 200, text


def _put(model, role):
    meta = {**model["metadata"], **role["metadata"], "uid": str(uuid.uuid4())}
    key = f"/registry/{ROLES.group}/{ROLES.plural}/{meta['namespace']}/{meta['name']}"
    value = json.dumps({**model, "metadata": meta, "spec": role["spec"]})
    return {"requestPut": {"key": _base64(key), "value": _base64(value)}}


def _base64(text):
    return b64encode(text.encode()).decode()
