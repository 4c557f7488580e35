"""Start a control plane, install rolekeeper on it and show the main job. Run by `make demo` and `make up`."""

import argparse
import shlex
import sys
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from demo_story import Story, echo, heading, scratch_folder

from rolekeeper.api.names import BASE_NAMESPACE
from testbed.binaries import binaries
from testbed.cluster import Cluster
from testbed.control_plane import ControlPlane
from testbed.readiness import pods_become_ready
from testbed.tools import ROLEKEEPER, Tools

INSTALL = f"helm install rolekeeper charts/rolekeeper -n {BASE_NAMESPACE} --create-namespace"
PLAYGROUND = Path(".playground/env")


def on_testbed(scratch: Path, image: str, *, stay: bool) -> None:
    with ExitStack() as stack:
        heading("Start etcd, the API server and the controller manager")
        plane = stack.enter_context(ControlPlane(scratch))
        echo(f"Kubernetes is at {plane.url}. There is no kubelet: Pods are reported ready, but run nothing.")
        cluster = stack.enter_context(closing(Cluster(plane)))
        stack.enter_context(pods_become_ready(cluster))
        story = Story(cluster, scratch, image)

        heading("Install the chart")
        story.show(INSTALL)
        cluster.wait_installed()
        operator = cluster.start_operator()
        echo("The operator runs as a local process, with its Deployment's settings and ServiceAccount.")
        story.tell()
        if stay:
            stack.callback(PLAYGROUND.unlink, missing_ok=True)
            with suppress(KeyboardInterrupt):
                invite(cluster, operator.url)
                operator.process.wait()
                sys.exit(f"The operator stopped:\n{operator.log()[-4000:]}")


def invite(tools: Tools, operator_url: str) -> None:
    folders = shlex.quote(f"{binaries()}:{ROLEKEEPER.parent}")
    PLAYGROUND.parent.mkdir(exist_ok=True)
    PLAYGROUND.write_text(f'export KUBECONFIG={shlex.quote(str(tools.kubeconfig))} PATH={folders}:"$PATH"\n')
    heading("Left running: Ctrl-C stops it")
    echo(f"For kubectl, helm and rolekeeper in another terminal:  . {PLAYGROUND}")
    echo(f"Metrics: {operator_url}/metrics\nLogs: {tools.kubeconfig.parent}")


def on_kind(scratch: Path, image: str, kubeconfig: Path) -> None:
    story = Story(Tools(kubeconfig, BASE_NAMESPACE, scratch), scratch, image)
    repository, _, tag = image.rpartition(":")
    heading("Install the chart")
    story.show(f"{INSTALL} --wait --set-string image.repository={repository},image.tag={tag}")
    story.show(f"kubectl config set-context --current --namespace {BASE_NAMESPACE}")
    story.tell()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stay", action="store_true", help="leave everything running until Ctrl-C")
    parser.add_argument("--kind", type=Path, metavar="KUBECONFIG", help="use this empty kind cluster")
    parser.add_argument("--image", default="localhost/rolekeeper", help="the image loaded into it, with tag")
    options = parser.parse_args()
    with scratch_folder() as scratch:
        if options.kind:
            on_kind(scratch, options.image, options.kind)
        else:
            on_testbed(scratch, options.image, stay=options.stay)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit("Interrupted.")
