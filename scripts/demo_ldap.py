"""Start Kubernetes, Keycloak and OpenLDAP, and follow a CA to a login. Run by `make demo-ldap`."""

import sys
from contextlib import ExitStack, closing
from pathlib import Path

from demo_ldap_story import LdapStory
from demo_story import echo, heading, scratch_folder

from rolekeeper.api.names import REALM
from testbed.cluster import Cluster
from testbed.control_plane import ControlPlane
from testbed.database import database_server
from testbed.directory import Directory
from testbed.front import Front
from testbed.kubelet import NAME, Kubelet, deployment
from testbed.packages import MissingPackage
from testbed.realm import Realm


def main(scratch: Path) -> None:
    with ExitStack() as stack:
        heading("Start OpenLDAP, Kubernetes and Keycloak")
        (scratch / "directory").mkdir()
        directory = stack.enter_context(Directory(scratch / "directory"))
        database_url = stack.enter_context(database_server(scratch / "database"))
        cluster = stack.enter_context(closing(Cluster(stack.enter_context(ControlPlane(scratch)))))
        kubelet = stack.enter_context(Kubelet(cluster, scratch / "pods"))
        realm = Realm(stack.enter_context(Front(kubelet.endpoint)), REALM)
        cluster.ensure_namespace(cluster.namespace)
        cluster.apply(deployment(database_url))
        echo(f"A stand-in for the kubelet runs the Pods of deployment/{NAME} as local processes.")

        cluster.install(realm.values())
        realm.connect(cluster)
        operator = cluster.start_operator(realm.values())
        echo(f"The chart is installed, and the operator knows Keycloak as {realm.url}.")
        try:
            LdapStory(cluster, scratch, directory, kubelet, realm).tell()
        except AssertionError:
            for name, server in {**kubelet.started, "the operator": operator}.items():
                heading(f"The log of {name}")
                echo(server.log()[-4000:])
            raise


if __name__ == "__main__":
    try:
        with scratch_folder() as folder:
            main(folder)
    except MissingPackage as missing:
        sys.exit(f"The demo {missing}.")
    except KeyboardInterrupt:
        sys.exit("Interrupted.")
