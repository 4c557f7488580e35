"""The Dockerfile, built by Podman on a base of this machine's Debian release, so that no image is pulled."""

import functools
import os
import platform
import subprocess

from testbed import ROOT
from testbed.binaries import cache_folder, cached, say
from testbed.packages import MissingPackage, program
from testbed.tools import run

_BASE = "localhost/rolekeeper-base"
_TRUSTED = "/etc/ssl/certs/ca-certificates.crt"
_PACKAGES = "python3,python3-venv,python-is-python3,ca-certificates"
# Podman's defaults can exceed the machine's own limits.
LIMITS = ("--ulimit=nofile=1024:1024", "--ulimit=nproc=1024:1024")


@functools.cache
def podman():
    """The command, with a store of the tests' own."""
    if os.geteuid():
        raise MissingPackage("needs root, to make a base image and run Podman")
    command = program("podman")
    if run("unshare", "--mount", "--net", "true", check=False).returncode:
        raise MissingPackage("needs the right to make namespaces, which root lacks in most containers")
    store = cache_folder() / "podman"
    places = [f"--root={store / 'root'}", "--runroot=/run/rolekeeper-podman", f"--runtime={program('runc')}"]
    return [command, *places, "--cgroup-manager=cgroupfs", "--events-backend=none"]


@functools.cache
def base():
    release = platform.freedesktop_os_release()
    if release["ID"] != "debian":
        raise MissingPackage("needs Debian, to make a base image")
    suite = release["VERSION_CODENAME"]
    if run(*podman(), "image", "exists", f"{_BASE}:{suite}", check=False).returncode:

        def bootstrap(folder):
            say("Making a base image. This happens once, and takes about a minute.")
            options = ["--quiet", "--variant=essential", f"--include={_PACKAGES}"]
            subprocess.run([program("mmdebstrap"), *options, suite, folder / "base.tar"], check=True)

        folder = cached("base", f"{suite} {_PACKAGES}".encode(), bootstrap)
        path = "--change=ENV PATH=/usr/local/bin:/usr/bin:/bin"
        run(*podman(), "import", "--quiet", path, folder / "base.tar", f"{_BASE}:{suite}")
    return f"{_BASE}:{suite}"


@functools.cache
def image():
    """Its id. Podman keeps each layer, so that a change to the code rebuilds only the last."""
    options = ["--quiet", "--layers", "--pull=never", f"--build-arg=BASE_IMAGE={base()}"]
    options += ["--network=host", *LIMITS]
    # pip must trust what this machine trusts, as behind a company's proxy.
    options.append(f"--volume={_TRUSTED}:{_TRUSTED}:ro")
    say("Building the image. The first time takes about 2 minutes.")
    built = subprocess.run(
        [*podman(), "build", *options, ROOT], stdout=subprocess.PIPE, text=True, check=True
    )
    return built.stdout.split()[-1]


if __name__ == "__main__":
    try:
        print(image())
    except MissingPackage as missing:
        say(f"The image is not built: it {missing}.")
    except (subprocess.SubprocessError, AssertionError) as failure:
        # make must go on to the other tests.
        say(f"The image is not built, which its tests will report: {failure}")
