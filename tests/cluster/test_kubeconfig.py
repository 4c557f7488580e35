"""Given the same files, variables and flags, we reach the cluster that kubectl reaches, as the same user."""

import json
import os
import socket
import subprocess

import pytest

from testbed.binaries import binaries
from testbed.kubeconfigs import EXEC_VERSION, Plugin, single, write
from testbed.processes import HOST
from testbed.tools import ROLEKEEPER, environment, run

ACCOUNT = "system:serviceaccount:default:"
# Variables and flags; and who we then are, or None for a failure. `nowhere` is a cluster that is down.
CASES = [
    ({}, [], "home"),
    ({"KUBECONFIG": ""}, [], "home"),
    ({"KUBECONFIG": "a:b"}, [], "a"),
    ({"KUBECONFIG": "b:a"}, [], "b"),
    ({"KUBECONFIG": "absent:empty::b:b"}, [], "b"),
    ({"KUBECONFIG": "nowhere:a"}, [], None),
    ({"KUBECONFIG": "a:nowhere"}, [], "a"),
    ({"KUBECONFIG": "a:broken"}, [], None),
    ({"KUBECONFIG": "no-current:selects:a"}, [], "b"),
    ({"KUBECONFIG": "a:no-current"}, ["--context", "other"], "b"),
    ({"KUBECONFIG": "a"}, ["--context", "other"], None),
    ({"KUBECONFIG": "a"}, ["--kubeconfig", "b"], "b"),
    ({"KUBECONFIG": "a"}, ["--kubeconfig", "absent"], None),
    ({"KUBECONFIG": "as:a"}, [], "carol"),
    ({"KUBECONFIG": "sub/relative"}, [], "b"),
    ({"KUBECONFIG": "sub/plugin"}, [], "a"),
    ({"KUBECONFIG": "sub/token-and-plugin"}, [], "b"),
]


@pytest.fixture(scope="module")
def site(control_plane, tmp_path_factory):
    folder = tmp_path_factory.mktemp("kubeconfigs")
    path, tokens = "/api/v1/namespaces/default/serviceaccounts", {}
    for name in ("home", "a", "b"):
        control_plane.request("POST", path, {"metadata": {"name": name}})
        tokens[name] = control_plane.request("POST", f"{path}/{name}/token", {"spec": {}})[1]["status"][
            "token"
        ]
    admin = json.loads(control_plane.kubeconfig.read_text())
    real, plugin = admin["clusters"][0]["cluster"], Plugin(folder / "sub", token=tokens["a"])
    single(folder / ".kube/config", real, {"token": tokens["home"]})
    single(folder / "a", real, {"token": tokens["a"]})
    single(folder / "b", real, {"token": tokens["b"]})
    (folder / "empty").touch()
    (folder / "broken").write_text("{")
    other = {"other": {"cluster": "k", "user": "v"}}
    write(folder / "no-current", "", users={"v": {"token": tokens["b"]}}, contexts=other)
    write(folder / "selects", "other")
    write(folder / "as", "", users={"u": admin["users"][0]["user"] | {"as": f"{ACCOUNT}carol"}})
    (folder / "sub/ca").write_bytes(control_plane.certificate.read_bytes())
    (folder / "sub/token").write_text(tokens["b"] + "\n")
    single(folder / "sub/relative", real | {"certificate-authority": "ca"}, {"tokenFile": "token"})
    single(folder / "sub/plugin", real, plugin.user)
    single(folder / "sub/token-and-plugin", real, plugin.user | {"token": tokens["b"]})
    with socket.socket() as closed:
        closed.bind((HOST, 0))
        nowhere = f"https://{HOST}:{closed.getsockname()[1]}"
        single(folder / "nowhere", {"server": nowhere}, {"token": tokens["a"]})
        # The last is where kubectl goes when it finds no cluster.
        yield folder, {"HOME": folder, "KUBERC": "off", "KUBERNETES_MASTER": nowhere}
    for name in tokens:
        control_plane.request("DELETE", f"{path}/{name}")


@pytest.mark.parametrize(("variables", "flags", "user"), CASES, ids=str)
def test_we_choose_as_kubectl_does(site, variables, flags, user):
    """These users have no rights, so the server's refusal names them."""
    folder, always = site
    options = {"env": environment(**always, **variables), "cwd": folder, "check": False}
    theirs = run(binaries() / "kubectl", "get", "--raw", "/api/v1/secrets", *flags, **options)
    ours = run(ROLEKEEPER, "status", *flags, **options)
    for done in (theirs, ours):
        assert f'User "{ACCOUNT}{user}"' in done.stderr if user else 'User "' not in done.stderr, done.stderr
    assert (theirs.returncode, ours.returncode) == (1, 2)
    assert "Traceback" not in ours.stderr


def test_groups_and_extras_are_impersonated(control_plane, tmp_path):
    admin = json.loads(control_plane.kubeconfig.read_text())
    acting = {"as": "carol", "as-uid": "7", "as-groups": ["a", "b"], "as-user-extra": {"x.io/y": ["1", "2"]}}
    file = single(tmp_path / "config", admin["clusters"][0]["cluster"], admin["users"][0]["user"] | acting)
    script = """
import json
from rolekeeper.cli.cluster import with_cluster
path = "/apis/authentication.k8s.io/v1/selfsubjectreviews"
print(json.dumps(with_cluster(lambda kube: kube.request("POST", path, {}))))
"""
    env = environment(KUBECONFIG=file, HOME=tmp_path)
    ours = json.loads(run(ROLEKEEPER.with_name("python"), "-P", "-c", script, env=env).stdout)["status"]
    assert (
        ours == json.loads(run(binaries() / "kubectl", "auth", "whoami", "-ojson", env=env).stdout)["status"]
    )
    assert ours["userInfo"]["extra"] == {"x.io/y": ["1", "2"]}


def test_a_plugin_prompts_on_the_terminal(control_plane, tmp_path):
    cluster = json.loads(control_plane.kubeconfig.read_text())["clusters"][0]["cluster"]
    script = 'echo "$PROMPT" >&2; read code; echo "got $code" >&2; exit 3'
    plugin = {
        "apiVersion": EXEC_VERSION,
        "command": "sh",
        "args": ["-c", script],
        "interactiveMode": "Always",
    }
    plugin["env"] = [{"name": "PROMPT", "value": "Your code?"}]
    env = environment(KUBECONFIG=single(tmp_path / "config", cluster, {"exec": plugin}))
    assert "run this from a terminal" in run(ROLEKEEPER, "status", env=env, check=False).stderr
    keyboard, terminal = os.openpty()
    with os.fdopen(keyboard, "wb", buffering=0) as keys, os.fdopen(terminal) as stdin:
        keys.write(b"123\n")
        done = subprocess.run([ROLEKEEPER, "status"], env=env, stdin=stdin, capture_output=True, timeout=60)
    assert done.stderr.startswith(b"Your code?\ngot 123\n")
    assert b"failed with exit code 3" in done.stderr


@pytest.mark.parametrize(
    "command",
    [
        ["run"],
        ["serve", "--listen", f"{HOST}:0", "--issuer", f"http://{HOST}:0"],
        ["users", "list", "--keycloak-url", f"http://{HOST}:0"],
        ["lint"],
        ["check"],
    ],
    ids=lambda words: words[0],
)
def test_each_way_to_the_cluster_heeds_the_flags(tmp_path, command):
    file = write(tmp_path / "config")
    flags = ["--kubeconfig", file, "--context", "typo"]
    done = run(ROLEKEEPER, *command, *flags, env=environment(HOME=tmp_path), check=False)
    assert f"in {file}: there is no context 'typo'" in done.stderr
    assert done.returncode == 2
