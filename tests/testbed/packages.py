"""Programs that come from the system's packages."""

import importlib.util
import shutil

# As Debian names them.
_PACKAGES = {
    "git": "git",
    "curl": "curl",
    "jq": "jq",
    "chromium-headless-shell": "chromium-headless-shell fonts-liberation",
    "java": "default-jre-headless",
    "keytool": "default-jre-headless",
    "mvn": "maven",
    "slapd": "slapd",
    "ldapmodify": "ldap-utils",
    # From Debian 13 on, the program is in samba-ad-dc.
    "samba": "samba samba-ad-dc samba-ad-provision samba-dsdb-modules samba-vfs-modules",
    "lua5.1": "lua5.1",
    "nginx": "nginx-light",
    "caddy": "caddy",
    "podman": "podman",
    "runc": "runc",
    "mmdebstrap": "mmdebstrap",
    "promtool": "promtool",  # part of prometheus up to Debian 12
}


class MissingPackage(Exception):
    pass


def program(name):
    """Its path. The exception skips a test, or with CI=true fails it."""
    if path := _find(name):
        return path
    raise MissingPackage(f"needs {name}: install the package {_PACKAGES[name]}")


def missing_packages():
    missing = {package for name, package in _PACKAGES.items() if not _find(name)}
    if not importlib.util.find_spec("ensurepip"):
        missing |= {"python3-venv", "ca-certificates"}
    return sorted(missing)


def _find(name):
    # slapd, samba and nginx are in sbin, which an ordinary user's PATH may lack.
    return shutil.which(name) or shutil.which(name, path="/usr/sbin")


if __name__ == "__main__":
    print(*missing_packages())
