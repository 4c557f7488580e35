"""Reads the published cache as docs/reference/rule-cache.md tells any consumer to, with none of our code."""

import hashlib
import json

from rolekeeper.kube.resources import CONFIG_MAPS
from testbed.wait import eventually


def sha256(text):
    return hashlib.sha256(text.encode()).hexdigest()


def read_cache(cluster):
    """The index, with `roles`, `groups`, `kinds` and `clusterWide` merged. Asserts that it is whole."""
    root = cluster.get(CONFIG_MAPS, "rule-cache")
    assert root, "there is no rule-cache"
    assert "index.json" in root.get("data", {})
    index = json.loads(root["data"]["index.json"])
    assert index["format"] == 1
    texts = [] if index["shards"] else [root["data"]["policy.json"]]
    assert index["digest"] == sha256("\n".join(index["shards"] or texts))
    for name in index["shards"]:
        shard = cluster.get(CONFIG_MAPS, name)
        assert shard, f"{name} is missing"
        texts.append(shard["data"]["policy.json"])
        assert name == f"rule-cache-{sha256(texts[-1])}"
    parts = [json.loads(text) for text in texts]
    merged = {s: {k: v for part in parts for k, v in part[s].items()} for s in ("roles", "groups", "kinds")}
    merged["clusterWide"] = {k: v for part in parts for k, v in part.get("clusterWide", {}).items()}
    return {**index, **merged}


def cache_with(cluster, *references):
    """Wait until the cache holds just these roles and the built-in one."""

    def holds_them():
        cache = read_cache(cluster)
        assert cache["roles"].keys() == {"system-administrator", *references}
        return cache

    return eventually(holds_them)


def condition(cluster, resource, name, namespace="eda-system", reason=None, timeout=30):
    """Wait for the Ready condition of the current generation, with that reason if one is given."""

    def reported():
        obj = cluster.get(resource, name, namespace)
        assert obj, f"there is no {name}"
        assert obj.get("status", {}).get("observedGeneration") == obj["metadata"]["generation"]
        (ready,) = (c for c in obj["status"]["conditions"] if c["type"] == "Ready")
        assert reason in (None, ready["reason"]), ready
        return ready

    return eventually(reported, timeout)


def create(cluster, *objects):
    """Far quicker than kubectl for many objects."""
    for obj in objects:
        meta = obj["metadata"]
        path = f"/apis/{obj['apiVersion']}/namespaces/{meta['namespace']}/{obj['kind'].lower()}s"
        status, answer = cluster.request("POST", path, obj)
        assert status == 201, answer
