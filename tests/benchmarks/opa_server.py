"""OPA, built once for each user, with our roles as its data."""

import hashlib
import json
import os
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

from rolekeeper.api.names import CLIENT
from testbed.binaries import cache_folder, go_program
from testbed.processes import HOST, Server, fetch, free_port
from testbed.tools import environment

_MODULE = Path(__file__).with_name("opa")
_RANKS = {"read": 1, "readPropose": 2, "readWrite": 3, "none": 4}


def build():
    sources = b"".join((_MODULE / name).read_bytes() for name in ("go.mod", "go.sum"))
    program = cache_folder() / f"opa-{hashlib.sha256(sources).hexdigest()[:16]}"
    if not program.exists():
        print(f"Building OPA into {program}. This happens once, and takes a few minutes.", file=sys.stderr)
        partial = program.with_suffix(f".{os.getpid()}")
        # With the compiler's usual optimisations, unlike the control plane.
        flags = ["-trimpath", "-buildvcs=false", "-ldflags=-s -w", "-o", partial]
        command = [go_program(), "build", *flags, "github.com/open-policy-agent/opa"]
        subprocess.run(command, cwd=_MODULE, env=environment(CGO_ENABLED=0, GOGC=400), check=True)
        partial.rename(program)
    return program


class Opa(Server):
    def __init__(self, program, folder, objects, issuer):
        self.port = free_port()
        key = issuer.keys[-1].as_pem(private=False).decode()
        trust = {"issuer": issuer.url, "client": CLIENT, "key": key}
        data = folder / "opa-data.json"
        data.write_text(json.dumps({"trust": trust, "groups": _indexed(objects)}))
        command = [
            *(program, "run", "--server", "--skip-version-check", f"--addr={HOST}:{self.port}"),
            *("--log-level=error", "--optimize-store-for-read-speed"),
            "--set=caching.inter_query_builtin_value_cache.named.io_jwt.max_num_entries=10000",
            *(_MODULE / "policy.rego", data),
        ]
        # By default it would spend much of its one core on collecting a small heap.
        super().__init__(command, folder / "opa.log", environment(GOGC=400))

    @staticmethod
    def request(token, method, uri):
        body = json.dumps({"token": token, "method": method, "uri": uri})
        return "POST", "/v0/data/authz/allow", {"Content-Type": "application/json"}, body

    def allows(self, *question):
        _, path, _, body = self.request(*question)
        status, text = fetch(self.port, path, body)
        assert status == 200, text
        return json.loads(text)


def _indexed(objects):
    roles = {obj["metadata"]["name"]: obj["spec"] for obj in objects if obj["kind"] != "UserGroup"}
    groups = _tree()
    for group in (obj for obj in objects if obj["kind"] == "UserGroup"):
        for scope, _, name in (reference.rpartition(":") for reference in group["spec"]["roles"]):
            _add(groups[f"/{group['metadata']['name']}"][scope], roles[name])
    return groups


def _add(index, spec):
    for rule in spec["urlRules"]:
        _, first, second, *_ = rule["path"].split("/")
        pattern = re.escape(rule["path"]).replace(r"/\*\*", "(?:/.*)?").replace(r"\*", "[^/]+")
        entry = {"pattern": f"^{pattern}$", "rank": _RANKS[rule["permissions"]]}
        index["urls"][first].setdefault(second, []).append(entry)
    for rule in spec["resourceRules"]:
        for group, version in (text.split("/") for text in rule["apiGroups"]):
            ranks = index["resources"][group][version]
            for plural in rule["resources"]:
                ranks[plural] = max(ranks.get(plural, 0), _RANKS[rule["permissions"]])


def _tree():
    return defaultdict(_tree)
