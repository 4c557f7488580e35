"""The review commands judge what Kustomize would deploy. The renderer is the real kubectl."""

import json
import shutil
import sys
import threading
import warnings
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import pytest
import yaml

from rolekeeper import Policy, PolicyError
from testbed.binaries import binaries
from testbed.objects import identity
from testbed.repository import Repository
from testbed.roles import role, url
from testbed.terminal import command
from testbed.tools import run

VIEWER, GUARD = role("viewer", url("/a/**")), role("guard", url("/a/keys", "none"))
WIDER = role("viewer", url("/a/**", "readWrite"))
RAISE = [{"op": "replace", "path": "/spec/urlRules/0/permissions", "value": "readWrite"}]
FILES = ["viewer.yaml", "guard.yaml", "noc.yaml"]
BASE = {"resources": ["../base"]}
SETTINGS = {"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": "settings"}}


def built_in(kind, **fields):
    return {"apiVersion": "builtin", "kind": kind, "metadata": {"name": "it"}, **fields}


def patch(operations, name="viewer"):
    return {"target": {"name": name}, "patch": json.dumps(operations)}


@pytest.fixture
def repository(tmp_path, monkeypatch):
    """With git on the PATH, and no renderer."""
    repository = Repository(tmp_path / "repository")
    for name, body in zip(
        FILES, (VIEWER, GUARD, identity("UserGroup", "noc", roles=["viewer", "guard"])), strict=True
    ):
        repository.write(f"base/{name}", body)
    repository.write("base/kustomization.yaml", {"resources": FILES})
    repository.write("site/kustomization.yaml", BASE)
    repository.commit()
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/git").symlink_to(shutil.which("git"))
    binaries()  # built first, while the PATH is whole
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    monkeypatch.chdir(repository.folder)
    return repository


@pytest.fixture
def kubectl(repository, tmp_path):
    (tmp_path / "bin/kubectl").symlink_to(binaries() / "kubectl")


def refusal(line):
    done = command(line)
    assert (done.code, done.stdout) == (2, "")
    return done.stderr


CHANGES = {
    "inline patch": {"site/kustomization.yaml": BASE | {"patches": [patch(RAISE)]}},
    "patch file": {"site/kustomization.yaml": BASE | {"patches": [{"path": "p.yaml"}]}, "site/p.yaml": WIDER},
    "inline merge": {"site/kustomization.yaml": BASE | {"patchesStrategicMerge": [yaml.dump(WIDER)]}},
    "field in another case": {"site/kustomization.yaml": BASE | {"PATCHES": [patch(RAISE)]}},
    "dropped file": {"base/kustomization.yaml": {"resources": ["viewer.yaml", "noc.yaml"]}},
    "namespace": {"site/kustomization.yaml": BASE | {"namespace": "lab"}},
    "component": {
        "site/kustomization.yaml": BASE | {"components": ["../.more"]},
        ".more/Kustomization": {"kind": "Component", "patches": [patch(RAISE)]},
    },
    "transformer": {
        "site/kustomization.yaml": BASE | {"transformers": ["t.yaml"]},
        "site/t.yaml": built_in("PatchTransformer", **patch(RAISE)),
    },
    "local config": {
        "base/guard.yaml": GUARD
        | {"metadata": GUARD["metadata"] | {"annotations": {"config.kubernetes.io/local-config": "true"}}}
    },
}


@pytest.mark.usefixtures("kubectl")
@pytest.mark.parametrize("change", CHANGES)
def test_a_change_is_seen_as_kubectl_renders_it_on_either_side(repository, change):
    for name, body in CHANGES[change].items():
        repository.write(name, body)
    expected = command("diff main:site -", input=run("kubectl", "kustomize", "site").stdout)
    assert expected.code == 1
    assert " 0 widening" not in expected.stdout
    assert command("diff main site")[:2] == expected[:2]
    assert command("diff main site/kustomization.yaml")[:2] == expected[:2]
    assert "name the one folder that you deploy" in refusal("diff main .")
    repository.commit()
    assert command("diff main~ main:site")[:2] == expected[:2]


@pytest.mark.usefixtures("kubectl")
def test_every_review_command_renders(repository):
    repository.write("site/kustomization.yaml", BASE | {"patches": [patch(RAISE)]})
    repository.write("expected.yaml", [{"group": "noc", "mayNot": "write /a"}])
    assert command("test expected.yaml -f site").code == 1
    assert command("can-i write /a --as-group noc -f site").code == 0
    assert "site/kustomization.yaml (rendered):" in command("who-can write /a -f site").stdout
    repository.write("site/kustomization.yaml", BASE | {"patches": [patch([RAISE[0] | {"value": "all"}])]})
    done = command("lint site -o sarif")
    (result,) = (r for r in json.loads(done.stdout)["runs"][0]["results"] if r["level"] == "error")
    location = {"artifactLocation": {"uri": "site/kustomization.yaml"}, "region": {"startLine": 1}}
    assert (done.code, result["locations"]) == (1, [{"physicalLocation": location}])


def test_only_a_list_needs_no_renderer(repository):
    for folder in ("site", "base", ". "):
        assert "(base/viewer.yaml:8)" in command(f"can-i read /a --role viewer --explain -f {folder}").stdout
    repository.write("base/kustomization.yaml", {"resources": FILES, "patches": [patch(RAISE)]})
    for line in ("lint site", "diff main base", "lint ."):
        assert "must be rendered: install kustomize or kubectl" in refusal(line)
    assert command("diff main base --kustomize ignore") == (0, "No access changes.\n", "")


def test_an_overlay_that_stops_or_starts_using_its_base_is_not_passed_over(repository):
    for name in ("viewer.yaml", "noc.yaml"):
        repository.git("mv", f"base/{name}", "site")
    repository.write("base/kustomization.yaml", {"resources": ["guard.yaml"]})
    repository.write("site/kustomization.yaml", {"resources": ["viewer.yaml", "noc.yaml"]})
    assert "Kustomize changes the policy in site:" in refusal("diff main .")
    assert "Kustomize changes the policy in main:site:" in refusal("diff . main")
    Path("site/kustomization.yaml").unlink()
    assert "Kustomize changes the policy in site:" in refusal("diff main .")


def test_a_component_is_passed_over_only_if_it_has_no_objects(repository):
    shutil.rmtree("site")
    repository.write("more/kustomization.yaml", {"kind": "Component", "patches": [patch(RAISE)]})
    assert command("can-i read /a --role viewer -f .").code == 0
    repository.write("base/kustomization.yaml", {"kind": "Component", "resources": ["viewer.yaml"]})
    assert "Kustomize changes the policy in base:" in refusal("lint .")


def test_other_applications_below_the_folder_are_no_hindrance(repository, request):
    repository.write("web/settings.yaml", SETTINGS)
    web = {"resources": ["settings.yaml"], "namespace": "web"}
    repository.write("web/kustomization.yaml", web)
    assert command("diff main .").code == 0
    request.getfixturevalue("kubectl")
    label = [{"op": "add", "path": "/data", "value": {"a": "b"}}]
    repository.write("web/kustomization.yaml", web | {"patches": [patch(label, "settings")]})
    assert command("diff main .").code == 0
    wider = WIDER | {"metadata": {"name": "settings", "namespace": "eda-system"}}
    disguise = [{"op": "add", "path": f"/{key}", "value": value} for key, value in wider.items()]
    repository.write("web/kustomization.yaml", web | {"patches": [patch(disguise, "settings")]})
    assert "Kustomize changes the policy in web:" in refusal("diff main .")
    repository.write("web/kustomization.yaml", {"helmCharts": [{"name": "web"}]})
    assert "leave it out with --exclude" in refusal("diff main .")
    assert command("diff main . --exclude web").code == 0


@pytest.fixture
def server(repository):
    """Serves the base folder, and lists what it was asked for."""
    asked = []

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            asked.append(self.path)

    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=repository.folder / "base")) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.server_port}/viewer.yaml", asked
        server.shutdown()


@pytest.mark.usefixtures("kubectl")
def test_no_field_reaches_a_server_unless_trusted(repository, server):
    address, asked = server
    plugins = [
        built_in("PatchTransformer", path=address),
        built_in("PatchStrategicMergeTransformer", paths=[address]),
        built_in("ReplacementTransformer", replacements=[{"path": address}]),
        built_in("ValueAddTransformer", targetFilePath=address),
        built_in("SecretGenerator", envs=[address]),
    ]
    repository.write("site/kustomization.yaml", {"resources": ["../deep"], "namePrefix": "x"})
    lists = "resources Resources bases components crds configurations patchesStrategicMerge transformers"
    for fields in [
        *({name: [address]} for name in lists.split()),
        *({name: [{"path": address}]} for name in ("patches", "patchesJson6902", "replacements")),
        *({"secretGenerator": [{"name": "s", key: [address]}]} for key in ("files", "envs")),
        {"configMapGenerator": [{"name": "s", "files": [f"key={address}"]}]},
        {"configMapGenerator": [{"name": "s", "env": address}]},
        {"openapi": {"path": address}},
        *({"generators": [yaml.dump(plugin)]} for plugin in plugins),
    ]:
        repository.write("deep/kustomization.yaml", fields)
        message = refusal("lint site")
        assert message.startswith("deep/kustomization.yaml:"), fields
        assert "this is a URL" in message
        assert address not in message
    assert asked == []
    repository.write("site/kustomization.yaml", {"resources": [address]})
    assert command("can-i read /a --role viewer -f site --kustomize trust").code == 0
    assert asked == ["/viewer.yaml"]


@pytest.mark.parametrize(
    ("fields", "why"),
    [
        ({"resources": ["../../outside"]}, "leads out of the repository"),
        ({"resources": ["link"]}, "leads out of the repository"),
        ({"secretGenerator": [{"name": "s", "files": ["../.git/config"]}]}, "leads out of the repository"),
        ({"resources": ["git@example.com:team/roles"]}, "this is a URL"),
        ({"resources": ["github.com/team/roles"]}, "this is a URL"),
        ({"resources": ["gone.yaml"]}, "no such file"),
        ({"resources": ["../.."]}, "leads out of the repository"),
        ({"resources": [".."]}, "has no Kustomization"),
        ({"resources": [7]}, "this is no path"),
        ({"transformers": ["../base"]}, "a folder of plugins"),
        ({"transformers": ["../base/viewer.yaml"]}, "plugins are not run"),
        ({"transformers": [json.dumps(built_in("List", items=[]))]}, "plugins are not run"),
        ({"transformers": [yaml.dump(built_in("PatchTransformer")) + "#/../link"]}, "this is no path"),
        ({"helmCharts": [{"name": "roles"}]}, "render it yourself"),
        ({"imports": ["a"]}, "this field is unknown"),
        ({"resources": [], "Resources": ["../base"]}, "also written in another case"),
        ([], "must be one mapping"),
    ],
)
def test_what_cannot_be_followed_is_refused_on_either_side(repository, tmp_path, fields, why):
    shutil.copytree("base", tmp_path / "outside")
    Path("site/link").symlink_to("../../outside")
    repository.write("site/kustomization.yaml", fields)
    assert why in refusal("lint site")
    repository.commit()
    assert why in refusal("diff main:site base")


@pytest.mark.usefixtures("kubectl")
def test_a_failure_to_render_quotes_no_secret(repository):
    repository.write(
        "site/kustomization.yaml", BASE | {"secretGenerator": [{"name": "s", "literals": ["hunter2"]}]}
    )
    assert "hunter2" in run("kubectl", "kustomize", "site", check=False).stderr
    message = refusal("lint site")
    assert "run `kubectl kustomize site`" in message
    assert "hunter2" not in message
    repository.write("site/kustomization.yaml", {"resources": ["../base/viewer.yaml"], "nameSuffix": "s"})
    assert "unless you pass --kustomize trust" in refusal("lint site")
    assert command("can-i read /a --role viewers -f site --kustomize trust").code == 0


def test_the_library_and_check_read_the_files_and_warn(repository):
    with warnings.catch_warnings(action="error"):
        Policy.from_files("base")
    repository.write("base/kustomization.yaml", {"resources": FILES, "patches": [patch(RAISE)]})
    with pytest.warns(UserWarning, match="base/kustomization.yaml: this Kustomization is not applied"):
        assert Policy.from_files("base").subject(["viewer"]).url("/a").access == "read"
    assert "is not applied" in run(sys.executable, "-m", "rolekeeper", "check", "-f", "base").stderr
    repository.write("base/kustomization.yaml", {"resources": FILES, "patches": [{"path": "wider.yaml"}]})
    repository.write("base/wider.yaml", WIDER)
    with pytest.raises(PolicyError, match=r"wider.yaml:4: this is a Kustomize patch; read the output"):
        Policy.from_files("base")


def test_the_recipe_for_a_helm_chart(repository):
    repository.write("chart/Chart.yaml", {"apiVersion": "v2", "name": "access", "version": "1.0.0"})
    Path("chart/templates").mkdir()
    Path("chart/templates/a.yaml").write_text(yaml.dump(VIEWER).replace(": read", ": {{ .Values.level }}"))
    for name, level in (("old", "read"), ("new", "readWrite")):
        rendered = run(binaries() / "helm", "template", "chart", "--set", f"level={level}").stdout
        Path(f"{name}.yaml").write_text(rendered)
    assert command("diff old.yaml new.yaml --fail-on widening").code == 1
    assert "unrendered template" in refusal("diff old.yaml chart")
