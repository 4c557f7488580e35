"""The chart, rendered by real Helm without a cluster."""

import functools
import json
import os

import yaml

from rolekeeper.api.names import BASE_NAMESPACE
from testbed import ROOT
from testbed.binaries import binaries
from testbed.tools import environment, run

CHART = ROOT / "charts" / "rolekeeper"
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)  # Python's takes longer than Helm does


def render(values=None, namespace=BASE_NAMESPACE, folder=CHART):
    """The objects that these values give."""
    documents = yaml.load_all(render_text(values, namespace, folder), _LOADER)
    return [document for document in documents if document]


def render_text(values=None, namespace=BASE_NAMESPACE, folder=CHART):
    return _template(json.dumps(values or {}, sort_keys=True), namespace, folder)


@functools.cache
def _template(values, namespace, folder):
    command = ["template", "rolekeeper", folder, "--namespace", namespace, "--values", "-"]
    # Helm assumes an old Kubernetes when it has no cluster to ask.
    command += ["--kube-version", "1.37.0"]
    return run(binaries() / "helm", *command, env=environment(KUBECONFIG=os.devnull), input=values).stdout
