"""Build Flux's kustomize-controller from source, once for each user."""

import shutil
from pathlib import Path

from testbed.binaries import GO_FLAGS, cached, go_build, go_program, say
from testbed.tools import run

MODULE = Path(__file__).parent / "flux"
_CONTROLLER = "github.com/fluxcd/kustomize-controller"


def flux():
    """The folder that holds kustomize-controller and crd.yaml."""
    sources = b"".join((MODULE / name).read_bytes() for name in ("go.mod", "go.sum"))
    return cached("flux", sources, _build)


def _build(folder):
    say("Building Flux's kustomize-controller. This happens once, and takes about 3 minutes on two cores.")
    go_build(MODULE, *GO_FLAGS, "-ldflags=-s -w", "-o", f"{folder}/", _CONTROLLER)
    source = run(go_program(), "list", "-m", "-f", "{{.Dir}}", _CONTROLLER, cwd=MODULE).stdout.strip()
    crd = Path(source, "config/crd/bases/kustomize.toolkit.fluxcd.io_kustomizations.yaml")
    shutil.copyfile(crd, folder / "crd.yaml")


if __name__ == "__main__":
    print(flux())
