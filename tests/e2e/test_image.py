"""The container image, run as the chart's Pods would run it."""

import json
import tomllib

import pytest

from rolekeeper.api.names import ADMINISTRATOR, CA_SECRET, CONSOLE, LEASE, TRUSTSTORE_SECRET
from rolekeeper.kube.resources import LEASES, SECRETS
from testbed import ROOT, chart
from testbed.authorizer_process import AuthorizerProcess
from testbed.cache import cache_with
from testbed.certificates import make_ca
from testbed.cluster import AUTHORIZER
from testbed.container import Container
from testbed.image import LIMITS, base, image, podman
from testbed.issuer import Issuer
from testbed.objects import secret
from testbed.roles import role, url
from testbed.tools import run
from testbed.wait import eventually

pytestmark = pytest.mark.xdist_group("image")


class AuthorizerContainer(Container):
    send, forward = AuthorizerProcess.send, AuthorizerProcess.forward


def objects(name, values=None):
    return {o["kind"]: o for o in chart.render(values) if o["metadata"]["name"] == name}


def inspect(name):
    return json.loads(run(*podman(), "image", "inspect", name).stdout)[0]


def test_it_is_labelled_and_holds_no_installer():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    labels = inspect(image())["Labels"]
    for label, field in (("title", "name"), ("description", "description"), ("version", "version")):
        assert labels[f"org.opencontainers.image.{label}"] == project[field]
    listing = "import importlib.metadata as m; print(*(d.name for d in m.distributions()))"
    options = ["--rm", "--network=none", *LIMITS, "--entrypoint=python"]
    installed = set(run(*podman(), "run", *options, image(), "-c", listing).stdout.split())
    assert installed & {"rolekeeper", "pip", "setuptools", "hatchling"} == {"rolekeeper"}
    assert inspect(image())["Size"] - inspect(base())["Size"] < 120e6, "the installation guide gives the size"


def test_its_user_is_numeric_and_not_root():
    assert inspect(image())["Config"]["User"] == "65532:65532"


def test_the_operator_and_the_authorizer_run_confined(cluster, tmp_path):
    def token_bound_to(name):
        cluster.apply(secret(name))
        bound = ["--bound-object-kind=Secret", f"--bound-object-name={name}"]
        return cluster.kubectl("create", "token", "rolekeeper", *bound).stdout

    first = token_bound_to("first")
    with (
        Issuer() as issuer,
        Container(cluster, objects("rolekeeper")["Deployment"], first, tmp_path) as operator,
    ):
        values = {"authorizer": {"enabled": True, "issuer": issuer.url}}
        ours = objects(AUTHORIZER, values)
        cluster.apply(ours["ServiceAccount"], ours["Role"], ours["RoleBinding"])
        token = cluster.token(cluster.namespace, AUTHORIZER)
        with AuthorizerContainer(cluster, ours["Deployment"], token, tmp_path) as authorizer:
            operator.wait_ready()
            cache_with(cluster)
            authorizer.wait_ready()
            eventually(lambda: authorizer.forward(issuer.token(f"/{ADMINISTRATOR}"), "/a").status == 200)
            assert authorizer.forward(issuer.token(), "/a").status == 403
            assert authorizer.terminate() == 0

        operator.rotate(token_bound_to("second"))
        cluster.kubectl("delete", "secret", "first")
        eventually(
            lambda: (
                "Unauthorized" in cluster.kubectl("auth", "whoami", f"--token={first}", check=False).stderr
            )
        )
        cluster.apply(role("viewer", url("/a")), secret(CA_SECRET, ca=make_ca("a").pem.decode()))
        cache_with(cluster, "viewer")
        eventually(lambda: cluster.get(SECRETS, TRUSTSTORE_SECRET))

        assert operator.terminate() == 0
        assert not cluster.get(LEASES, LEASE)["spec"].get("holderIdentity")
        assert "Traceback" not in operator.log() + authorizer.log()


@pytest.mark.parametrize("name", ["rolekeeper", AUTHORIZER, CONSOLE])
def test_the_probes_answer_over_ipv4_and_ipv6(cluster, tmp_path, name):
    server = {"enabled": True, "issuer": "http://127.0.0.1:1/realms/eda"}
    values = {"authorizer": server, "console": server | {"publicUrl": "http://127.0.0.1"}}
    values["keycloak"] = {"url": "http://127.0.0.1:1"}
    probe = """import http.client
for host in ("127.0.0.1", "::1"):
    connection = http.client.HTTPConnection(host, 8080)
    connection.request("GET", "/healthz")
    print(connection.getresponse().status)"""
    with Container(
        cluster, objects(name, values)["Deployment"], "none", tmp_path, isolated=True
    ) as container:
        assert eventually(lambda: container.python(probe), 60).split() == ["200", "200"]
