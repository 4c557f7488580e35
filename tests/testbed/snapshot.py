"""Put a control plane back as it was, by writing to its etcd.

Through the API, a protected role and a namespace would each take seconds to delete, and every kind
that a test might touch would have to be listed here.
"""

import json
from base64 import b64decode, b64encode
from itertools import groupby

from testbed.processes import fetch

_EVERYTHING = {"key": b64encode(b"/registry/").decode(), "range_end": b64encode(b"/registry0").decode()}
# The API server's own bookkeeping.
_LEFT_ALONE = (b"/registry/leases/kube-system/", b"/registry/masterleases/", b"/registry/peerserverleases/")


class Snapshot:
    def __init__(self, control_plane):
        self._port = control_plane.etcd_port
        self._saved = {entry["key"]: entry for entry in self._call("range", _EVERYTHING)["kvs"]}

    def restore(self):
        """One pass. Returns whether all was as saved already: a controller may write behind our back."""
        entries = self._call("range", {**_EVERYTHING, "keys_only": True})["kvs"]
        revisions = {entry["key"]: entry["mod_revision"] for entry in entries}
        clean = True
        for added, run in groupby(revisions, lambda key: key not in self._saved and _ours(key)):
            if added:
                keys = list(run)
                end = b64encode(b64decode(keys[-1]) + b"\0").decode()
                self._call("deleterange", {"key": keys[0], "range_end": end})
                clean = False
        for key, saved in self._saved.items():
            if _ours(key) and revisions.get(key) != saved["mod_revision"]:
                answer = self._call("put", {"key": key, "value": saved["value"]})
                saved["mod_revision"] = answer["header"]["revision"]
                clean = False
        return clean

    def _call(self, operation, body):
        status, text = fetch(self._port, f"/v3/kv/{operation}", json.dumps(body))
        if status != 200:
            raise RuntimeError(f"etcd refused {operation}: {text}")
        return json.loads(text)


def _ours(key):
    return not b64decode(key).startswith(_LEFT_ALONE)
