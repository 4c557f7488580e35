"""Flux's real kustomize-controller. A tarball on loopback stands in for its source controller."""

import hashlib
import io
import json
import tarfile
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

from rolekeeper.kube.resources import Resource
from testbed.flux_build import flux
from testbed.processes import HOST, Server
from testbed.tools import environment

NAMESPACE = "flux-system"
KUSTOMIZATIONS = Resource("kustomize.toolkit.fluxcd.io", "kustomizations", "Kustomization")
_SOURCES = Resource("source.toolkit.fluxcd.io", "gitrepositories", "GitRepository")
_SOURCE_KINDS = {
    "GitRepository": "gitrepositories",
    "OCIRepository": "ocirepositories",
    "Bucket": "buckets",
    "ExternalArtifact": "externalartifacts",
}


@contextmanager
def running_flux(cluster, folder):
    """Gives `push`, which takes the objects of each file in the repository and returns their revision."""
    cluster.ensure_namespace(NAMESPACE)
    cluster.kubectl("create", "-f", flux() / "crd.yaml")
    cluster.apply(*(_crd(kind, plural) for kind, plural in _SOURCE_KINDS.items()))
    cluster.kubectl("wait", "--for=condition=Established", "crd", "--all")
    source = {"apiVersion": f"{_SOURCES.group}/v1", "kind": _SOURCES.kind, "metadata": {"name": NAMESPACE}}
    assert cluster.request("POST", _SOURCES.path(NAMESPACE), source)[0] == 201

    with ThreadingHTTPServer((HOST, 0), partial(SimpleHTTPRequestHandler, directory=folder)) as files:
        threading.Thread(target=files.serve_forever, daemon=True).start()
        command = [flux() / "kustomize-controller", "--metrics-addr=0", "--health-addr=0"]
        server = Server(command, folder / "flux.log", environment(KUBECONFIG=cluster.kubeconfig))
        try:
            yield partial(_push, cluster, folder, f"http://{HOST}:{files.server_port}")
        finally:
            server.kill()
            files.shutdown()
            print(server.log()[-5000:])  # shown if the test fails


def _push(cluster, folder, url, files):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as tar:
        for path, objects in files.items():
            text = "\n---\n".join(map(json.dumps, objects)).encode()
            entry = tarfile.TarInfo(path)
            entry.size = len(text)
            tar.addfile(entry, io.BytesIO(text))
    digest = hashlib.sha256(packed.getvalue()).hexdigest()
    (folder / digest).write_bytes(packed.getvalue())
    revision = f"main@sha1:{digest[:40]}"
    artifact = {"path": digest, "url": f"{url}/{digest}", "digest": f"sha256:{digest}", "revision": revision}
    status, answer = cluster.request(
        "PATCH", _SOURCES.path(NAMESPACE, NAMESPACE), {"status": {"artifact": artifact}}
    )
    assert status == 200, answer
    return revision


def _crd(kind, plural):
    schema = {"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": True}}
    return {
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {"name": f"{plural}.{_SOURCES.group}"},
        "spec": {
            "group": _SOURCES.group,
            "scope": "Namespaced",
            "names": {"kind": kind, "plural": plural},
            "versions": [{"name": "v1", "served": True, "storage": True, "schema": schema}],
        },
    }
